"""Sharing out a limited cache: by rank, by a rent on each place, and the chance of overflowing it."""

from bisect import bisect_left
from collections.abc import Callable
from math import erfc, inf, sqrt

import numpy as np

from freshcdn._policies.interface.model import Bools, Floats, Ints, Model
from freshcdn._policies.theory.limits import quotient
from freshcdn._policies.theory.roots import root
from freshcdn.core.errors import CannotRun

Excess = Callable[[Floats, Ints], float]
"""Above 0 if these occupancies, of these objects, pass a limit."""


def largest(values: Floats, count: int | None) -> Bools:
    """The `count` largest values; None is all. Ties go to the lower number."""
    if count is None or count >= len(values):
        return np.ones(len(values), dtype=bool)
    if count == 0:
        return np.zeros(len(values), dtype=bool)
    cut = np.partition(values, -count)[-count]
    chosen = values > cut
    chosen[np.flatnonzero(values == cut)[: count - np.count_nonzero(chosen)]] = True
    return chosen


def is_small(edge: Model) -> bool:
    """Whether an edge lacks the room for the whole catalog."""
    return edge.capacity_bytes is not None or (edge.capacity is not None and edge.capacity < edge.objects)


def weights(edge: Model) -> Floats:
    """What each object takes of a full edge: one place, or its bytes, or the scarcer of the two."""
    if edge.capacity_bytes is None:
        return np.ones(edge.objects)
    return np.maximum(edge.sizes, max(edge.capacity_bytes / (edge.capacity or inf), 1.0))


def best_that_fit(values: Floats, edge: Model) -> Bools:
    """The objects of largest value, or value per byte. One that is too large gives way to those after it."""
    if edge.capacity_bytes is None:
        return largest(values, edge.capacity)
    chosen, room = np.zeros(edge.objects, dtype=bool), edge.capacity_bytes
    places = edge.objects if edge.capacity is None else edge.capacity
    left = np.argsort(-values / weights(edge), kind="stable")
    while places and len(left := left[edge.sizes[left] <= room]):
        filled = edge.sizes[left].cumsum()
        count = min(int(filled.searchsorted(room, side="right")), places)
        chosen[left[:count]] = True
        left, room, places = left[count:], room - int(filled[count - 1]), places - count
    return chosen


def worth_holding(saving: Floats, edge: Model) -> Bools:
    """The objects of largest positive saving that fit."""
    return best_that_fit(saving, edge) & (saving > 0)


def require_counted_room(model: Model) -> None:
    if model.capacity_bytes is not None:
        raise CannotRun(
            "it places copies by their number, so it cannot fill edges.capacity_bytes with objects of "
            "different sizes: set edges.capacity in its place"
        )


def most_that_fit(saving: Floats, occupancy: Floats, excess: Excess) -> Bools:
    """The objects that save most for the room they take, as many as leave no `excess`."""
    worth = quotient(np.maximum(saving, 0), occupancy)
    order = np.argsort(-worth, kind="stable")
    ranked, counts = occupancy[order], range(1, np.count_nonzero(worth) + 1)
    return largest(worth, bisect_left(counts, True, key=lambda n: excess(ranked[:n], order[:n]) > 0))


def chance_of_room(saving: Floats, occupancy: Floats, edge: Model) -> Floats:
    """That each object finds room, if those that save more for their room go first. It is a rough figure."""
    worth = quotient(np.maximum(saving, 0) * edge.fits, occupancy * weights(edge))
    order, chance = np.argsort(-worth, kind="stable"), np.ones(edge.objects)
    held = occupancy[order] * (worth[order] > 0)
    for sizes, limit in ((np.ones(len(held)), edge.capacity), (1.0 * edge.sizes[order], edge.capacity_bytes)):
        if limit is not None:
            mean, variance = (np.cumsum(each) - each for each in (sizes * held, sizes**2 * held * (1 - held)))
            spare = (limit - sizes + 0.5 - mean) / np.sqrt(np.maximum(variance, 1e-6))
            chance[order] *= (1 + np.tanh(0.85 * spare)) / 2  # close to the normal law
    return np.where((worth > 0) & (chance > 0.005), chance, 0.0)


