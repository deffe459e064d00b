"""Which objects one logical edge holds, and until when. Their bodies are in the store."""

import heapq
from collections import OrderedDict
from collections.abc import Callable, Iterable
from math import inf
from typing import NamedTuple

from freshcdn._policies.eviction.key_queue import NO_KEY
from freshcdn._policies.eviction.places import Places
from freshcdn._policies.interface.model import Ints


class Copy(NamedTuple):
    version: int
    expires: float
    preloaded: bool = False
    """It was handed over at the start, so its body can be made on demand."""


class Copies:
    def __init__(
        self, places: Places | None, sizes: Ints, keep: float, on_drop: Callable[[int], None]
    ) -> None:
        """`places` is None without a capacity. An expired copy keeps its place for `keep` longer."""
        self.held: OrderedDict[int, Copy] = OrderedDict()
        """By object, in the order in which they came."""
        self.peak = 0
        self._places, self._sizes = places, sizes
        self._keep, self._on_drop = keep, on_drop
        self._expiries: list[tuple[float, int]] = []

    def resume(self, places: Places | None, copies: Iterable[tuple[int, Copy]]) -> None:
        """Start with the places that a burn-in left, and those of its copies that have one."""
        self._places = places
        for number, copy in copies:
            if places is None or places.holds(number):
                self._hold(number, copy)
        self.expire(0.0)

    def put(self, number: int, copy: Copy, now: float, used: bool) -> None:
        """Hold a copy, unless the eviction algorithm refuses it. It is `used` if a request brought it."""
        self.expire(now)
        if copy.expires + self._keep <= now:
            return self.drop(number)
        places, size = self._places, self._sizes.item(number)
        if places and number in self.held:
            places.renew(number, now, copy.expires)
            if used:
                places.use(number, now)
        elif places:
            if not places.admits(number, size, now):
                return
            while (victim := places.evict(size, now)) != NO_KEY:
                self.drop(int(victim))
            places.add(number, size, now, copy.expires)
        self._hold(number, copy)

    def _hold(self, number: int, copy: Copy) -> None:
        self.held[number] = copy
        self.peak = max(self.peak, len(self.held))
        if copy.expires + self._keep < inf:
            heapq.heappush(self._expiries, (copy.expires, number))
            if len(self._expiries) > 2 * len(self.held) + 64:
                self._expiries = sorted(
                    (held.expires, n) for n, held in self.held.items() if held.expires < inf
                )

    def touch(self, number: int, now: float) -> None:
        """A request has used this copy, if it is still here."""
        if self._places:
            self._places.use(number, now)

    def drop(self, number: int) -> None:
        if self.held.pop(number, None):
            if self._places:
                self._places.remove(number)
            self._on_drop(number)

    def expire(self, now: float) -> None:
        """Let expired copies leave, if the plan says that they do."""
        while self._expiries and self._expiries[0][0] + self._keep <= now:
            number = heapq.heappop(self._expiries)[1]
            if (copy := self.held.get(number)) and copy.expires + self._keep <= now:
                self.drop(number)
