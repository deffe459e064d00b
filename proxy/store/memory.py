"""The tier in the process: bounded in bytes, with any eviction algorithm."""

from collections.abc import Callable, Iterable
from math import inf
from time import time

from freshcdn._policies.eviction.algorithms import algorithm_named
from freshcdn._policies.eviction.key_queue import NO_KEY
from freshcdn._policies.eviction.places import UNLIMITED, Places
from freshcdn._policies.eviction.plugin import PluginAlgorithm
from freshcdn._policies.eviction.slots import Slots
from freshcdn._proxy.counters import Counters
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.keys import Purge, target_of

_SIMILAR = 2
"""A new copy keeps the old one's place and history if their sizes are within this factor."""


class Memory:
    def __init__(self, limit: int, counters: Counters, eviction: str = "lru") -> None:
        self.entries: dict[bytes, Entry] = {}
        """A reader calls `touch` for what it uses."""
        self.vary_markers = 0
        self._variants: dict[bytes, set[bytes]] = {}
        self._tagged: dict[bytes, set[bytes]] = {}
        self._algorithm = algorithm_named(eviction)
        self._places = Places(self._algorithm(limit), UNLIMITED, limit, 0.0)
        self._slots = Slots(self._places)
        self._slot_of, self._used, self._use = self._slots.held.get, self._slots.used, self._places.use
        self._counters = counters

    def end_on_faults(self, fail: Callable[[BaseException], None]) -> None:
        """Once a plug-in has raised an exception, its idea of what is held cannot be trusted."""
        if isinstance(self._algorithm, PluginAlgorithm):
            self._algorithm.on_fault = fail

    def touch(self, key: bytes, now: float) -> None:
        """A request has used this entry, if it is still here. `now` is wall time."""
        slot = self._slot_of(key)
        if slot is not None:
            self._used[slot] = now
            self._use(slot, now)

    def put(self, key: bytes, entry: Entry) -> None:
        """The algorithm may refuse it."""
        now, size, places = time(), entry.size + len(key), self._places
        expires = (
            inf if entry.is_marker else entry.born + entry.lifetime + entry.control.stale_while_revalidate
        )
        held = self.entries.get(key)
        if held is not None and held.size / _SIMILAR < entry.size < held.size * _SIMILAR:
            slot = self._slots.held[key]
            self._unlist(key)
            self._list(key, entry)
            self.touch(key, now)
            places.resize(slot, size)
            places.renew(slot, now, expires)
            return self._make_room(0, now)
        self.remove(key)
        slot = self._slots.take(key)
        if not places.admits(slot, size, now):
            return self._slots.release(key)
        self._make_room(size, now)
        places.add(slot, size, now, expires)
        self._used[slot] = now
        self._list(key, entry)

    def _make_room(self, size: int, now: float) -> None:
        while (slot := self._places.evict(size, now)) != NO_KEY:
            self.remove(self._slots.keys[slot])
            self._counters.evictions += 1

    def remove(self, key: bytes) -> None:
        if key in self.entries:
            self._unlist(key)
            self._places.remove(self._slots.held[key])
            self._slots.release(key)

    def _list(self, key: bytes, entry: Entry) -> None:
        self.entries[key] = entry
        self.vary_markers += entry.is_marker
        if (target := target_of(key)) != key:
            self._variants.setdefault(target, set()).add(key)
        for tag in entry.tags:
            self._tagged.setdefault(tag, set()).add(key)

    def _unlist(self, key: bytes) -> None:
        entry = self.entries.pop(key)
        self.vary_markers -= entry.is_marker
        if (target := target_of(key)) != key:
            _strike(self._variants, target, key)
        for tag in entry.tags:
            _strike(self._tagged, tag, key)

    def covered_by(self, purge: Purge) -> list[tuple[bytes, Entry]]:
        """For a prefix, the most recently used come first."""
        keys: Iterable[bytes]
        if purge.tag:
            keys = self._tagged.get(purge.tag, ())
        elif purge.by_prefix:
            keys = [key for key in self.entries if key.startswith(purge.target)]
            keys = sorted(keys, key=lambda key: -self._used[self._slots.held[key]])
        else:
            keys = purge.target, *self._variants.get(purge.target, ())
        return [(key, self.entries[key]) for key in keys if key in self.entries]

    @property
    def bytes(self) -> int:
        return int(self._places.bytes)


def _strike(index: dict[bytes, set[bytes]], name: bytes, key: bytes) -> None:
    index[name].remove(key)
    if not index[name]:
        del index[name]
