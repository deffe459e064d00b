"""Judges whether a learner's burn-in has been long enough."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from freshcdn._policies.interface.model import Model
from freshcdn._policies.runtime.deployment import InitialState
from freshcdn.results.records import Timeline

TOLERANCE = 0.01
"""As a share of the cost."""


class Stretch(NamedTuple):
    """A part of the burn-in."""

    seconds: float
    fetches: float
    cost: float
    """A second."""


def stretch(timeline: Timeline, start: float = 0.0, stop: float = 1.0) -> Stretch:
    """From one share of a timeline to another."""
    bins, width = len(timeline["requests"]), timeline["width"]
    part = slice(round(start * bins), round(stop * bins))
    costs = np.add(timeline["transfer_cost"][part], timeline["age_cost"][part])
    return Stretch(len(costs) * width, sum(timeline["origin_load"][part]) * width, float(costs.mean()))


def has_settled(model: Model, earlier: Stretch, latest: Stretch, end: InitialState) -> bool:
    """`latest` is the second half of the burn-in, and `earlier` the quarter before it.

    The rate of fetches shows whether holds are still changing, with far less noise than the cost has. It
    cannot show holds so long that they have yet to end, while their copies grow older.
    """
    drift = abs(latest.fetches / latest.seconds - earlier.fetches / earlier.seconds)
    noise = 2 * sqrt(latest.fetches / latest.seconds**2 + earlier.fetches / earlier.seconds**2)
    doubt = max(model.costs.fetch * (drift - noise), _age_cost_of_longer_holds(model, end, latest.seconds))
    return doubt <= TOLERANCE * latest.cost


def _age_cost_of_longer_holds(model: Model, end: InitialState, seconds: float) -> float:
    holds, requests = learnt_hold_times(end).clip(max=1e15), model.request_rate * model.shares[:, None]
    if model.shield:
        holds, requests = holds[-1], model.request_rate
    hits = requests * (1 - 1 / (1 + requests * holds))
    return float(model.costs.age * (hits * model.update_rate * holds / 2)[holds > seconds].sum())


def learnt_hold_times(state: InitialState) -> np.ndarray:
    return np.nan_to_num(state.expires - state.received, posinf=np.inf).clip(min=0)
