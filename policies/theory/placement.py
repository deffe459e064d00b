"""Which edges should hold each object, when they overhear one another. Tables are (edges, objects).

Throughout, `fetching` is b·c_f and `ageing` is c_a·λ, and every share is above 0.
"""

import numpy as np

from freshcdn._policies.interface.model import Bools, Floats, Ints
from freshcdn._policies.theory.capacity import largest
from freshcdn._policies.theory.overhearing import missing_share, overhearing_cost

EXACT_EDGES = 20
"""Up to this many unequal edges, every subset of them is tried."""


def deal(copies: Ints, edges: int) -> Bools:
    """Put the copies on the edges in turn, so that no edge has two more than another."""
    first = ((np.cumsum(copies) - copies) % edges).astype(np.int16)
    last = first + copies.astype(np.int16)
    return np.stack([((first <= edge) & (edge < last)) | (edge + edges < last) for edge in range(edges)])


def equal_copies(fetching: Floats, ageing: Floats, edges: int, capacity: int | None) -> Ints:
    """How many of the equal edges hold each object: Proposition 4 of the load-splitting paper.

    Under a capacity, the greedy Algorithm 2 of the multi-user paper takes copies in order of saving. That
    is Proposition 4 again, with a rent on each copy, so bisecting on the rent gives the same answer.
    """

    def at(rent: float, objects: Ints) -> Ints:
        gain = fetching[objects] - rent
        with np.errstate(over="ignore"):
            ratio = np.divide(ageing[objects], gain, out=np.ones(len(gain)), where=gain > 0)
        copies = np.floor(edges + 0.5 - np.sqrt(0.25 + edges**2 * np.minimum(ratio, 1)))
        return np.clip(copies, 0, edges - (ageing[objects] > 0)).astype(np.int64)

    most = at(0.0, np.arange(len(fetching)))
    if capacity is None or most.sum() <= edges * capacity:
        return most
    fewest, low, high = np.zeros_like(most), 0.0, float(fetching.max())
    undecided = np.flatnonzero(most)
    room = edges * capacity
    while low < (rent := (low + high) / 2) < high and room:
        copies = at(rent, undecided)
        more = int((copies - fewest[undecided]).sum())
        if more > room:
            low, most[undecided] = rent, copies
        else:
            high, fewest[undecided], room = rent, copies, room - more
        undecided = undecided[most[undecided] > fewest[undecided]]
    tied = most - fewest
    return fewest + np.clip(room - (np.cumsum(tied) - tied), 0, tied)


def nearest_subsets(fetching: Floats, ageing: Floats, shares: Floats) -> Bools:
    """C is convex, so the best set of edges has the nearest summed share on one side of y* or the other."""
    limit = 2**EXACT_EDGES if len(shares) <= EXACT_EDGES else 2**23 // len(shares)
    sums, steps = np.zeros(1), []
    for share in shares:
        both = np.concatenate([sums, sums + share])
        kept = np.argsort(both, kind="stable")
        # Sums are of the edges left without a copy. Keeping the two least keeps 0 and the smallest share.
        grid = np.floor(both[kept] * (limit if len(both) > limit else 2.0**44))
        distinct = np.diff(grid, prepend=-1) > 0
        distinct[[1, -1]] = True
        steps.append((kept[distinct].astype(np.int32), len(sums)))
        sums = both[kept[distinct]]
    best = np.sqrt(np.divide(ageing, fetching, out=np.ones(len(ageing)), where=fetching > ageing))
    above = np.clip(np.searchsorted(sums, best), 1, len(sums) - 1)
    below_cost, above_cost = (overhearing_cost(sums[side], fetching, ageing) for side in (above - 1, above))
    chosen = np.where(best < 1, above - (below_cost < above_cost), len(sums) - 1)
    hold = np.empty((len(shares), len(ageing)), dtype=bool)
    for edge, (parents, count) in reversed(list(enumerate(steps))):
        chosen = parents[chosen]
        hold[edge] = chosen < count
        chosen %= count
    return hold


def fit_edges(fetching: Floats, ageing: Floats, shares: Floats, capacity: int, start: Bools) -> Bools:
    """A local optimum under a capacity: refill one edge at a time, given the rest, until none changes."""
    hopeful = np.flatnonzero(fetching > ageing)
    fetching, ageing = fetching[hopeful], ageing[hopeful]

    def descend(hold: Bools) -> Bools:
        for _ in range(int(np.clip(3e7 / hold.size, 1, 30))):
            before = hold.copy()
            missing, without = missing_share(hold, shares), (~hold).sum(axis=0)
            for edge in np.argsort(-shares, kind="stable"):
                share = shares[edge]
                without -= ~hold[edge]
                missing = np.where(without > 0, np.maximum(missing - share * ~hold[edge], shares.min()), 0)
                saving = overhearing_cost(missing + share, fetching, ageing)
                saving -= overhearing_cost(missing, fetching, ageing)
                hold[edge] = largest(saving, capacity) & (saving > 0)
                missing += share * ~hold[edge]
                without += ~hold[edge]
            if np.array_equal(hold, before):
                break
        return hold

    hold = np.zeros_like(start)
    hold[:, hopeful] = min(
        (descend(hold[:, hopeful]), descend(start[:, hopeful])),
        key=lambda held: overhearing_cost(missing_share(held, shares), fetching, ageing).sum(),
    )
    return hold
