"""Purge and refetch: what a purge took is fetched again, so that its next visitor does not wait."""

import asyncio
from collections import OrderedDict
from collections.abc import Awaitable, Callable

from freshcdn._proxy.http.fields import Fields, Pair
from freshcdn._proxy.store.keys import target_of

AT_ONCE = 4
"""Fetches for each worker. A purge of a whole site must not flood the origin."""
_MAX_WAITING = 100_000

Fetch = Callable[[bytes, Fields], Awaitable[None]]


class Refetches:
    """The keys to fetch again, each with the request fields that select it."""

    def __init__(self) -> None:
        self._waiting: OrderedDict[bytes, list[Pair]] = OrderedDict()
        self._delayed: dict[bytes, list[Pair]] = {}
        self._more = asyncio.Event()

    def add(self, key: bytes, fields: list[Pair]) -> None:
        if len(self._waiting) < _MAX_WAITING:
            self._waiting[key] = fields
            self._more.set()

    def add_later(self, key: bytes, fields: list[Pair], seconds: float) -> None:
        if key not in self._delayed:
            self._delayed[key] = fields
            asyncio.get_running_loop().call_later(seconds, lambda: self.add(key, self._delayed.pop(key)))

    async def keep_fetching(self, fetch: Fetch) -> None:
        await asyncio.gather(*(self._fetch_in_turn(fetch) for _ in range(AT_ONCE)))

    async def _fetch_in_turn(self, fetch: Fetch) -> None:
        while await self._more.wait():
            if self._waiting:
                key, fields = self._waiting.popitem(last=False)
                await fetch(target_of(key), Fields(fields))
                await asyncio.sleep(0)  # a fetch that found nothing to do has let nobody else run
            else:
                self._more.clear()
