"""SIEVE (Zhang, Yang, Yue, Vigfusson and Rashmi, NSDI 2024).

A hand moves from old objects to new ones. It clears the mark of each that was used since it last passed,
and evicts the first that was not.
"""

import numpy as np

from freshcdn._policies.eviction.base import Eviction
from freshcdn._policies.eviction.key_queue import NO_KEY, KeyQueue, lengthened
from freshcdn._policies.interface.model import Bools
from freshcdn.core.compiled import use_compiled


class Sieve(Eviction):
    queue: KeyQueue
    visited: Bools
    hand: int

    def __init__(self, room: int) -> None:
        self.room = room
        self.queue = KeyQueue()
        self.visited = np.zeros(0, np.bool_)
        self.hand = NO_KEY

    def reserve(self, keys: int) -> None:
        self.queue.reserve(keys)
        self.visited = lengthened(self.visited, keys)

    def on_insert(self, key: int, size: int, now: float) -> None:
        self.queue.append(key)
        self.visited[key] = False

    def on_hit(self, key: int, now: float) -> None:
        self.visited[key] = True

    def victim(self, now: float) -> int:
        while True:
            if self.hand == NO_KEY:
                self.hand = self.queue.oldest
            if not self.visited[self.hand]:
                return self.hand
            self.visited[self.hand] = False
            self.hand = self.queue.newer(self.hand)

    def on_remove(self, key: int) -> None:
        if key == self.hand:
            self.hand = self.queue.newer(key)
        self.queue.remove(key)


use_compiled(globals())
