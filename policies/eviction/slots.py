"""Gives each key in the edge's memory the small number by which an eviction algorithm knows it."""

from collections import OrderedDict

from freshcdn._policies.eviction.base import Eviction
from freshcdn._policies.eviction.places import Places

_LEAST_SLOTS = 1024


class Slots:
    """A key that leaves keeps its number for a while, if the algorithm keeps a history of such keys."""

    def __init__(self, places: Places) -> None:
        self.held: dict[bytes, int] = {}
        self.keys: list[bytes] = []
        self.used: list[float] = []
        """By slot: its key while that is held, and when it was last used."""
        self._places = places
        self._free: list[int] = []
        self._remembers = type(places.eviction).forget is not Eviction.forget
        self._departed: OrderedDict[int, int] = OrderedDict()
        """By the key's hash, since long URLs would take memory that nothing counts."""

    def take(self, key: bytes) -> int:
        slot = self._departed.pop(hash(key), None)
        if slot is None:
            if not self._free:
                self._grow()
            slot = self._free.pop()
        self.held[key], self.keys[slot] = slot, key
        return slot

    def release(self, key: bytes) -> None:
        slot = self.held.pop(key)
        self.keys[slot] = b""
        if not self._remembers:
            return self._free.append(slot)
        self._departed[hash(key)] = slot
        while len(self._departed) > max(len(self.held), _LEAST_SLOTS):
            oldest = self._departed.popitem(last=False)[1]
            self._places.eviction.forget(oldest)
            self._free.append(oldest)

    def _grow(self) -> None:
        before = len(self.keys)
        more = max(before // 2, _LEAST_SLOTS)
        self._places.reserve(before + more)
        self.keys += [b""] * more
        self.used += [0.0] * more
        self._free += range(before + more - 1, before - 1, -1)
