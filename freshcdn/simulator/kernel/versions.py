"""Which version the origin has, which one a copy has, and since when that is out of date."""

import math

from freshcdn._origin.poisson import Processes, count_at, time_of
from freshcdn._policies.interface.model import Bools, Floats, Ints
from freshcdn.core.compiled import use_compiled
from freshcdn.simulator.kernel.world import World

UNREAD = -1
"""The version of a fetched copy is looked up when first needed. Many copies leave without a hit."""


def version_at(world: World, number: int, now: float) -> int:
    """Updates stop with the run: a fetch may end so long after it that counting them would take for ever."""
    published = world.published[number]
    if world.recorded:
        return published.version
    return published.version + count_at(world.updates.cursors[number], published.rate * min(now, world.end))


def latest_version(world: World, number: int) -> int:
    """What a transfer from the origin brings now."""
    return world.published[number].version if world.recorded else UNREAD


def published_at(world: World, updates: Processes, number: int, version: int) -> float:
    """Infinite for a write that the trace has not reached yet, so that equal times keep their order."""
    published = world.published[number]
    if not world.recorded:
        count = version - published.version
        return time_of(updates.cursors[number], count) / published.rate if published.rate > 0 else math.inf
    if version >= published.version:
        return published.since if version == published.version else math.inf
    return world.write_times[published.last_write - (published.version - version)]


def last_modified(world: World, number: int, now: float) -> float:
    """When the current version was published. NaN if that was before anything known."""
    version = version_at(world, number, now)
    if version == world.published[number].version:
        return world.published[number].since
    return published_at(world, world.updates, number, version)


def held_version(world: World, number: int, index: int) -> int:
    """Also finds when the copy goes out of date, which is quick while the cursor stands at its version."""
    copy = world.copies[index]
    if math.isnan(copy.outdated):
        if copy.version == UNREAD:
            copy.version = version_at(world, number, copy.received)
        copy.outdated = published_at(world, world.updates, number, copy.version + 1)
    return copy.version


def age_of(world: World, number: int, index: int, now: float) -> int:
    held = held_version(world, number, index)
    return 0 if now < world.copies[index].outdated else version_at(world, number, now) - held


def count_updates(
    times: Floats, numbers: Ints, asked: Bools, rates: Floats, updates: Processes, writes: Ints, out: Ints
) -> None:
    """For each request among these events, how often its object has been updated."""
    for position in range(len(times)):
        number = numbers[position]
        if asked[position]:
            out[position] = writes[number] + updates.count(number, rates[number] * times[position])
        else:
            writes[number] += 1


use_compiled(globals())
