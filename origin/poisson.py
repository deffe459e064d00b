"""A unit-rate Poisson process that can be read at any time or count, without drawing what lies between.

Events come in blocks of 65,536 whose length is Gamma distributed. A block is halved by Beta draws down to
leaves of 128, and within a leaf the events are uniform, on a grid of 2³⁰ ticks. Every draw is a function
of the event's index, so the path is the same whoever reads it and in whatever order. A cursor remembers
the last place read.
"""

import math
from typing import Any

import numpy as np

from freshcdn._origin.noise import gamma, small_draw, subkey, symmetric_beta
from freshcdn._policies.runtime.jit import cached_jit

_BLOCK = 65536
_LEAF = 128
_TICKS = 2**30

CURSOR = np.dtype(
    [
        ("count", "i8"),
        ("last", "f8"),  # the count holds from `last` until `next`
        ("next", "f8"),
        ("following", "i8"),  # the tick of `next`
        ("leaf", "i8"),  # the count at the leaf's start
        ("leaf_start", "f8"),
        ("leaf_end", "f8"),
        ("key", "i8"),
        ("block", "i8"),
        ("block_start", "f8"),
        ("block_end", "f8"),
    ]
)
Record = Any
"""One element of a structured array, whose fields are attributes inside compiled code."""


def new_cursors(key: int, count: int) -> np.ndarray:
    """Cursors on `count` independent processes."""
    cursors = np.zeros(count, CURSOR)
    _set_keys(cursors, key)
    return cursors


@cached_jit()
def _set_keys(cursors: np.ndarray, key: int) -> None:
    for number in range(len(cursors)):
        cursors[number].key = subkey(key, number)


@cached_jit()
def _scan(cursor: Record, tick: int) -> None:
    """Move to a tick of the leaf, by looking at all its events. The loop compiles to vector instructions."""
    word = subkey(cursor.key, -cursor.leaf - 1)
    low, high, limit = np.uint32(word & 0xFFFFFFFF), np.uint32((word >> 32) & 0xFFFFFFFF), np.int32(tick)
    passed, following = np.int32(0), np.int32(_TICKS)
    for index in range(_LEAF):
        # The event with index 0 is the leaf's start, which the leaf before has counted.
        event = np.int32(_TICKS) if index == 0 else np.int32(small_draw(low, high, np.uint32(index)))
        passed = np.int32(passed + (event <= limit))
        following = min(following, event if event > limit else np.int32(_TICKS))
    cursor.count, cursor.following = cursor.leaf + passed, following
    cursor.last, cursor.next = _tick_time(cursor, tick), _tick_time(cursor, cursor.following)


@cached_jit()
def _tick_time(cursor: Record, tick: int) -> float:
    share = min(max((tick + 0.5) / _TICKS, 0.0), 1.0)
    return cursor.leaf_start * (1 - share) + cursor.leaf_end * share


@cached_jit()
def _seek(cursor: Record, time: float, count: int) -> None:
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


@cached_jit(forceinline=True)
def count_at(cursor: Record, time: float) -> int:
    """The number of events up to `time`."""
    if time <= 0:
        return 0
    if not cursor.last <= time < cursor.next:
        if not cursor.leaf_start <= time < cursor.leaf_end:
            _seek(cursor, time, -1)
        share = (time - cursor.leaf_start) / (cursor.leaf_end - cursor.leaf_start)
        _scan(cursor, math.floor(share * _TICKS - 0.5))
    return cursor.count


@cached_jit()
def time_of(cursor: Record, count: int) -> float:
    """The time of event `count`, from 1."""
    if count <= 0:
        return 0.0
    if cursor.leaf_end == 0 or not cursor.count < count <= cursor.leaf + _LEAF:
        _seek(cursor, -1.0, count - 1)
        _scan(cursor, -1)
    while cursor.count + 1 < count:
        _scan(cursor, cursor.following)
    # Two events on one tick are passed together.
    return cursor.next if cursor.count < count else cursor.last
