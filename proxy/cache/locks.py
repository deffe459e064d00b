"""Request collapsing: the cache lock of each key being fetched, and the keys not worth waiting for."""

import asyncio
from collections import OrderedDict
from enum import Enum, auto
from math import inf
from time import monotonic
from typing import NamedTuple

from freshcdn._proxy.cache.arrival import Arrival
from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.http.privacy import CREDENTIALS
from freshcdn._proxy.profiles.decisions import Crowd
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.keys import Purge
from freshcdn._proxy.store.watch import PurgeWatch
from freshcdn._proxy.upstream.client import UpstreamError

_MAX_KEYS = 20_000


class Release(Enum):
    """Why the requests that waited on a cache lock may go on."""

    ARRIVING = auto()
    """The head has come. The lock is held until the body has too."""
    FETCHED = auto()
    LOADED = auto()
    """Redis had it."""
    PURGED = auto()
    UNCACHEABLE = auto()
    NEXT = auto()
    """It cannot be shared, and they are to go one by one."""
    SERVER_ERROR = auto()
    """And a stale copy stood in."""
    FAILED = auto()
    TIMED_OUT = auto()


class FetchResult(NamedTuple):
    release: Release
    key: bytes = b""
    entry: Entry | None = None
    received: float = 0
    arrival: Arrival | None = None
    status: int | None = None
    error: UpstreamError | None = None


UNCACHEABLE = FetchResult(Release.UNCACHEABLE)


class CacheLock:
    """One fetch, which other requests may wait for. None of them can cancel it."""

    __slots__ = ("_changed", "arriving", "due", "result", "waiters", "watch")

    def __init__(self, watch: PurgeWatch) -> None:
        self.watch = watch
        self.waiters = 0
        self.arriving: FetchResult | None = None
        self.result: FetchResult | None = None
        self.due = inf
        """On an emulated link, the model time at which the attempt under way ends."""
        self._changed: asyncio.Event | None = None

    def release(self, result: FetchResult) -> None:
        """Wake every waiter at once. Only the first final result counts."""
        if self.result is None:
            if result.release is Release.ARRIVING:
                self.arriving = result
            else:
                self.arriving, self.result = None, result
            if self._changed:
                self._changed.set()
                self._changed = None

    async def wait(self, for_the_end: bool = False) -> FetchResult:
        while not (result := self.result or (None if for_the_end else self.arriving)):
            self._changed = self._changed or asyncio.Event()
            await self._changed.wait()
        return result


class _Marks(OrderedDict[int, float]):
    """Hashes keep this small whatever the keys. A collision changes only who goes to the origin."""

    skipped = 0.0

    def add(self, key: object, seconds: float) -> None:
        self[name := hash(key)] = monotonic() + self.skipped + seconds
        self.move_to_end(name)
        if len(self) > _MAX_KEYS:
            self.popitem(last=False)

    def discard(self, key: object) -> None:
        self.pop(hash(key), None)

    def has(self, key: object) -> bool:
        until = self.get(hash(key))
        return until is not None and monotonic() + self.skipped < until


class CacheLocks:
    """Guests wait for each other until a response proves uncacheable, and users only once one proves public.

    Before its head arrives, a slow page cannot be told from a long poll or from one user's own page.
    """

    def __init__(self) -> None:
        self._held: dict[bytes, CacheLock] = {}
        self.clear()

    def clear(self) -> None:
        """Forget what every response has proved."""
        self._hit_for_miss, self._hit_for_pass, self._public = _Marks(), _Marks(), _Marks()

    def advance(self, seconds: float) -> None:
        """Make every mark so much older."""
        self._hit_for_miss.skipped += seconds
        self._hit_for_pass.skipped += seconds

    def purge(self, purge: Purge) -> None:
        """Whoever purges wants the next response stored. Marks have no names, so they all go."""
        self._hit_for_pass.clear()

    def get(self, key: bytes) -> CacheLock | None:
        """The lock on a key, unless a purge has overtaken its fetch."""
        lock = self._held.get(key)
        if lock is None or lock.result or not lock.watch.valid:
            return None
        entry = lock.arriving and lock.arriving.entry
        return None if entry and not lock.watch.spares(entry) else lock

    def acquire(self, key: bytes, lock: CacheLock) -> None:
        self._held[key] = lock

    def remove(self, key: bytes, lock: CacheLock) -> None:
        if self._held.get(key) is lock:
            del self._held[key]

    def collapses(self, transaction: Transaction) -> bool:
        """Whether a request may wait for another's fetch, and be waited for."""
        if transaction.personal and not (transaction.stored or self._public.has(transaction.request.target)):
            return False
        return transaction.lookup.collapses and not self.hit_for_miss(transaction)

    def hit_for_miss(self, transaction: Transaction) -> bool:
        """Whether the last response to such a request could not be shared."""
        return self._hit_for_miss.has((transaction.key, transaction.personal))

    def hit_for_pass(self, transaction: Transaction) -> bool:
        return bool(self._hit_for_pass) and self._hit_for_pass.has(transaction.key)

    def mark_cacheable(self, transaction: Transaction, entry: Entry) -> None:
        self._hit_for_miss.discard((transaction.key, transaction.personal))
        if not entry.guests_only and CREDENTIALS.isdisjoint(entry.vary):
            self._public.add(transaction.request.target, inf)

    def mark_uncacheable(self, transaction: Transaction, crowd: Crowd, seconds: float) -> None:
        if not seconds:
            return
        if crowd is Crowd.HIT_FOR_PASS:
            self._hit_for_pass.add(transaction.key, seconds)
        elif crowd is Crowd.HIT_FOR_MISS:
            self._hit_for_miss.add((transaction.key, transaction.personal), seconds)
        self._public.discard(transaction.request.target)
