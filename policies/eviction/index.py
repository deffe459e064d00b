"""Evicts the copy whose place is worth least, and refuses a newcomer that is worth less still.

The rent at which a copy of age a is just worth keeping is b·c_f − c_a·λ·b·(a + b·a²/2). A best hold time τ is
where that reaches 0, so τ stands in for λ and the costs. In fetches a second, for each unit of size:

    index(a) = b·(1 − (a + b·a²/2) / (τ + b·τ²/2)) / size

The policy gives τ, and b is learnt here. Koley and Singh (arXiv 2404.12468) take this view of the problem.
"""

from math import inf

import numpy as np

from freshcdn._policies.eviction.base import Eviction
from freshcdn._policies.eviction.key_queue import NO_KEY, lengthened
from freshcdn._policies.eviction.request_shares import RequestShares
from freshcdn._policies.interface.model import Floats, Ints
from freshcdn.core.compiled import use_compiled

_LOOKS_TO_ADMIT = 2
_LOOKS_TO_EVICT = 12
"""How many copies a decision looks at, besides the least known, so its time does not grow with the cache."""
_GAP_MEMORY = 1000


class Index(Eviction):
    shares: RequestShares
    gap: float
    """The mean seconds between the cache's requests."""
    latest: float
    held: Ints
    """The first `count` are the held keys, in no order. A hand goes round them."""
    count: int
    hand: int
    positions: Ints
    sizes: Floats
    stored: Floats
    hold_times: Floats
    least: int
    """The least valuable key that is known, and the one after it."""
    next_least: int

    def __init__(self, room: int) -> None:
        self.room = room
        self.shares = RequestShares()
        self.gap = self.latest = 0.0
        self.count = self.hand = 0
        self.least = self.next_least = NO_KEY
        self.held, self.positions = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self.sizes, self.stored, self.hold_times = np.zeros(0), np.zeros(0), np.zeros(0)

    def reserve(self, keys: int) -> None:
        self.shares.reserve(keys)
        self.held = lengthened(self.held, keys)
        self.positions = lengthened(self.positions, keys)
        self.sizes = lengthened(self.sizes, keys)
        self.stored = lengthened(self.stored, keys)
        self.hold_times = lengthened(self.hold_times, keys)

    def on_hit(self, key: int, now: float) -> None:
        if self.shares.requests:
            self.gap += (max(now - self.latest, 0.0) - self.gap) / min(self.shares.requests, _GAP_MEMORY)
        self.latest = now
        self.shares.count(key)

    def admit(self, key: int, size: int, now: float, full: bool) -> bool:
        self.on_hit(key, now)
        return not full or self.shares.share(key) / size > self._look(_LOOKS_TO_ADMIT, now)

    def on_insert(self, key: int, size: int, now: float) -> None:
        self.held[self.count] = key
        self.positions[key] = self.count
        self.count += 1
        self.sizes[key] = size

    def on_store(self, key: int, now: float, expires: float) -> None:
        self.stored[key] = now
        self.hold_times[key] = expires - now
        # What took a free place may be worth next to nothing, and the hand could be long in finding it.
        if self.least == NO_KEY or self._index(key, now) < self._index(self.least, now):
            self.next_least = self.least
            self.least = key

    def victim(self, now: float) -> int:
        self._look(_LOOKS_TO_EVICT, now)
        return self.least

    def on_remove(self, key: int) -> None:
        self.count -= 1
        last = self.held[self.count]
        self.held[self.positions[key]] = last
        self.positions[last] = self.positions[key]
        if key == self.next_least:
            self.next_least = NO_KEY
        if key == self.least:
            self.least = self.next_least
            self.next_least = NO_KEY

    def forget(self, key: int) -> None:
        self.shares.forget(key)

    def _look(self, looks: int, now: float) -> float:
        """Move the hand over so many copies. Returns the least index known."""
        lowest = inf if self.least == NO_KEY else self._index(self.least, now)
        second = inf
        for _ in range(min(looks, self.count)):
            self.hand = self.hand + 1 if self.hand + 1 < self.count else 0
            key = self.held[self.hand]
            index = self._index(key, now)
            if index < lowest:
                self.next_least, second = self.least, lowest
                self.least, lowest = key, index
            elif index < second and key != self.least:
                self.next_least, second = key, index
        return lowest

    def _index(self, key: int, now: float) -> float:
        """In fetches for each of the cache's requests. An expired copy's is 0."""
        age, hold_time = max(now - self.stored[key], 0.0), self.hold_times[key]
        if age >= hold_time:
            return 0.0
        share = self.shares.share(key)
        rate = share / max(self.gap, 1e-12)
        used = age * (2 + rate * age) / (hold_time * (2 + rate * hold_time)) if hold_time < inf else 0.0
        return share * (1 - used) / self.sizes[key]


use_compiled(globals())
