"""Request collapsing: the cache lock of each key being fetched, and the keys not worth waiting for."""

import asyncio
from collections import OrderedDict
from enum import Enum, auto
from math import inf
from time import monotonic
from typing import NamedTuple

from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.http.privacy import CREDENTIALS
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.lease import Lease
from freshcdn._proxy.upstream.client import UpstreamError

_HIT_FOR_MISS_SECONDS = 120
"""Longer than a long poll is held. The first cacheable response ends it sooner."""
_MAX_KEYS = 20_000


class Release(Enum):
    """Why the requests that waited on a cache lock may go on."""

    FETCHED = auto()
    LOADED = auto()
    """Redis had it."""
    PURGED = auto()
    UNCACHEABLE = auto()
    FAILED = auto()


class FetchResult(NamedTuple):
    release: Release
    key: bytes = b""
    entry: Entry | None = None
    error: UpstreamError | None = None


UNCACHEABLE = FetchResult(Release.UNCACHEABLE)


class CacheLock:
    """One fetch, which other requests may wait for. None of them can cancel it."""

    __slots__ = ("_released", "due", "lease", "result", "waiters")

    def __init__(self, lease: Lease) -> None:
        self.lease = lease
        self.waiters = 0
        self.result: FetchResult | None = None
        self.due = inf
        """On an emulated link, the model time at which the attempt under way ends."""
        self._released: asyncio.Event | None = None

    def release(self, result: FetchResult) -> None:
        """Wake every waiter at once. Only the first result counts."""
        if self.result is None:
            self.result = result
            if self._released:
                self._released.set()

    async def wait(self) -> FetchResult:
        while self.result is None:
            self._released = self._released or asyncio.Event()
            await self._released.wait()
        return self.result


class _RecentKeys:
    """Hashes keep this small whatever the keys. A collision changes only who waits for whom."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._until: OrderedDict[int, float] = OrderedDict()

    def add(self, key: object) -> None:
        self.discard(key)
        self._until[hash(key)] = monotonic() + self._seconds
        if len(self._until) > _MAX_KEYS:
            self._until.popitem(last=False)

    def discard(self, key: object) -> None:
        self._until.pop(hash(key), None)

    def __contains__(self, key: object) -> bool:
        until = self._until.get(hash(key))
        return until is not None and monotonic() < until


class CacheLocks:
    """Guests wait for each other until a response proves uncacheable, and users only once one proves public.

    Before its head arrives, a slow page cannot be told from a long poll or from one user's own page.
    """

    def __init__(self) -> None:
        self._held: dict[bytes, CacheLock] = {}
        self._hit_for_miss = _RecentKeys(_HIT_FOR_MISS_SECONDS)
        self._public = _RecentKeys(inf)

    def get(self, key: bytes) -> CacheLock | None:
        """The lock on a key, unless a purge has overtaken its fetch."""
        lock = self._held.get(key)
        return lock if lock and lock.result is None and lock.lease.valid else None

    def acquire(self, key: bytes, lock: CacheLock) -> None:
        self._held[key] = lock

    def remove(self, key: bytes, lock: CacheLock) -> None:
        if self._held.get(key) is lock:
            del self._held[key]

    def collapses(self, transaction: Transaction) -> bool:
        """Whether a request may wait for another's fetch, and be waited for."""
        if transaction.personal and transaction.request.target not in self._public:
            return False
        return not self.hit_for_miss(transaction)

    def hit_for_miss(self, transaction: Transaction) -> bool:
        """Whether the last response to such a request could not be shared."""
        return (transaction.key, transaction.personal) in self._hit_for_miss

    def mark_cacheable(self, transaction: Transaction, entry: Entry) -> None:
        self._hit_for_miss.discard((transaction.key, transaction.personal))
        if not entry.guests_only and CREDENTIALS.isdisjoint(entry.vary):
            self._public.add(transaction.request.target)

    def mark_uncacheable(self, transaction: Transaction) -> None:
        self._hit_for_miss.add((transaction.key, transaction.personal))
        self._public.discard(transaction.request.target)
