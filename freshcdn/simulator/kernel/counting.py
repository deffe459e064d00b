"""Writes what happens into the tally."""

from freshcdn.core.compiled import bits_of, use_compiled
from freshcdn.results.staleness import BUCKETS, FIRST, SHIFT
from freshcdn.results.tally import AOV, BINS, BYTES, HIT_BYTES, HITS, REQUESTS, STALE, STALE_SECONDS, WAITED
from freshcdn.simulator.kernel.versions import age_of
from freshcdn.simulator.kernel.world import World


def _stale_bucket(seconds: float) -> int:
    """Read off the float's bits, since a search would slow every stale hit."""
    return min(max(((bits_of(seconds) - 1) >> SHIFT) - FIRST, 0), BUCKETS - 1)


def bin_at(world: World, now: float) -> int:
    return int(min(now / world.width, BINS - 1))


def charge(world: World, column: int, number: int, now: float, amount: float) -> None:
    world.counts[bin_at(world, now), column] += amount
    world.object_cost[number] += world.prices[column] * amount


def count_request(world: World, number: int, now: float, hit: bool) -> None:
    row = bin_at(world, now)
    world.counts[row, REQUESTS] += 1
    world.counts[row, HITS] += hit
    if world.sized:
        world.counts[row, BYTES] += world.sizes[number]
        world.counts[row, HIT_BYTES] += world.sizes[number] * hit


def count_response(world: World, number: int, index: int, now: float) -> None:
    """A request is answered from this copy."""
    age = age_of(world, number, index, now)
    if age <= 0:
        world.ages[0] += 1
        return
    seconds = max(now - world.copies[index].outdated, 0.0)
    row = bin_at(world, now)
    charge(world, AOV, number, now, float(age))
    world.counts[row, STALE] += 1
    world.counts[row, STALE_SECONDS] += seconds
    world.ages[world.age_buckets[min(age, len(world.age_buckets) - 1)]] += 1
    world.staleness[_stale_bucket(seconds)] += 1
    world.stalest = max(world.stalest, seconds)


def end_wait(world: World, number: int, index: int, now: float) -> None:
    """The fetch for this copy has come back, and answers the requests that waited for it."""
    copy = world.copies[index]
    waited = copy.waiting * now - copy.arrivals
    if waited > 0:
        charge(world, WAITED, number, now, waited)
    copy.fetching, copy.waiting, copy.arrivals = False, 0, 0.0


use_compiled(globals())
