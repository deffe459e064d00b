"""Which version the origin has, which one a copy has, and since when that is out of date."""

import math

import numpy as np

from freshcdn._origin.poisson import count_at, time_of
from freshcdn.simulator.compiled import inlined
from freshcdn.simulator.world import World

UNREAD = -1
"""The version of a fetched copy is looked up when first needed. Many copies leave without a hit."""


@inlined
def version_at(world: World, number: int, now: float) -> int:
    """Updates stop with the run: a fetch may end so long after it that counting them would take for ever."""
    state, published = world.state[0], world.objects[number]
    if state.recorded:
        return published.version
    return published.version + count_at(world.cursors[number], published.rate * min(now, state.end))


@inlined
def latest_version(world: World, number: int) -> int:
    """What a transfer from the origin brings now."""
    return world.objects[number].version if world.state[0].recorded else UNREAD


@inlined
def published_at(world: World, cursors: np.ndarray, number: int, version: int) -> float:
    """Infinite for a write that the trace has not reached yet, so that equal times keep their order."""
    published = world.objects[number]
    if not world.state[0].recorded:
        count = version - published.version
        return time_of(cursors[number], count) / published.rate if published.rate > 0 else math.inf
    if version >= published.version:
        return published.since if version == published.version else math.inf
    return world.write_times[published.last_write - (published.version - version)]


@inlined
def last_modified(world: World, number: int, now: float) -> float:
    """When the current version was published. NaN if that was before anything known."""
    version = version_at(world, number, now)
    if version == world.objects[number].version:
        return world.objects[number].since
    return published_at(world, world.cursors, number, version)


@inlined
def held_version(world: World, number: int, index: int) -> int:
    """Also finds when the copy goes out of date, which is quick while the cursor stands at its version."""
    copy = world.copies[index]
    if math.isnan(copy.outdated):
        if copy.version == UNREAD:
            copy.version = version_at(world, number, copy.received)
        copy.outdated = published_at(world, world.cursors, number, copy.version + 1)
    return copy.version


@inlined
def age_of(world: World, number: int, index: int, now: float) -> int:
    held = held_version(world, number, index)
    return 0 if now < world.copies[index].outdated else version_at(world, number, now) - held
