"""The simulated shield: a row of copies after the edges', with no capacity, that edges reach at once."""

import math

from freshcdn.core.compiled import use_compiled
from freshcdn.results.tally import SHIELDED
from freshcdn.simulator.kernel.cache import drop, store
from freshcdn.simulator.kernel.counting import charge, end_wait
from freshcdn.simulator.kernel.versions import held_version, latest_version
from freshcdn.simulator.kernel.world import World


def shield_index(world: World, number: int) -> int:
    return world.edges * world.objects + number


def _hand_down(world: World, edge: int, number: int, now: float) -> None:
    parent = world.copies[shield_index(world, number)]
    index = edge * world.objects + number
    end_wait(world, number, index, now)
    if world.copies[index].hold_time > 0:
        expires = parent.expires if world.honour_age else parent.expires + (now - parent.received)
        version = held_version(world, number, shield_index(world, number))
        store(world, edge, number, version, now, expires, True)
        world.copies[index].outdated = parent.outdated


def ask_shield(world: World, edge: int, number: int, now: float) -> bool:
    """An edge fetches. Returns whether the shield must start a fetch of its own."""
    parent = world.copies[shield_index(world, number)]
    charge(world, SHIELDED, number, now, 1.0)
    if now < parent.expires:
        _hand_down(world, edge, number, now)
        return False
    idle, parent.fetching = not parent.fetching, True
    return idle


def fill_shield(world: World, number: int, now: float, hold_time: float) -> None:
    """The shield's fetch has come back, and answers every edge that waits for it."""
    parent = world.copies[shield_index(world, number)]
    parent.version, parent.received, parent.outdated = latest_version(world, number), now, math.nan
    parent.expires = now + hold_time if hold_time > 0 else math.nan
    for edge in range(world.edges):
        if world.copies[edge * world.objects + number].fetching:
            _hand_down(world, edge, number, now)


def notify_tiers(world: World, number: int, version: int, now: float) -> None:
    """Copies older than `version` go. Others were fetched while the notification was on its way."""
    if world.notify_shield and held_version(world, number, shield_index(world, number)) < version:
        world.copies[shield_index(world, number)].expires = math.nan
    for edge in range(world.edges):
        if world.copies[edge * world.objects + number].version < version:
            drop(world, edge, number, now)


use_compiled(globals())
