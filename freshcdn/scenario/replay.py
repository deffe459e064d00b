"""What a replay needs of a trace: its writes by object, and on sockets some time between tied events."""

from collections.abc import Iterable, Iterator

import numpy as np

from freshcdn._loadgen.arrivals import Arrivals, in_time_order, joined
from freshcdn._origin.updates import RecordedUpdates
from freshcdn.scenario.workload import Workload

TIE_SECONDS = 0.1
"""Wall seconds between a read and a write that share their time: as long as a valid run may take over one."""


def recorded_writes(chunks: Iterable[Arrivals], objects: int) -> RecordedUpdates:
    writes = [(chunk.time[chunk.write], chunk.number[chunk.write]) for chunk in chunks]
    times, numbers = (np.concatenate(column) for column in zip(*writes, strict=True))
    return RecordedUpdates(times, numbers, objects)


def wall_schedule(workload: Workload, speed: float) -> Iterator[Arrivals]:
    """The workload's events as the sockets play them."""
    if not workload.recorded_updates:
        return workload.arrivals()
    return untied(workload.arrivals(), speed, workload.duration)


def untied(chunks: Iterable[Arrivals], speed: float, end: float) -> Iterator[Arrivals]:
    """Move apart an object's reads and writes of one time, in their file order. No other event moves.

    The origin publishes by its own clock, so only time can order a read and a write. A group of tied
    events spreads over at most half the gap to the next. One at the very end is first moved back.
    """
    rest, before = None, 0.0
    for chunk in chunks:
        events = chunk if rest is None else joined(rest, chunk)
        if not len(events.time):
            continue
        cut = int(events.time.searchsorted(events.time[-1]))  # the last group may go on in the next chunk
        rest = events.only(slice(cut, None))
        if cut:
            before = events.time[cut - 1]
            yield _spread(events.only(slice(cut)), rest.time[0], TIE_SECONDS * speed)
    if rest is not None:
        turns, gap = _turns(rest).max(), rest.time[0] - before
        if turns and end - rest.time[0] < gap / 2:
            rest = rest._replace(time=rest.time - min(gap / 2, 2 * TIE_SECONDS * speed * (turns + 1)))
        yield _spread(rest, end, TIE_SECONDS * speed)


def _turns(events: Arrivals) -> np.ndarray:
    """For each event, how often its object has turned between reading and writing at that time."""
    order = np.lexsort((events.number, events.time))
    time, number, write = events.time[order], events.number[order], events.write[order]
    opens = np.append(True, (time[1:] != time[:-1]) | (number[1:] != number[:-1]))
    turned = np.append(0, write[1:] != write[:-1]).cumsum()
    turns = np.empty(len(order), np.int64)
    turns[order] = turned - np.maximum.accumulate(np.where(opens, turned, 0))
    return turns


def _spread(events: Arrivals, following: float, step: float) -> Arrivals:
    turns = _turns(events)
    if not turns.any():
        return events
    times, starts, group = np.unique(events.time, return_index=True, return_inverse=True)
    room = np.diff(times, append=following) / 2
    steps = np.minimum(step, room / (np.maximum.reduceat(turns, starts) + 1))
    return in_time_order(events._replace(time=events.time + turns * steps[group]))
