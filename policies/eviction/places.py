"""One cache's room: it keeps to the limits, and asks an algorithm whenever there is a choice."""

import numpy as np

from freshcdn._policies.eviction.base import Eviction
from freshcdn._policies.eviction.key_queue import NO_KEY, lengthened
from freshcdn._policies.interface.model import Ints
from freshcdn.core.compiled import use_compiled

UNLIMITED = 4_000_000_000_000_000_000


class Places:
    """To store an object that has no place: if it `admits` it, `evict` until `NO_KEY`, and then `add`."""

    eviction: Eviction
    most_objects: int
    most_bytes: int
    least_weight: int
    window: float
    """For how long a copy is still served after it expires."""
    epoch: float
    """Added to every time, so that the algorithm's clock goes on from one run to the next."""
    count: int
    bytes: int
    peak: int
    taken: Ints
    """For each key, its bytes + 1, or 0 if it has no place."""

    def __init__(self, eviction: Eviction, most_objects: int, most_bytes: int, window: float) -> None:
        """The algorithm's room is `most_bytes`, or `most_objects` if bytes are `UNLIMITED`."""
        self.eviction = eviction
        self.most_objects, self.most_bytes = most_objects, most_bytes
        # Under both limits a small object still uses up a place. The 10 keeps that within S3-FIFO's queue.
        self.least_weight = max(most_bytes // max(most_objects, 10), 1)
        self.window, self.epoch = window, 0.0
        self.count = self.bytes = self.peak = 0
        self.taken = np.zeros(0, np.int64)

    def reserve(self, keys: int) -> None:
        self.taken = lengthened(self.taken, keys)
        self.eviction.reserve(keys)

    def holds(self, key: int) -> bool:
        return self.taken[key] != 0

    def use(self, key: int, now: float) -> None:
        if self.taken[key]:
            self.eviction.on_hit(key, now + self.epoch)

    def admits(self, key: int, size: int, now: float) -> bool:
        if size > self.most_bytes or not self.most_objects:
            return False
        return self.eviction.admit(key, self._weight(size), now + self.epoch, self.is_full_for(size))

    def is_full_for(self, size: int) -> bool:
        return self.count >= self.most_objects or self.bytes + size > self.most_bytes

    def evict(self, size: int, now: float) -> int:
        """Take the place of one key and return it, or `NO_KEY` once so many more bytes fit."""
        if not self.is_full_for(size):
            return NO_KEY
        key = self.eviction.victim(now + self.epoch)
        self.remove(key)
        return key

    def add(self, key: int, size: int, now: float, expires: float) -> None:
        self.taken[key] = size + 1
        self.count += 1
        self.bytes += size
        self.peak = max(self.peak, self.count)
        self.eviction.on_insert(key, self._weight(size), now + self.epoch)
        self.renew(key, now, expires)

    def renew(self, key: int, now: float, expires: float) -> None:
        self.eviction.on_store(key, now + self.epoch, expires + self.window + self.epoch)

    def resize(self, key: int, size: int) -> None:
        """A new copy of a held object has another size. `evict` for 0 bytes if it grew."""
        self.bytes += size + 1 - self.taken[key]
        self.taken[key] = size + 1

    def remove(self, key: int) -> None:
        if self.taken[key]:
            self.count -= 1
            self.bytes -= self.taken[key] - 1
            self.taken[key] = 0
            self.eviction.on_remove(key)

    def rewind(self, seconds: float) -> None:
        """Begin another run, whose time 0 is so far into this one."""
        self.epoch += seconds
        self.peak = self.count

    def _weight(self, size: int) -> int:
        return 1 if self.most_bytes == UNLIMITED else max(size, self.least_weight)


use_compiled(globals())
