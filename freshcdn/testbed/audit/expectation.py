"""Theory for a plan at other request rates than it was made for."""

from dataclasses import replace
from typing import Any

import numpy as np

from freshcdn._policies.builtin.notify import NotifyCycle
from freshcdn._policies.builtin.push import predict_push
from freshcdn._policies.eviction.algorithms import may_fill
from freshcdn._policies.interface.model import Floats, Model
from freshcdn._policies.interface.plan import CheckedPlan, Prediction
from freshcdn._policies.theory.each_edge import pooled
from freshcdn._policies.theory.predictions import RATES, either
from freshcdn._policies.theory.renewal import Renewal
from freshcdn._policies.theory.revalidation import renewal_with
from freshcdn.results.records import Theory
from freshcdn.study.planning import theory_of

MOST_COPIES = 200_000
"""The origin works this out between requests, so it must be quick."""


class NoTheory(Exception):
    """The message says why."""


def at_rates(model: Model, by_edge: Floats) -> Model:
    """The model with so many requests a model second on each edge."""
    scale = by_edge.sum() / model.request_rate.sum()
    return replace(model, request_rate=model.request_rate * scale, shares=by_edge / by_edge.sum())


class Expectation:
    def __init__(self, plan: CheckedPlan, planned: Theory | None) -> None:
        self._plan, self._planned = plan, planned
        self._covered: bool | None = None

    def theory(self, by_edge: Floats, duration: float) -> Theory:
        """For so many requests on each edge in a duration."""
        model, planned = self._plan.model, self._planned
        if not planned or planned["cost"] is None or planned["kind"] == "bound":
            raise NoTheory("no formula gives this policy's cost here")
        if self._covered is None:
            # The formulas below leave much out. They are taken only if they give what the policy's own did.
            small = self._plan.hold.size <= MOST_COPIES and not (model.shield or may_fill(self._plan))
            own = self._theory_for(model) if small else None
            self._covered = bool(own and np.isclose(own["cost"] or 0, planned["cost"], rtol=1e-6, atol=0))
        achieved = self._theory_for(at_rates(model, by_edge / duration)) if self._covered else None
        if achieved:
            return achieved
        expected = model.shares * model.request_rate.sum() * duration
        if (abs(by_edge - expected) <= np.maximum(0.02 * expected, 3 * np.sqrt(expected))).all():
            return planned
        raise NoTheory(
            f"this policy's formula is for the scenario's {model.request_rate.sum():.4g} requests a model "
            f"second and its edges' shares, and {by_edge.sum() / duration:.4g} came"
        )

    def _theory_for(self, model: Model) -> Theory | None:
        plan, shares = self._plan, [1.0] if self._plan.broadcast else model.shares
        with np.errstate(all="ignore"):
            edges = [_one_edge(plan, edge, pooled(model, share)) for edge, share in enumerate(shares)]
        columns = {name: [getattr(edge, name) for edge in edges] for name in RATES}
        totals: dict[str, Any] = {
            name: None if any(r is None for r in rates) else sum(rates) for name, rates in columns.items()
        }
        if plan.broadcast:
            totals["occupancy"] *= model.edges
        try:
            return theory_of(replace(edges[0], **totals), model)[0]
        except ValueError:  # a copy that is never refreshed has no finite age
            return None


def _one_edge(plan: CheckedPlan, edge: int, model: Model) -> Prediction:
    hold, push_at, notify_at = plan.hold[edge], plan.push_at[edge], plan.notify_at[edge]
    timers = renewal_with(plan.stale_while_revalidate, model)
    prediction = timers.predict(np.where(hold, plan.hold_time[edge], 0))
    if push_at.any():
        prediction = either(hold & (push_at > 0), predict_push(model, push_at), prediction)
    if notify_at.any():
        notified = NotifyCycle(Renewal(model)).predict(np.maximum(notify_at, 1).astype(float))
        prediction = either(hold & (notify_at > 0), notified, prediction)
    return prediction
