"""Models to plan for, and the cost of a plan."""

import numpy as np
from hypothesis import strategies as st

from freshcdn._policies.interface.model import Costs, Link, Model
from freshcdn._policies.interface.plan import check_plan
from freshcdn._policies.interface.registry import builtin_policies
from freshcdn._policies.theory.predictions import cost_of


def model_of(requests, updates, shares=(1,), capacity=None, link=None, popularity=None, **costs):
    requests, shares = np.atleast_1d(np.array(requests, float)), np.array(shares, float)
    updates = np.broadcast_to(np.array(updates, float), requests.shape)
    return Model(
        requests, updates, Costs(**costs), link or Link(), shares / shares.sum(), capacity, popularity
    )


def zipf(objects, exponent=1.0, total=5.0):
    weights = np.arange(1.0, objects + 1) ** -exponent
    return total * weights / weights.sum()


def planned(name, model, **parameters):
    """The plan, once it has passed the executors' own check, and what they would be told."""
    plan = builtin_policies()[name](**parameters).plan(model)
    return plan, check_plan(plan, model)


def cost(name, model, **parameters):
    return float(cost_of(planned(name, model, **parameters)[0].prediction, model).sum())


def rates(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp).map(float)


@st.composite
def small_models(draw, objects=5, edges=1, equal=False, limited=False):
    """Unordered catalogs, with some objects static and some never asked for."""
    count = draw(st.integers(1, objects))
    requests, updates = (
        draw(st.lists(st.one_of(rates(*span), rates(*span), st.just(0.0)), min_size=count, max_size=count))
        for span in ((0.01, 10), (0.01, 3))
    )
    shares = draw(st.lists(st.just(1) if equal else st.integers(1, 20), min_size=1, max_size=edges))
    return model_of(
        requests,
        updates,
        shares,
        draw(st.integers(0, count)) if limited else None,
        fetch=draw(rates(0.3, 3)),
        age=draw(rates(0.01, 1)),
        check=draw(rates(0.005, 0.2)),
        refresh=draw(rates(0.01, 1)),
        notify=draw(rates(0.01, 1)),
    )
