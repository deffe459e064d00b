"""The tier in the process: least recently used, and bounded in bytes."""

from collections import OrderedDict

from freshcdn._proxy.counters import Counters
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.keys import Purge, target_of


class Memory:
    def __init__(self, limit: int, counters: Counters) -> None:
        self.entries: OrderedDict[bytes, Entry] = OrderedDict()
        """Oldest first. A reader moves what it uses to the end."""
        self.bytes = 0
        self.vary_markers = 0
        self._variants: dict[bytes, set[bytes]] = {}
        self._limit = limit
        self._counters = counters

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
            self._variants[target].remove(key)
            if not self._variants[target]:
                del self._variants[target]

    def purge(self, purge: Purge) -> None:
        if purge.by_prefix:
            keys = [key for key in self.entries if key.startswith(purge.target)]
        else:
            keys = [purge.target, *self._variants.get(purge.target, ())]
        for key in keys:
            self.remove(key)
