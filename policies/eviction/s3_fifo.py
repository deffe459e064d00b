"""S3-FIFO (Yang, Zhang, Qiu, Yue and Rashmi, SOSP 2023), with the constants and first filling of libCacheSim.

Newcomers wait in a small queue. Those used twice there move to the main queue, where each use buys another
round. The rest leave a ghost, and go straight to the main queue if they return while it lasts.
"""

import numpy as np

from freshcdn._policies.eviction.base import Eviction
from freshcdn._policies.eviction.key_queue import NO_KEY, KeyQueue, lengthened
from freshcdn._policies.interface.model import Ints
from freshcdn.core.compiled import use_compiled

_USES_TO_STAY = 2
_MOST_USES = 3


class _Fifo:
    limit: int
    filled: int
    queue: KeyQueue
    sizes: Ints
    """0 for a key that is not here."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.filled = 0
        self.queue = KeyQueue()
        self.sizes = np.zeros(0, np.int64)

    def reserve(self, keys: int) -> None:
        self.queue.reserve(keys)
        self.sizes = lengthened(self.sizes, keys)

    def add(self, key: int, size: int) -> None:
        self.queue.append(key)
        self.sizes[key] = size
        self.filled += size

    def discard(self, key: int) -> int:
        """Returns its size, or 0 if it was not here."""
        size = self.sizes[key]
        if size:
            self.queue.remove(key)
            self.sizes[key] = 0
            self.filled -= size
        return size


class S3Fifo(Eviction):
    small: _Fifo
    main: _Fifo
    ghosts: _Fifo
    uses: Ints
    returning: int
    """The key that was last admitted, if it had a ghost."""
    has_evicted: bool

    def __init__(self, room: int) -> None:
        self.room = room
        self.small = _Fifo(max(room // 10, 1))
        self.main = _Fifo(room - self.small.limit)
        self.ghosts = _Fifo(9 * room // 10)
        self.uses = np.zeros(0, np.int64)
        self.returning = NO_KEY
        self.has_evicted = False

    def reserve(self, keys: int) -> None:
        self.small.reserve(keys)
        self.main.reserve(keys)
        self.ghosts.reserve(keys)
        self.uses = lengthened(self.uses, keys)

    def admit(self, key: int, size: int, now: float, full: bool) -> bool:
        # The ghost is taken here, since making room could push it out.
        self.returning = key if self.ghosts.discard(key) else NO_KEY
        return size <= self.small.limit

    def on_insert(self, key: int, size: int, now: float) -> None:
        self.uses[key] = 0
        if key == self.returning or (not self.has_evicted and self.small.filled >= self.small.limit):
            self.main.add(key, size)
        else:
            self.small.add(key, size)

    def on_hit(self, key: int, now: float) -> None:
        if self.uses[key] < _MOST_USES:
            self.uses[key] += 1

    def victim(self, now: float) -> int:
        self.has_evicted = True
        if self.main.filled <= self.main.limit:
            while self.small.filled:
                key = self.small.queue.oldest
                if self.uses[key] < _USES_TO_STAY:
                    self._leave_ghost(key, self.small.sizes[key])
                    return key
                self.uses[key] = 0
                self.main.add(key, self.small.discard(key))
        while self.uses[self.main.queue.oldest]:
            self.uses[self.main.queue.oldest] -= 1
            self.main.queue.move_to_end(self.main.queue.oldest)
        return self.main.queue.oldest

    def _leave_ghost(self, key: int, size: int) -> None:
        self.ghosts.add(key, size)
        while self.ghosts.filled > self.ghosts.limit:
            self.ghosts.discard(self.ghosts.queue.oldest)

    def on_remove(self, key: int) -> None:
        if not self.small.discard(key):
            self.main.discard(key)

    def forget(self, key: int) -> None:
        self.ghosts.discard(key)


use_compiled(globals())
