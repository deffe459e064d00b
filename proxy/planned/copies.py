"""Which objects one logical edge holds, and until when. Their bodies are in the store."""

import heapq
from collections import OrderedDict
from collections.abc import Callable
from math import inf
from typing import NamedTuple


class Copy(NamedTuple):
    version: int
    expires: float
    preloaded: bool = False
    """It was handed over at the start, so its body can be made on demand."""


class Copies:
    def __init__(self, capacity: int | None, keep: float, on_drop: Callable[[int], None]) -> None:
        """An expired copy keeps its place for `keep` longer."""
        self.held: OrderedDict[int, Copy] = OrderedDict()
        """By object, least recently used first."""
        self.peak = 0
        self._capacity = inf if capacity is None else capacity
        self._keep, self._on_drop = keep, on_drop
        self._expiries: list[tuple[float, int]] = []

    def put(self, number: int, copy: Copy, now: float, used: bool) -> None:
        """A copy that replaces a held one keeps its place in the order, unless it was `used`."""
        self.expire(now)
        if copy.expires + self._keep <= now:
            return self.drop(number)
        self.held[number] = copy
        if used:
            self.held.move_to_end(number)
        while len(self.held) > self._capacity:
            self.drop(next(iter(self.held)))
        self.peak = max(self.peak, len(self.held))
        if copy.expires + self._keep < inf:
            heapq.heappush(self._expiries, (copy.expires, number))
            if len(self._expiries) > 2 * len(self.held) + 64:
                self._expiries = sorted(
                    (held.expires, n) for n, held in self.held.items() if held.expires < inf
                )

    def touch(self, number: int, now: float) -> None:
        """A request has used this copy, if it is still here."""
        if number in self.held:
            self.held.move_to_end(number)

    def drop(self, number: int) -> None:
        if self.held.pop(number, None):
            self._on_drop(number)

    def expire(self, now: float) -> None:
        """Let expired copies leave, if the plan says that they do."""
        while self._expiries and self._expiries[0][0] + self._keep <= now:
            number = heapq.heappop(self._expiries)[1]
            if (copy := self.held.get(number)) and copy.expires + self._keep <= now:
                self.drop(number)
