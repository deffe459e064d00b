"""The tier in the process: least recently used, and bounded in bytes."""

from collections import OrderedDict
from collections.abc import Iterable

from freshcdn._proxy.counters import Counters
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.keys import Purge, target_of


class Memory:
    def __init__(self, limit: int, counters: Counters) -> None:
        self.entries: OrderedDict[bytes, Entry] = OrderedDict()
        """A reader calls `touch` for what it uses."""
        self.bytes = 0
        self.vary_markers = 0
        self._variants: dict[bytes, set[bytes]] = {}
        self._tagged: dict[bytes, set[bytes]] = {}
        self._limit = limit
        self._counters = counters

    def touch(self, key: bytes, now: float) -> None:
        """A request has used this entry, if it is still here. `now` is wall time."""
        if key in self.entries:
            self.entries.move_to_end(key)

    def put(self, key: bytes, entry: Entry) -> None:
        self.remove(key)
        size = entry.size + len(key)
        if size > self._limit:
            return
        self.entries[key] = entry
        self.bytes += size
        self.vary_markers += not entry.status
        if (target := target_of(key)) != key:
            self._variants.setdefault(target, set()).add(key)
        for tag in entry.tags:
            self._tagged.setdefault(tag, set()).add(key)
        while self.bytes > self._limit:
            self.remove(next(iter(self.entries)))
            self._counters.evictions += 1

    def remove(self, key: bytes) -> None:
        entry = self.entries.pop(key, None)
        if entry is None:
            return
        self.bytes -= entry.size + len(key)
        self.vary_markers -= not entry.status
        if (target := target_of(key)) != key:
            _unlist(self._variants, target, key)
        for tag in entry.tags:
            _unlist(self._tagged, tag, key)

    def covered_by(self, purge: Purge) -> list[tuple[bytes, Entry]]:
        """For a prefix, the most recently used come first."""
        keys: Iterable[bytes]
        if purge.tag:
            keys = self._tagged.get(purge.tag, ())
        elif purge.by_prefix:
            keys = (key for key in reversed(self.entries) if key.startswith(purge.target))
        else:
            keys = purge.target, *self._variants.get(purge.target, ())
        return [(key, self.entries[key]) for key in keys if key in self.entries]


def _unlist(index: dict[bytes, set[bytes]], name: bytes, key: bytes) -> None:
    index[name].remove(key)
    if not index[name]:
        del index[name]
