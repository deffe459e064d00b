"""Time travel. A record in Redis keeps its true age, and its reader adds the advances since its fetch."""

import struct
from bisect import bisect_right
from math import inf
from typing import NamedTuple

from freshcdn._proxy.store.entry import Entry

_PACKED = struct.Struct("<dd")


class Advance(NamedTuple):
    """What was asked for before the wall time `at` is `seconds` older."""

    at: float
    seconds: float

    def packed(self) -> bytes:
        return _PACKED.pack(*self)

    def age(self, entry: Entry) -> None:
        if entry.order < self.at:
            entry.born -= self.seconds
            entry.wire_until = -inf


def unpacked(advances: bytes) -> list[Advance]:
    return [Advance(*each) for each in _PACKED.iter_unpack(advances)]


class Advances:
    """Those that one worker has applied."""

    def __init__(self) -> None:
        self._applied: list[Advance] = []

    def add(self, advance: Advance) -> bool:
        """False if it is known already, as it comes both from the admin port and from Redis."""
        place = bisect_right(self._applied, advance)
        if place and self._applied[place - 1] == advance:
            return False
        self._applied.insert(place, advance)
        return True

    def since(self, order: float) -> float:
        """The seconds by which a response that was asked for at that time has been aged."""
        if not self._applied:
            return 0
        return sum(each.seconds for each in self._applied[bisect_right(self._applied, (order, inf)) :])