def ration(
    value: Floats, ageing: Floats, occupancy: Callable[[Floats], Floats], excess: Excess
) -> tuple[float, Floats]:
    """The least rent α at which the occupancies have no `excess`, and those occupancies.

    An object is held if its `value` is above the rent, and then for `occupancy(ageing / (value − α))` of
    the time. One that does not age is in or out, so the marginal one of those takes the remainder.
    """
    order = np.argsort(-value, kind="stable")
    order = order[value[order] > 0]
    static, dynamic = order[ageing[order] == 0], order[ageing[order] > 0]
    falling, dynamic_ageing, dynamic_value = -value[static], ageing[dynamic], value[dynamic]
    dynamic_falling = -dynamic_value

    def held(rent: float, statics: float) -> tuple[Floats, Floats]:
        count = np.searchsorted(dynamic_falling, -rent)
        with np.errstate(over="ignore"):
            timed = occupancy(dynamic_ageing[:count] / (dynamic_value[:count] - rent))
        return np.minimum(statics - np.arange(np.ceil(statics)), 1), timed

    def over(rent: float, statics: float) -> float:
        fixed, timed = held(rent, statics)
        return excess(np.append(fixed, timed), np.append(static[: len(fixed)], dynamic[: len(timed)]))

    rent = 0.0
    statics: float = len(static)
    if over(rent, statics) > 0:
        statics = bisect_left(range(len(static)), True, key=lambda n: over(-falling[n], n + 1) > 0)
        rent = float(-falling[statics]) if statics < len(static) else 0.0
        if over(rent, statics) > 0:
            rent = root(lambda rent: over(rent, statics), rent, float(value.max()))
        else:
            statics = root(lambda statics: over(rent, statics), statics, statics + 1)
    result = np.zeros(len(value))
    for objects, share in zip((static, dynamic), held(rent, statics), strict=True):
        result[objects[: len(share)]] = share
    return rent, result


def overflow_chance(occupancy: Floats, edge: Model, objects: Ints | slice = slice(None)) -> float:
    """That these objects ask for more than the edge has. For bytes it takes their sum to be normal."""
    chance = 0.0 if edge.capacity is None else overflow_probability(occupancy, edge.capacity)
    if edge.capacity_bytes is None:
        return chance
    sizes = edge.sizes[objects].astype(np.float64)
    if sizes @ (occupancy > 0) <= edge.capacity_bytes:
        return chance
    spread = sqrt(2 * max(float(sizes**2 @ (occupancy * (1 - occupancy))), 1e-30))
    return max(chance, erfc((edge.capacity_bytes + 0.5 - sizes @ occupancy) / spread) / 2)


_GROUPS = 1024


def overflow_probability(occupancy: Floats, capacity: int) -> float:
    """P(more than `capacity` are held), for independent objects: the Poisson-binomial tail, to about 1e-12.

    It inverts the characteristic function. Beyond 1024 objects, those within 1/1024 of one another share
    their mean, which keeps the expected count and can only widen the spread.
    """
    capacity -= int(np.count_nonzero(occupancy >= 1))
    chance = occupancy[(occupancy > 0) & (occupancy < 1)]
    if capacity >= len(chance):
        return 0.0
    mean = chance.sum()
    variance = max(mean - np.square(chance).sum(), 0.0)
    reach = int(9 * np.sqrt(variance)) + 24
    if capacity < 0 or abs(capacity - mean) >= reach - 1:
        return float(capacity < mean)
    counts = np.ones(len(chance))
    if len(chance) > _GROUPS:
        groups = (chance * _GROUPS).astype(np.intp)
        counts, sums = np.bincount(groups).astype(np.float64), np.bincount(groups, chance)
        counts, chance = counts[counts > 0], sums[counts > 0] / counts[counts > 0]
    # An odd number of points avoids the angle π, where a chance of one half has no logarithm.
    first, points = int(mean) - reach, 2 * reach + 1
    angle = 2 * np.pi / points * np.arange(reach + 1)
    angle = angle[variance * (1 - np.cos(angle)) < 40]
    logarithm = (np.log(1 + np.outer(np.expm1(-1j * angle), chance)) * counts).sum(axis=1)
    mass = np.fft.irfft(np.exp(logarithm + 1j * angle * first), points)
    return float(np.clip(mass[capacity + 1 - first :].sum(), 0, 1))
