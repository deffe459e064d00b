"""Arithmetic on predictions, and the conditions under which they hold."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from freshcdn._policies.interface.model import Bools, Floats, Model
from freshcdn._policies.interface.plan import Plan, Prediction
from freshcdn._policies.theory.limits import product
from freshcdn.core.errors import CannotRun

RATES = tuple(field.name for field in fields(Prediction) if field.name not in ("weighted_aoi", "kind"))


def cost_of(prediction: Prediction, model: Model) -> Floats:
    """Each object's cost. Where age is free, a copy may be held for ever: an infinite age that costs 0."""
    assert prediction.transfer_cost is not None and prediction.aov_rate is not None
    return prediction.transfer_cost + product(model.costs.age, prediction.aov_rate)


def either(chosen: Bools, first: Prediction, second: Prediction) -> Prediction:
    """`first` for the chosen objects and `second` for the rest. A rate is known where both know it."""
    rates: dict[str, Any] = {}
    for name in RATES:
        one, other = getattr(first, name), getattr(second, name)
        rates[name] = None if one is None or other is None else np.where(chosen, one, other)
    return replace(first, **rates)


def mixed(share: Floats | float, first: Prediction, second: Prediction) -> Prediction:
    """`first` for this share of the time, and `second` for the rest."""
    rates: dict[str, Any] = {}
    for name in RATES:
        one, other = getattr(first, name), getattr(second, name)
        rates[name] = (
            None if one is None or other is None else product(share, one) + product(1 - share, other)
        )
    return replace(first, **rates)


def for_poisson(plan: Plan, model: Model) -> Plan:
    """Withdraw a prediction that rests on Poisson requests, if popularity modes make them bursty."""
    if model.popularity is None or len(set(model.popularity.factors)) == 1:
        return plan
    note = "Planned for the mean request rates. No formula gives its cost when popularity varies."
    return replace(plan, prediction=None, notes=(*plan.notes, note))


def for_any_arrivals(plan: Plan, model: Model) -> Plan:
    """For a plan whose cost is linear in the request rate, as it is until requests share a slow fetch."""
    return plan if model.link.ideal or np.all(plan.hold) else for_poisson(plan, model)


def require_lossless(model: Model, message: str) -> None:
    if model.link.success < 1:
        raise CannotRun(f"on a lossy link only a fetch is retried, so a lost {message} would go unnoticed")
