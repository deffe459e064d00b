"""What each simulated edge holds: storing, dropping, making room and occupancy."""

import math

from freshcdn._policies.eviction.key_queue import NO_KEY
from freshcdn._policies.eviction.places import Places
from freshcdn.core.compiled import use_compiled
from freshcdn.simulator.kernel.event_queue import schedule
from freshcdn.simulator.kernel.world import EXPIRY, World


def touch(world: World, edge: int, number: int, now: float) -> None:
    if world.limited:
        places: Places = world.places[edge]
        places.use(number, now)


def leaves_at(world: World, index: int) -> float:
    return world.copies[index].expires + world.stale_while_revalidate if world.evict else math.inf


def count_stay(world: World, index: int, now: float) -> None:
    """Add the time for which a copy was held, since it was received, to the occupancy."""
    copy = world.copies[index]
    leaves = min(now, world.end, leaves_at(world, index))
    world.copy_seconds += max(0.0, leaves - max(copy.received, 0.0))


def drop(world: World, edge: int, number: int, now: float) -> None:
    index = edge * world.objects + number
    if math.isnan(world.copies[index].expires):
        return
    count_stay(world, index, now)
    world.copies[index].expires = math.nan
    if world.limited:
        places: Places = world.places[edge]
        places.remove(number)


def _find_place(world: World, edge: int, number: int, now: float, expires: float) -> bool:
    """For a copy that has none. Returns whether it got one."""
    places: Places = world.places[edge]
    size = world.sizes[number if world.sized else 0]
    if not places.admits(number, size, now):
        return False
    victim = places.evict(size, now)
    while victim != NO_KEY:
        count_stay(world, edge * world.objects + victim, now)
        world.copies[edge * world.objects + victim].expires = math.nan
        victim = places.evict(size, now)
    places.add(number, size, now, expires)
    return True


def time_expiry(world: World, index: int) -> None:
    """Without a capacity nothing depends on the moment at which an expired copy leaves."""
    if world.limited and leaves_at(world, index) <= world.end:
        schedule(world, leaves_at(world, index), index, EXPIRY)


def store(
    world: World, edge: int, number: int, version: int, now: float, expires: float, asked: bool
) -> None:
    """Where `expires` is NaN, the copy is received but not kept. `asked` is whether a request fetched it."""
    index = edge * world.objects + number
    copy = world.copies[index]
    if math.isnan(expires):
        drop(world, edge, number, now)
    elif not math.isnan(copy.expires):
        count_stay(world, index, now)
        copy.expires = expires
        if world.limited:
            places: Places = world.places[edge]
            places.renew(number, now, expires)
            if asked:
                places.use(number, now)
    elif not world.limited or _find_place(world, edge, number, now, expires):
        copy.expires = expires
    time_expiry(world, index)
    copy.version, copy.received, copy.outdated = version, now, math.nan


def match_places(world: World, edge: int) -> None:
    """At the start, keep only the copies that have places, and only the places that have copies."""
    places: Places = world.places[edge]
    for number in range(world.objects):
        index = edge * world.objects + number
        if not places.holds(number):
            world.copies[index].expires = math.nan
        elif math.isnan(world.copies[index].expires):
            places.remove(number)
        else:
            time_expiry(world, index)


use_compiled(globals())
