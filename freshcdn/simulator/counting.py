"""Writes what happens into the tally."""

import numpy as np

from freshcdn._origin.transfer import Transfer
from freshcdn.results import staleness, tally
from freshcdn.simulator.compiled import inlined
from freshcdn.simulator.versions import age_of
from freshcdn.simulator.world import World

# As NumPy integers, so that `charge` is compiled once and not for each literal.
_AOV, _WAITED = np.int64(tally.AOV), np.int64(tally.WAITED)
FETCH, LOST, PUSH, NOTIFY, CHECKED, REFRESH, DOWNLOADED, SHIELD = (
    np.int64(tally.COLUMN[kind]) for kind in Transfer
)
_AGE_BUCKET = tally.AGE_BOUNDS.searchsorted(np.arange(tally.AGE_BOUNDS[-1] + 2)).astype(np.uint8)
_stale_bucket = inlined(staleness.bucket_of)


@inlined
def bin_at(world: World, now: float) -> int:
    return int(min(now / world.state[0].width, tally.BINS - 1))


@inlined
def charge(world: World, column: np.int64, number: int, now: float, amount: float) -> None:
    world.counts[bin_at(world, now), column] += amount
    world.object_cost[number] += world.prices[column] * amount


@inlined
def count_response(world: World, number: int, index: int, now: float) -> None:
    """A request is answered from this copy."""
    age = age_of(world, number, index, now)
    if age <= 0:
        world.ages[0] += 1
        return
    state, seconds = world.state[0], max(now - world.copies[index].outdated, 0.0)
    row = bin_at(world, now)
    charge(world, _AOV, number, now, float(age))
    world.counts[row, tally.STALE] += 1
    world.counts[row, tally.STALE_SECONDS] += seconds
    world.ages[_AGE_BUCKET[min(age, len(_AGE_BUCKET) - 1)]] += 1
    world.staleness[_stale_bucket(seconds)] += 1
    state.stalest = max(state.stalest, seconds)


@inlined
def end_wait(world: World, number: int, index: int, now: float) -> None:
    """The fetch for this copy has come back, and answers the requests that waited for it."""
    copy = world.copies[index]
    waited = copy.waiting * now - copy.arrivals
    if waited > 0:
        charge(world, _WAITED, number, now, waited)
    copy.fetching, copy.waiting, copy.arrivals = False, 0, 0.0
