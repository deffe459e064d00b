"""The simulated shield: a row of copies after the edges', with no capacity, that edges reach at once."""

import math

from freshcdn.simulator.cache import drop, store, touch
from freshcdn.simulator.compiled import compiled, inlined
from freshcdn.simulator.counting import SHIELD, charge, end_wait
from freshcdn.simulator.versions import held_version, latest_version
from freshcdn.simulator.world import World


@inlined
def shield_index(world: World, number: int) -> int:
    return len(world.edges) * world.state[0].objects + number


@compiled
def _hand_down(world: World, edge: int, number: int, now: float) -> None:
    state, parent = world.state[0], world.copies[shield_index(world, number)]
    index = edge * state.objects + number
    end_wait(world, number, index, now)
    if world.copies[index].hold_time > 0:
        expires = parent.expires if state.honour_age else parent.expires + (now - parent.received)
        store(world, edge, index, held_version(world, number, shield_index(world, number)), now, expires)
        world.copies[index].outdated = parent.outdated
        if not math.isnan(expires):
            touch(world, edge, index, now)


@compiled
def ask_shield(world: World, edge: int, number: int, now: float) -> bool:
    """An edge fetches. Returns whether the shield must start a fetch of its own."""
    parent = world.copies[shield_index(world, number)]
    charge(world, SHIELD, number, now, 1.0)
    if now < parent.expires:
        _hand_down(world, edge, number, now)
        return False
    idle, parent.fetching = not parent.fetching, True
    return idle


@compiled
def fill_shield(world: World, number: int, now: float, hold_time: float) -> None:
    """The shield's fetch has come back, and answers every edge that waits for it."""
    parent = world.copies[shield_index(world, number)]
    parent.version, parent.received, parent.outdated = latest_version(world, number), now, math.nan
    parent.expires = now + hold_time if hold_time > 0 else math.nan
    for edge in range(len(world.edges)):
        if world.copies[edge * world.state[0].objects + number].fetching:
            _hand_down(world, edge, number, now)


@compiled
def notify_tiers(world: World, number: int, now: float) -> None:
    if world.state[0].notify_shield:
        world.copies[shield_index(world, number)].expires = math.nan
    for edge in range(len(world.edges)):
        drop(world, edge, edge * world.state[0].objects + number, now)
