"""Memory and Redis as one store, which a purge empties even of what is still on its way in."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Container
from time import monotonic, time

from freshcdn._proxy.counters import Counters
from freshcdn._proxy.rules.fields import Fields
from freshcdn._proxy.rules.normalising import IgnoredParameters
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.keys import Purge, target_of
from freshcdn._proxy.store.lease import Lease
from freshcdn._proxy.store.memory import Memory
from freshcdn._proxy.store.redis_tier import RedisTier
from freshcdn._proxy.store.refetch import AT_ONCE, Refetches, Wanted

_SPREAD_SECONDS = 2
"""How long a purge is given to reach the other edges."""


class Store:
    def __init__(self, settings: EdgeSettings, space: str, counters: Counters) -> None:
        self.memory = Memory(settings.memory_bytes, counters)
        self.redis = RedisTier(settings, space, counters, self.purge_here)
        self.on_purge: Callable[[Purge], None] = lambda purge: None
        names = settings.ignore_parameters
        self.ignored_parameters = IgnoredParameters(names) if names else None
        self._leases: dict[bytes, set[Lease]] = {}
        self._recent: deque[tuple[float, Purge]] = deque(maxlen=1000)
        self._refetches = Refetches()
        self._counters = counters

    def lease(self, key: bytes, asked: Fields | None = None) -> Lease:
        """`asked` is the request's fields. Without them, what it brings cannot be refetched."""
        return Lease(target_of(key), asked, self._leases)

    def admits(self, key: bytes, entry: Entry, lease: Lease) -> bool:
        """Whether a response fetched under a lease may be kept, which it may not if a purge overtook it."""
        lease.mark(entry)
        from_a_cache = b"; hit" in entry.trail or b"; collapsed" in entry.trail
        return lease.spares(entry) and not (from_a_cache and self.just_purged(key, entry.tags))

    def put(self, key: bytes, entry: Entry) -> None:
        held = self.memory.entries.get(key)
        if held is None or held.order <= entry.order:
            self.memory.put(key, entry)
            self.redis.write(key, entry)

    def remove(self, key: bytes) -> None:
        self.memory.remove(key)
        self.redis.write(key, None)

    async def load(self, key: bytes, lease: Lease, accept: Callable[[Entry], bool] = bool) -> Entry | None:
        """The newer of what the two tiers hold. An entry in Redis counts only if `accept` allows it."""
        entry = await self.redis.read(key)
        held = self.memory.entries.get(key)
        if entry is None or (held is not None and held.order >= entry.order):
            return held
        if not (lease.spares(entry) and accept(entry)):
            return held
        lease.mark(entry)
        self.memory.put(key, entry)
        return entry

    async def purge(self, purge: Purge, asked: Fields | None = None) -> bool:
        """Purge here and on every other edge. False if they must wait until Redis is back.

        A URL to refetch that this worker does not hold is fetched with the fields `asked`, if they are given.
        """
        if self.ignored_parameters:
            purge = purge._replace(target=self.ignored_parameters.strip(purge.target))
        self._counters.purges += 1
        self.purge_here(purge)
        if purge.refetch and asked is not None and not self._refetches.includes(purge.target):
            self._refetches.add(Wanted(purge.target, asked.pairs))
        self.redis.announce(purge)
        return await self.redis.flush()

    def just_purged(self, key: bytes, tags: Container[bytes] = ()) -> bool:
        """Whether an edge further up the chain might not have heard of a purge of this response yet."""
        while self._recent and monotonic() - self._recent[0][0] > _SPREAD_SECONDS:
            self._recent.popleft()
        return any(purge.covers(key, tags) for _, purge in self._recent)

    def purge_here(self, purge: Purge) -> None:
        now = time()
        self._recent.append((monotonic(), purge))
        if purge.refetch:
            self._refetches.repeat(purge)
        for key, entry in self.memory.covered_by(purge):
            if purge.soft:
                entry.expire(now)
            else:
                self.memory.remove(key)
            if purge.refetch and entry.selected_by is not None:
                self._refetches.add(Wanted(key, entry.selected_by, entry.tags))
        self.redis.withdraw(purge, now)
        for target in self._leases if purge.by_prefix else [purge.target]:
            for lease in self._leases.get(target, ()):
                lease.overtake(purge)
        self.on_purge(purge)

    async def keep_refetching(self, fetch: Callable[[bytes, Fields], Awaitable[None]]) -> None:
        await asyncio.gather(*(self._refetches.keep_fetching(fetch) for _ in range(AT_ONCE)))
