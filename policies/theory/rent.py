"""The least cost of a cache that keeps to its capacity only on average, which bounds one that always does.

Charge a rent α a second for a place, and let each object do what is then best for it. The rent that just
fills the cache gives the most, over α, of Σ min(C + α·occupancy) − α·B.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from freshcdn._policies.interface.model import Bools, Floats, Ints, Model
from freshcdn._policies.interface.plan import Prediction
from freshcdn._policies.theory.predictions import cost_of, either, mixed
from freshcdn._policies.theory.renewal import Renewal

Held = Callable[[Model, Floats], Prediction]
"""What follows if each of an edge's objects is held in the best way at its rent."""

_HALVINGS = 32
_CHEAPEST = 1e-18
"""Of the highest rent that any object would pay. Below it, room counts as free."""


class Rented(NamedTuple):
    rents: Floats
    """For each object's place."""
    prediction: Prediction


def only(edge: Model, objects: Ints | Bools) -> Model:
    """The same edge with these objects alone."""
    rates = {name: getattr(edge, name)[objects] for name in ("request_rate", "update_rate", "sizes")}
    return replace(edge, **rates)


def at_mean_capacity(edge: Model, held: Held) -> Rented:
    """Under both limits any mix of the two gives a bound, and this takes the highest of a few."""
    found = (_filled(edge, held, shares) for shares in _shares_of_the_room(edge))
    return max(found, key=lambda rented: cost_of(rented.prediction, edge).sum())


def _shares_of_the_room(edge: Model) -> Iterator[Floats]:
    places = np.full(edge.objects, 0.0 if edge.capacity is None else 1 / max(edge.capacity, 1))
    if edge.capacity_bytes is None:
        yield places
        return
    for mix in (0.0,) if edge.capacity is None else (0, 0.25, 0.5, 0.75, 1):
        yield mix * places + (1 - mix) * edge.sizes / max(edge.capacity_bytes, 1)


def _best(edge: Model, held: Held, rents: Floats) -> Prediction:
    renewal, holding = Renewal(edge), held(edge, rents)
    pays = cost_of(holding, edge) + rents * _occupancy(holding) < renewal.uncached_cost
    return either(pays & edge.fits, holding, renewal.predict(0.0))


def _occupancy(prediction: Prediction) -> Floats:
    assert prediction.occupancy is not None
    return prediction.occupancy


def _filled(edge: Model, held: Held, shares: Floats) -> Rented:
    value = Renewal(edge).uncached_cost

    def filled(rent: float) -> float:
        able = np.flatnonzero(value > rent * shares)  # in a large catalog, few
        return float(shares[able] @ _occupancy(_best(only(edge, able), held, rent * shares[able])))

    high = float(np.divide(value, shares, out=np.zeros(edge.objects), where=shares > 0).max())
    low, cheapest = high, high * _CHEAPEST
    while filled(low) <= 1:
        if low <= cheapest:
            return Rented(0 * shares, _best(edge, held, 0 * shares))
        high, low = low, low / 8
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if filled(middle) > 1 else (low, middle)
    # Occupancy can jump at that rent. Spending part of the time on each side fills the room exactly.
    over, under = (_best(edge, held, rent * shares) for rent in (low, high))
    more, less = (float(shares @ _occupancy(side)) for side in (over, under))
    part = min(max((1 - less) / max(more - less, 1e-300), 0), 1)
    return Rented(high * shares, mixed(part, over, under))
