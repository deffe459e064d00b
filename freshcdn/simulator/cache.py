"""What each simulated edge holds: storing, dropping, LRU order and occupancy."""

import math

from freshcdn.simulator.compiled import inlined
from freshcdn.simulator.event_queue import schedule
from freshcdn.simulator.world import EXPIRY, NONE, World


@inlined
def _unlink(world: World, edge: int, index: int) -> None:
    copy = world.copies[index]
    if copy.older == NONE:
        world.edges[edge].oldest = copy.newer
    else:
        world.copies[copy.older].newer = copy.newer
    if copy.newer == NONE:
        world.edges[edge].newest = copy.older
    else:
        world.copies[copy.newer].older = copy.older


@inlined
def _link(world: World, edge: int, index: int) -> None:
    copy, cache = world.copies[index], world.edges[edge]
    copy.older, copy.newer = cache.newest, NONE
    if cache.newest == NONE:
        cache.oldest = index
    else:
        world.copies[cache.newest].newer = index
    cache.newest = index


@inlined
def touch(world: World, edge: int, index: int, now: float) -> None:
    world.copies[index].used = now
    if world.state[0].capacity != NONE:
        _unlink(world, edge, index)
        _link(world, edge, index)


@inlined
def leaves_at(world: World, index: int) -> float:
    state = world.state[0]
    return world.copies[index].expires + state.stale_while_revalidate if state.evict else math.inf


@inlined
def count_stay(world: World, index: int, now: float) -> None:
    """Add the time for which a copy was held, since it was received, to the occupancy."""
    state, copy = world.state[0], world.copies[index]
    leaves = min(now, state.end, leaves_at(world, index))
    state.copy_seconds += max(0.0, leaves - max(copy.received, 0.0))


@inlined
def drop(world: World, edge: int, index: int, now: float) -> None:
    if math.isnan(world.copies[index].expires):
        return
    count_stay(world, index, now)
    world.copies[index].expires = math.nan
    if world.state[0].capacity != NONE:
        _unlink(world, edge, index)
        world.edges[edge].held -= 1


@inlined
def admit(world: World, edge: int, index: int, now: float) -> None:
    """Give a place to a copy that had none."""
    state, cache = world.state[0], world.edges[edge]
    if state.capacity != NONE:
        if cache.held == state.capacity:
            drop(world, edge, cache.oldest, now)
        _link(world, edge, index)
        cache.held += 1
        state.peak = max(state.peak, cache.held)


@inlined
def time_expiry(world: World, index: int) -> None:
    """Without a capacity nothing depends on the moment at which an expired copy leaves."""
    state = world.state[0]
    if state.capacity != NONE and leaves_at(world, index) <= state.end:
        schedule(world, leaves_at(world, index), index, EXPIRY)


@inlined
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
