"""Things due at a later time: retries, signals and expiries."""

from freshcdn.core.compiled import use_compiled
from freshcdn.simulator.kernel.world import QueuedEvent, World


def _move_event(source: QueuedEvent, target: QueuedEvent) -> None:
    target.time, target.copy, target.kind = source.time, source.copy, source.kind


def schedule(world: World, time: float, copy: int, kind: int) -> None:
    """Add an entry, unless the copy has one of this kind: that one is earlier, and renews itself."""
    if world.copies[copy].queued & (1 << kind):
        return
    world.copies[copy].queued |= 1 << kind
    position = world.entries
    world.entries += 1
    while position and world.event_queue[(position - 1) // 2].time > time:
        _move_event(world.event_queue[(position - 1) // 2], world.event_queue[position])
        position = (position - 1) // 2
    entry = world.event_queue[position]
    entry.time, entry.copy, entry.kind = time, copy, kind


def remove_earliest(world: World) -> None:
    event_queue = world.event_queue
    world.copies[event_queue[0].copy].queued &= ~(1 << event_queue[0].kind)
    world.entries -= 1
    size = world.entries
    last = event_queue[size]
    position = 0
    while 2 * position + 1 < size:
        child = 2 * position + 1
        if child + 1 < size and event_queue[child + 1].time < event_queue[child].time:
            child += 1
        if event_queue[child].time >= last.time:
            break
        _move_event(event_queue[child], event_queue[position])
        position = child
    _move_event(last, event_queue[position])


use_compiled(globals())
