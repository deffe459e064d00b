from dataclasses import replace

import numpy as np

from freshcdn._policies.interface.model import Bools, Floats, Model
from freshcdn._policies.interface.plan import MAX_COPIES, MAX_EDGES, Plan
from freshcdn._policies.interface.policy import Policy
from freshcdn._policies.interface.registry import register
from freshcdn._policies.theory.capacity import ration, require_counted_room
from freshcdn._policies.theory.overhearing import overhearing_plan
from freshcdn._policies.theory.placement import deal, equal_copies
from freshcdn._policies.theory.predictions import require_lossless


@register("split")
class Split(Policy):
    """`multicast` that also chooses how many edges there are, and each one's share of the requests.

    Theorem 1 of "Optimal Load-Splitting and Distributed-Caching for Dynamic Content": each object is held
    for exactly y* = max(0, 1 − sqrt(c_a·λ/(b·c_f))) of its requests.
    """

    def plan(self, model: Model) -> Plan:
        require_lossless(model, "broadcast")
        require_counted_room(model)
        fetching, ageing = model.request_rate * model.costs.fetch, model.update_rate * model.costs.age
        most = int(np.clip(MAX_COPIES // model.objects, 2, MAX_EDGES))
        if model.capacity is None or np.count_nonzero(fetching > ageing) <= model.capacity:
            shares, hold, capped = _nested(fetching, ageing, most)
        else:
            shares, hold, capped = _wrapped(fetching, ageing, most, model.capacity)
        note = f"Edges chosen: {len(shares):,}."
        if capped:
            note += f" The optimum needs more than the {most:,} allowed for this many objects."
        return replace(overhearing_plan(replace(model, shares=shares), hold, note), shares=shares)


def _nested(fetching: Floats, ageing: Floats, most: int) -> tuple[Floats, Bools, bool]:
    """An edge for each gap between values of 1 − y*. It holds every object below the gap."""
    ratio = np.divide(ageing, fetching, out=np.ones(len(ageing)), where=fetching > ageing)
    # Single precision merges values that differ by rounding alone, and moves the cost by under 1e-14.
    missing = np.sqrt(ratio).astype(np.float32).astype(np.float64)
    missing[(missing == 0) & (ageing > 0)] = np.finfo(np.float32).tiny
    levels = np.union1d(missing, [0.0, 1.0])
    capped = len(levels) - 1 > most
    if capped:
        levels = _fewer_levels(ratio, fetching, most)
        missing = levels[_nearest(levels, ratio)]
        levels = np.union1d(missing, [0.0, 1.0])
    return np.diff(levels), missing <= levels[:-1, None], capped


def _nearest(levels: Floats, ratio: Floats) -> np.ndarray:
    """Two levels cost the same for an object whose c_a·λ/(b·c_f) is their product."""
    return np.searchsorted(levels[:-1] * levels[1:], ratio)


def _fewer_levels(ratio: Floats, fetching: Floats, edges: int) -> Floats:
    """Lloyd's algorithm: a group's best level is the optimum for its summed rates."""
    order = np.flatnonzero((ratio > 0) & (ratio < 1))
    order = order[np.argsort(ratio[order])]
    ratio, fetching = ratio[order], fetching[order]
    best = np.sqrt(ratio)
    # A level that is off by d costs b·c_f·d²/level, so levels start as dense as the cube root of that weight.
    density = np.cumsum(np.cbrt(fetching / best * np.diff(best, append=1) ** 2))
    inner = np.unique(best[np.searchsorted(density, density[-1] * (np.arange(edges - 1) + 0.5) / edges)])
    for _ in range(40):
        levels = np.concatenate([[0.0], inner, [1.0]])
        cuts = np.unique(np.searchsorted(ratio, levels[:-1] * levels[1:]))
        if len(cuts) < 2:
            break
        starts, grouped = cuts[:-1], slice(cuts[-1])
        weight = fetching[grouped]
        inner = np.sqrt(np.add.reduceat(weight * ratio[grouped], starts) / np.add.reduceat(weight, starts))
    return np.concatenate([[0.0], inner, [1.0]])


def _wrapped(fetching: Floats, ageing: Floats, most: int, capacity: int) -> tuple[Floats, Bools, bool]:
    """Under a capacity B the y must sum to at most B, and that is enough.

    Lay them end to end round a circle of length 1, and make an edge of each arc between two ends. No
    point is covered more than B times.
    """
    _, held = ration(
        fetching - ageing,
        ageing,
        lambda ratio: 1 - np.sqrt(1 - 1 / (1 + ratio)),
        lambda y, _: y.sum() - capacity,
    )
    objects = np.flatnonzero(held)
    if len(objects) >= most:
        return np.full(most, 1 / most), deal(equal_copies(fetching, ageing, most, capacity), most), True
    circle = 2**40
    lengths = np.minimum((held[objects] * circle).astype(np.int64), circle - (ageing[objects] > 0))
    ends = np.minimum(np.cumsum(np.concatenate([[0], lengths])), min(capacity, most) * circle)
    cuts = np.unique(ends % circle)
    hold = np.zeros((len(cuts), len(ageing)), dtype=bool)
    hold[:, objects] = (cuts[:, None] - ends[:-1]) % circle < np.diff(ends)
    return np.diff(cuts, append=circle) / circle, hold, False
