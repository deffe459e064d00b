"""Sharing out a limited cache: by rank, by a rent on each place, and the chance of overflowing it."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from freshcdn._policies.interface.model import Bools, Floats
from freshcdn._policies.theory.limits import quotient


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


def worth_holding(saving: Floats, capacity: int | None) -> Bools:
    """The objects of largest positive saving that fit."""
    return largest(saving, capacity) & (saving > 0)


def most_that_fit(saving: Floats, occupancy: Floats, excess: Callable[[Floats], float]) -> Bools:
    """The objects that save most for the room they take, as many as leave no `excess`."""
    worth = quotient(np.maximum(saving, 0), occupancy)
    ranked = occupancy[np.argsort(-worth, kind="stable")]
    counts = range(np.count_nonzero(worth))
    return largest(worth, bisect_left(counts, True, key=lambda last: excess(ranked[: last + 1]) > 0))


def root(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a monotone function crosses 0, to the last few digits."""
    from scipy.optimize import brentq

    return float(brentq(function, low, high, xtol=1e-300, rtol=1e-14, maxiter=300, disp=False))


def ration(
    value: Floats, ageing: Floats, occupancy: Callable[[Floats], Floats], excess: Callable[[Floats], float]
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
        return excess(np.concatenate(held(rent, statics)))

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
