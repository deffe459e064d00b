"""A unit-rate Poisson process that can be read at any time or count, without drawing what lies between.

Events come in blocks of 65,536 whose length is Gamma distributed. A block is halved by Beta draws down to
leaves of 128, and within a leaf the events are uniform, on a grid of 2³⁰ ticks. Every draw is a function
of the event's index, so the path is the same whoever reads it and in whatever order. A cursor remembers
the last place read.
"""

import math
from bisect import bisect_right
from functools import lru_cache
from typing import Any

import numpy as np

from freshcdn._origin.noise import gamma, small_draw, subkey, symmetric_beta
from freshcdn.core.compiled import (
    IN_C,
    Int32,
    Rows,
    UInt32,
    UInt64,
    record,
    rows,
    uint32,
    uint64,
    use_compiled,
    vectorised,
)

_BLOCK = 65536
_LEAF = 128
_TICKS = 2**30


@record
class Cursor:
    """A new one is all zeros but for its key."""

    count: int
    last: float
    """The times of event `count`, and of the one after it."""
    next: float
    following: int
    """The tick of `next`."""
    leaf: int
    """The count at the leaf's start."""
    leaf_start: float
    leaf_end: float
    key: int
    block: int
    block_start: float
    block_end: float


def _scan(cursor: Cursor, tick: int) -> None:
    """Move to a tick of the leaf. The event with index 0 is its start, which the leaf before has counted."""
    if IN_C:
        _look_at_each(cursor, tick)
    else:
        events = _sorted_events(cursor.key, cursor.leaf)
        passed = bisect_right(events, tick, hi=_LEAF - 1)
        _stand(cursor, passed, events[passed - 1], events[passed])


def _stand(cursor: Cursor, passed: int, preceding: int, following: int) -> None:
    cursor.count, cursor.following = cursor.leaf + passed, following
    cursor.last = _tick_time(cursor, preceding) if passed else cursor.leaf_start
    cursor.next = _tick_time(cursor, following)


def _leaf_key(key: int, leaf: int) -> UInt64:
    return uint64(subkey(key, -leaf - 1))


@vectorised
def _look_at_each(cursor: Cursor, tick: Int32) -> None:
    """In vector instructions this is quicker than to keep the events in memory."""
    word = _leaf_key(cursor.key, cursor.leaf)
    low, high = uint32(word), uint32(word >> 32)
    after = uint32(tick + 1)
    passed: UInt32 = 0
    nearest: UInt32 = _TICKS
    farthest: UInt32 = 0
    index: UInt32
    for index in range(_LEAF):
        event: UInt32 = small_draw(low, high, index)
        event = event if index else _TICKS
        # For an event that has passed this wraps around, so the latest of those seems farthest.
        ahead = uint32(event - after)
        passed += ahead >> 31
        nearest, farthest = min(nearest, ahead), max(farthest, ahead)
    _stand(cursor, passed, uint32(after + farthest), after + nearest)


@lru_cache(4096)
def _sorted_events(key: int, leaf: int) -> list[int]:
    """In Python, looking at each event would take most of a simulation's time."""
    word = _leaf_key(key, leaf)
    indices: Any = np.arange(1, _LEAF, dtype=np.uint32)
    return [*np.sort(small_draw(uint32(word), uint32(word >> 32), indices)).tolist(), _TICKS]


def _tick_time(cursor: Cursor, tick: int) -> float:
    share = min(max((tick + 0.5) / _TICKS, 0.0), 1.0)
    return cursor.leaf_start * (1 - share) + cursor.leaf_end * share


def _seek(cursor: Cursor, time: float, count: int) -> None:
    """Find the leaf that holds `time` or `count`. The other argument is -1."""
    if cursor.block_end == 0 or (time < cursor.block_start and count < cursor.block * _BLOCK):
        cursor.block, cursor.block_start = 0, 0.0
        cursor.block_end = gamma(_BLOCK, cursor.key, 0)
    while time >= cursor.block_end or count >= (cursor.block + 1) * _BLOCK:
        cursor.block += 1
        cursor.block_start = cursor.block_end
        cursor.block_end += gamma(_BLOCK, cursor.key, cursor.block)
    first, span, start, end = cursor.block * _BLOCK, _BLOCK, cursor.block_start, cursor.block_end
    while span > _LEAF:
        span //= 2
        middle = start + (end - start) * symmetric_beta(span, cursor.key, first + span)
        if time >= middle or count >= first + span:
            first, start = first + span, middle
        else:
            end = middle
    cursor.leaf, cursor.leaf_start, cursor.leaf_end = first, start, end


def _approach(cursor: Cursor, count: int) -> None:
    """Move on within the leaf to either side of event `count`, by interpolation search."""
    low, low_count = cursor.following, cursor.count + 1
    high, high_count = _TICKS, cursor.leaf + _LEAF
    while low < high and not count - 1 <= cursor.count <= count:
        tick = low + (high - low) * (count - 1 - low_count) // (high_count - low_count)
        _scan(cursor, tick)
        if cursor.count < count:
            low, low_count = cursor.following, cursor.count + 1
        else:
            high, high_count = tick, cursor.count


def count_at(cursor: Cursor, time: float) -> int:
    """The number of events up to `time`."""
    if time <= 0:
        return 0
    if not cursor.last <= time < cursor.next:
        if not cursor.leaf_start <= time < cursor.leaf_end:
            _seek(cursor, time, -1)
        share = (time - cursor.leaf_start) / (cursor.leaf_end - cursor.leaf_start)
        _scan(cursor, math.floor(share * _TICKS - 0.5))
    return cursor.count


def time_of(cursor: Cursor, count: int) -> float:
    """The time of event `count`, from 1."""
    if count <= 0:
        return 0.0
    if count == cursor.count:
        return cursor.last
    if cursor.leaf_end == 0 or not cursor.leaf < count <= cursor.leaf + _LEAF:
        _seek(cursor, -1.0, count - 1)
        _scan(cursor, -1)
    elif count < cursor.count:
        _scan(cursor, -1)
    _approach(cursor, count)
    # Two events on one tick are passed together.
    return cursor.next if cursor.count < count else cursor.last


class Processes:
    """Independent processes, by number, each with its cursor."""

    cursors: Rows[Cursor]
    _records: np.ndarray

    def __init__(self, key: int, records: np.ndarray) -> None:
        self._records, self.cursors = records, rows(Cursor, records)
        for number in range(len(records)):
            self.cursors[number].key = subkey(key, number)

    def count(self, number: int, time: float) -> int:
        return count_at(self.cursors[number], time)

    def time(self, number: int, count: int) -> float:
        return time_of(self.cursors[number], count)


use_compiled(globals())
