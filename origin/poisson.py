"""A unit-rate Poisson process that can be read at any time or count, without drawing what lies between.

Events come in blocks of 65,536 whose length is Gamma distributed. A block is halved by Beta draws down to
leaves of 32, and a leaf is walked event by event. Every draw is a function of the event's index, so the
path is the same whoever reads it and in whatever order. A cursor remembers the last place read.
"""

from typing import Any

import numpy as np
from numba import njit

from freshcdn._origin.noise import gamma, subkey, symmetric_beta, uniform

_BLOCK = 65536
_LEAF = 32

CURSOR = np.dtype(
    [
        ("count", "i8"),
        ("last", "f8"),  # the time of event `count`
        ("next", "f8"),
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


@njit(cache=True)
def _set_keys(cursors: np.ndarray, key: int) -> None:
    for number in range(len(cursors)):
        cursors[number].key = subkey(key, number)


@njit(cache=True)
def _draw_next(cursor: Record) -> None:
    inside = _LEAF - 1 - cursor.count % _LEAF
    cursor.next = cursor.leaf_end
    if inside:  # the earliest of that many uniform points
        cursor.next -= (cursor.leaf_end - cursor.last) * uniform(cursor.key, cursor.count + 1, 0) ** (
            1 / inside
        )


@njit(cache=True)
def _step(cursor: Record) -> None:
    cursor.count += 1
    cursor.last = cursor.next
    _draw_next(cursor)


@njit(cache=True)
def _seek(cursor: Record, time: float, count: int) -> None:
    """Go to the start of the leaf that holds `time` or `count`. The other argument is -1."""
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
    cursor.count, cursor.last, cursor.leaf_end = first, start, end
    _draw_next(cursor)


@njit(cache=True)
def count_at(cursor: Record, time: float) -> int:
    """The number of events up to `time`."""
    if time <= 0:
        return 0
    if not cursor.last <= time < cursor.leaf_end:
        _seek(cursor, time, -1)
    while cursor.next <= time:
        _step(cursor)
    return cursor.count


@njit(cache=True)
def time_of(cursor: Record, count: int) -> float:
    """The time of event `count`, from 1."""
    if count <= 0:
        return 0.0
    before = count - 1
    if cursor.leaf_end == 0 or before < cursor.count or before // _LEAF != cursor.count // _LEAF:
        _seek(cursor, -1.0, before)
    while cursor.count < before:
        _step(cursor)
    return cursor.next
