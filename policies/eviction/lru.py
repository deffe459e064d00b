"""Evicts the least recently used. The simplest algorithm, and the template for another."""

from freshcdn._policies.eviction.base import Eviction
from freshcdn._policies.eviction.key_queue import KeyQueue
from freshcdn.core.compiled import use_compiled


class Lru(Eviction):
    queue: KeyQueue

    def __init__(self, room: int) -> None:
        self.room = room
        self.queue = KeyQueue()

    def reserve(self, keys: int) -> None:
        self.queue.reserve(keys)

    def on_insert(self, key: int, size: int, now: float) -> None:
        self.queue.append(key)

    def on_hit(self, key: int, now: float) -> None:
        self.queue.move_to_end(key)

    def victim(self, now: float) -> int:
        return self.queue.oldest

    def on_remove(self, key: int) -> None:
        self.queue.remove(key)


use_compiled(globals())
