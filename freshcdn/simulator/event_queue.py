"""Things due at a later time: retries, signals and expiries."""

from freshcdn.simulator.compiled import compiled
from freshcdn.simulator.world import World


@compiled
def _place(world: World, position: int, time: float, copy: int, kind: int) -> None:
    entry = world.event_queue[position]
    entry.time, entry.copy, entry.kind = time, copy, kind


@compiled
def schedule(world: World, time: float, copy: int, kind: int) -> None:
    """Add an entry, unless the copy has one of this kind: that one is earlier, and renews itself."""
    if world.copies[copy].queued[kind]:
        return
    world.copies[copy].queued[kind] = True
    position = world.state[0].entries
    world.state[0].entries += 1
    while position and world.event_queue[(position - 1) // 2].time > time:
        world.event_queue[position] = world.event_queue[(position - 1) // 2]
        position = (position - 1) // 2
    _place(world, position, time, copy, kind)


@compiled
def take_earliest(world: World) -> tuple[float, int, int]:
    event_queue = world.event_queue
    time, copy, kind = event_queue[0].time, event_queue[0].copy, event_queue[0].kind
    world.copies[copy].queued[kind] = False
    world.state[0].entries -= 1
    size = world.state[0].entries
    last, position = event_queue[size], 0
    while 2 * position + 1 < size:
        child = 2 * position + 1
        if child + 1 < size and event_queue[child + 1].time < event_queue[child].time:
            child += 1
        if event_queue[child].time >= last.time:
            break
        event_queue[position] = event_queue[child]
        position = child
    event_queue[position] = last
    return time, copy, kind
