"""Things due at a later time: retries, signals and expiries."""

from freshcdn.simulator.compiled import compiled
from freshcdn.simulator.world import World


@compiled
def _place(world: World, position: int, time: float, copy: int, kind: int) -> None:
    entry = world.agenda[position]
    entry.time, entry.copy, entry.kind = time, copy, kind


@compiled
def schedule(world: World, time: float, copy: int, kind: int) -> None:
    """Add an entry, unless the copy has one of this kind: that one is earlier, and renews itself."""
    if world.copies[copy].queued[kind]:
        return
    world.copies[copy].queued[kind] = True
    position = world.state[0].entries
    world.state[0].entries += 1
    while position and world.agenda[(position - 1) // 2].time > time:
        world.agenda[position] = world.agenda[(position - 1) // 2]
        position = (position - 1) // 2
    _place(world, position, time, copy, kind)


@compiled
def take_earliest(world: World) -> tuple[float, int, int]:
    agenda = world.agenda
    time, copy, kind = agenda[0].time, agenda[0].copy, agenda[0].kind
    world.copies[copy].queued[kind] = False
    world.state[0].entries -= 1
    size = world.state[0].entries
    last, position = agenda[size], 0
    while 2 * position + 1 < size:
        child = 2 * position + 1
        if child + 1 < size and agenda[child + 1].time < agenda[child].time:
            child += 1
        if agenda[child].time >= last.time:
            break
        agenda[position] = agenda[child]
        position = child
    agenda[position] = last
    return time, copy, kind
