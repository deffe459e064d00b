"""What each simulated edge holds: storing, dropping, LRU order and occupancy."""

import math

from freshcdn.core.compiled import use_compiled
from freshcdn.simulator.event_queue import schedule
from freshcdn.simulator.world import EXPIRY, NONE, World


def _unlink(world: World, edge: int, index: int) -> None:
    copy = world.copies[index]
    if copy.older == NONE:
        world.orders[edge].oldest = copy.newer
    else:
        world.copies[copy.older].newer = copy.newer
    if copy.newer == NONE:
        world.orders[edge].newest = copy.older
    else:
        world.copies[copy.newer].older = copy.older


def _link(world: World, edge: int, index: int) -> None:
    copy = world.copies[index]
    cache = world.orders[edge]
    copy.older, copy.newer = cache.newest, NONE
    if cache.newest == NONE:
        cache.oldest = index
    else:
        world.copies[cache.newest].newer = index
    cache.newest = index


def touch(world: World, edge: int, index: int, now: float) -> None:
    world.copies[index].used = now
    if world.capacity != NONE:
        _unlink(world, edge, index)
        _link(world, edge, index)


def leaves_at(world: World, index: int) -> float:
    return world.copies[index].expires + world.stale_while_revalidate if world.evict else math.inf


def count_stay(world: World, index: int, now: float) -> None:
    """Add the time for which a copy was held, since it was received, to the occupancy."""
    copy = world.copies[index]
    leaves = min(now, world.end, leaves_at(world, index))
    world.copy_seconds += max(0.0, leaves - max(copy.received, 0.0))


def drop(world: World, edge: int, index: int, now: float) -> None:
    if math.isnan(world.copies[index].expires):
        return
    count_stay(world, index, now)
    world.copies[index].expires = math.nan
    if world.capacity != NONE:
        _unlink(world, edge, index)
        world.orders[edge].held -= 1


def admit(world: World, edge: int, index: int, now: float) -> None:
    """Give a place to a copy that had none."""
    cache = world.orders[edge]
    if world.capacity != NONE:
        if cache.held == world.capacity:
            drop(world, edge, cache.oldest, now)
        _link(world, edge, index)
        cache.held += 1
        world.peak = max(world.peak, cache.held)


def time_expiry(world: World, index: int) -> None:
    """Without a capacity nothing depends on the moment at which an expired copy leaves."""
    if world.capacity != NONE and leaves_at(world, index) <= world.end:
        schedule(world, leaves_at(world, index), index, EXPIRY)


def store(world: World, edge: int, index: int, version: int, now: float, expires: float) -> None:
    """Where `expires` is NaN, the copy is received but not kept."""
    copy = world.copies[index]
    if math.isnan(expires):
        drop(world, edge, index, now)
    else:
        if math.isnan(copy.expires):
            admit(world, edge, index, now)
            copy.used = now
        else:
            count_stay(world, index, now)
        copy.expires = expires
        time_expiry(world, index)
    copy.version, copy.received, copy.outdated = version, now, math.nan


use_compiled(globals())
