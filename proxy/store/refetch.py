"""Purge and refetch: what a purge took is fetched again, so that its next visitor does not wait."""

import asyncio
from collections import OrderedDict
from collections.abc import Awaitable, Callable
from itertools import count
from typing import NamedTuple

from freshcdn._proxy.rules.fields import Fields, Pair
from freshcdn._proxy.store.keys import Purge, target_of

AT_ONCE = 4
"""Fetches for each worker. A purge of a whole site must not flood the origin."""
_MAX_WAITING = 100_000


class Wanted(NamedTuple):
    """A response to fetch again: its key, the request fields that select it, and the tags that it had."""

    key: bytes
    fields: list[Pair]
    tags: frozenset[bytes] = frozenset()


class Refetches:
    def __init__(self) -> None:
        self._waiting: OrderedDict[bytes, Wanted] = OrderedDict()
        self._running: dict[int, Wanted] = {}
        self._numbers = count()
        self._more = asyncio.Event()

    def add(self, wanted: Wanted) -> None:
        if len(self._waiting) < _MAX_WAITING:
            self._waiting[wanted.key] = wanted
            self._more.set()

    def repeat(self, purge: Purge) -> None:
        """A purge voids the refetches under way that it covers, and finds nothing of them in memory."""
        for wanted in self._running.values():
            if purge.covers(wanted.key, wanted.tags):
                self.add(wanted)

    def includes(self, target: bytes) -> bool:
        return any(
            target_of(each.key) == target for each in (*self._waiting.values(), *self._running.values())
        )

    async def keep_fetching(self, fetch: Callable[[bytes, Fields], Awaitable[None]]) -> None:
        while True:
            await self._more.wait()
            if not self._waiting:
                self._more.clear()
                continue
            number = next(self._numbers)
            wanted = self._running[number] = self._waiting.popitem(last=False)[1]
            try:
                await fetch(target_of(wanted.key), Fields(wanted.fields))
            finally:
                del self._running[number]
