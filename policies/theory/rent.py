"""The least cost of a cache that keeps to its capacity only on average, which bounds one that always does.

Charge a rent α a second for a place, and let each object do what is then best for it. The rent that just
fills the cache gives the most, over α, of Σ min(C + α·occupancy) − α·B.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from freshcdn._policies.interface.model import Bools, Floats, Ints, Model
from freshcdn._policies.interface.plan import Prediction
from freshcdn._policies.theory.predictions import RATES, cost_of, either, mixed
from freshcdn._policies.theory.renewal import Renewal

Held = Callable[[Model, Floats], Prediction]
"""What follows if each of an edge's objects is held in the best way at its rent."""

_PRECISION = 1e-7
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
    renewal = Renewal(edge)
    value = renewal.uncached_cost

    def able(rent: float) -> Ints:
        """Those that could pay it. In a large catalog they are few."""
        return np.flatnonzero(value > rent * shares)

    def filled(rent: float) -> float:
        some = able(rent)
        return float(shares[some] @ _occupancy(_best(only(edge, some), held, rent * shares[some])))

    low = high = float(np.divide(value, shares, out=np.zeros(edge.objects), where=shares > 0).max())
    more, less, fall, cheapest = 0.0, 0.0, 2.0, high * _CHEAPEST
    while more <= 1:
        if low <= cheapest:
            return Rented(low * shares, _best(edge, held, low * shares))
        high, low, less = low, low / fall, more
        more = filled(low)
        # Small steps near the answer, since each lower rent brings in more objects.
        fall = 2.0 if more > 0.1 and len(able(low)) < edge.objects else 2 * fall
    # The cost of mixing the two sides is above the bound by at most this product.
    while (high - low) * (more - less) > _PRECISION * low:
        middle = (low + high) / 2
        if (full := filled(middle)) > 1:
            low, more = middle, full
        else:
            high, less = middle, full
    # Occupancy can jump at that rent. Spending part of the time on each side fills the room exactly.
    some = able(low)
    over, under = (_best(only(edge, some), held, rent * shares[some]) for rent in (low, high))
    return Rented(
        high * shares, _among(renewal.predict(0.0), some, mixed((1 - less) / (more - less), over, under))
    )


def _among(everyone: Prediction, some: Ints, theirs: Prediction) -> Prediction:
    rates: dict[str, Any] = {}
    for name in RATES:
        if getattr(theirs, name) is not None:
            rates[name] = np.array(getattr(everyone, name))
            rates[name][some] = getattr(theirs, name)
    return Prediction(**rates)
