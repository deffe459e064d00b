"""Evicts the object used least often since it took its place, and of those the least recently used."""

import numpy as np

from freshcdn._policies.eviction.base import Eviction
from freshcdn._policies.eviction.key_queue import NO_KEY, KeyQueue, lengthened
from freshcdn._policies.interface.model import Ints
from freshcdn.core.compiled import use_compiled


class Lfu(Eviction):
    """The queue stays sorted by uses. A use moves a key to the end of the next run, which needs no search."""

    queue: KeyQueue
    uses: Ints
    last_with: dict[int, int]
    """For each number of uses, the last key of that run."""

    def __init__(self, room: int) -> None:
        self.room = room
        self.queue = KeyQueue()
        self.uses = np.zeros(0, np.int64)
        self.last_with = {}

    def reserve(self, keys: int) -> None:
        self.queue.reserve(keys)
        self.uses = lengthened(self.uses, keys)

    def on_insert(self, key: int, size: int, now: float) -> None:
        self._join_run(key, 1, NO_KEY)

    def on_hit(self, key: int, now: float) -> None:
        uses, older = self.uses[key], self.queue.older(key)
        self.on_remove(key)
        self._join_run(key, uses + 1, self.last_with.get(uses, older))

    def _join_run(self, key: int, uses: int, before_run: int) -> None:
        self.queue.insert_after(self.last_with.get(uses, before_run), key)
        self.uses[key] = uses
        self.last_with[uses] = key

    def victim(self, now: float) -> int:
        return self.queue.oldest

    def on_remove(self, key: int) -> None:
        uses, older = self.uses[key], self.queue.older(key)
        if self.last_with[uses] == key:
            if older != NO_KEY and self.uses[older] == uses:
                self.last_with[uses] = older
            else:
                del self.last_with[uses]
        self.queue.remove(key)


use_compiled(globals())
