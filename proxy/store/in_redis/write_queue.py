"""The changes to entries that Redis has yet to hear of. None stands for a deletion."""

from collections.abc import Callable, Iterator
from itertools import islice

from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.keys import Purge

_MAX_KEYS = 50_000


class WriteQueue:
    def __init__(self, room: int) -> None:
        """`room` is the most bytes of entries that may wait."""
        self.waiting: dict[bytes, Entry | None] = {}
        self.must_clear = False
        """Whether all of this edge's entries are to be deleted first."""
        self._sending: dict[bytes, Entry | None] = {}
        self._room, self._bytes = room, 0

    def __contains__(self, key: bytes) -> bool:
        return key in self.waiting or key in self._sending or self.must_clear

    def get(self, key: bytes) -> Entry | None:
        return self.waiting.get(key, self._sending.get(key))

    def entries(self) -> Iterator[Entry]:
        return filter(None, (*self.waiting.values(), *self._sending.values()))

    def add(self, key: bytes, entry: Entry | None) -> None:
        """With no room left, the old record is at least deleted."""
        self._take(key)
        size = entry.size if entry else 0
        if self._bytes and self._bytes + size > self._room:
            entry, size = None, 0
        if len(self.waiting) >= _MAX_KEYS:
            self.clear()
        self.waiting[key] = entry
        self._bytes += size

    def _take(self, key: bytes) -> Entry | None:
        entry = self.waiting.pop(key, None)
        self._bytes -= entry.size if entry else 0
        return entry

    def clear(self) -> None:
        self.waiting.clear()
        self._bytes, self.must_clear = 0, True

    def withdraw(self, purge: Purge, now: float) -> None:
        """Keep what a purge covers from being written after it, or after a soft one, written as fresh."""
        for queue in (self.waiting, self._sending):
            for key, entry in list(queue.items()):
                if entry is None or not purge.covers(key, entry.tags, entry.order):
                    continue
                if purge.soft:
                    entry.expire(now)
                elif queue is self.waiting:
                    self.add(key, None)  # the record that it was to replace may have other tags
                else:
                    queue[key] = None

    def batch(self, most: int, most_bytes: int, encode: Callable[[Entry], bytes]) -> list[bytes]:
        """The next keys, each followed by its record. `sent` or `lost` must follow."""
        pairs: list[bytes] = []
        for key in list(islice(self.waiting, most)):
            entry = self._sending[key] = self._take(key)
            pairs += key, encode(entry) if entry else b""
            most_bytes -= len(pairs[-1])
            if most_bytes < 0:
                break
        return pairs

    def sent(self, done: int) -> None:
        """Redis got through so many of the batch, and the rest wait again."""
        batch, self._sending = self._sending, {}
        for key, entry in islice(batch.items(), done, None):
            if key not in self.waiting:
                self.add(key, entry)

    def lost(self) -> None:
        """Redis may still hold what the batch was to replace. Deleting cannot fail for want of memory."""
        batch, self._sending = self._sending, {}
        for key in batch:
            self.waiting.setdefault(key, None)
