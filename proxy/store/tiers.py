"""Memory and Redis as one store, which a purge empties even of what is still on its way in."""

from collections import deque
from collections.abc import Awaitable, Callable
from time import monotonic, time

from freshcdn._proxy.counters import Counters
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.normalising import IgnoredParameters
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.advances import Advance
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.keys import Purge, target_of
from freshcdn._proxy.store.memory import Memory
from freshcdn._proxy.store.redis_tier import NoRedis, RedisTier
from freshcdn._proxy.store.refetch import Refetches
from freshcdn._proxy.store.watch import PurgeWatch

_SPREAD_SECONDS = 2
"""How long a purge is given to reach the other edges."""


class Store:
    def __init__(self, settings: EdgeSettings, space: str, counters: Counters) -> None:
        self.memory = Memory(settings.memory_bytes, counters, settings.eviction)
        self.redis = (RedisTier if settings.redis else NoRedis)(
            settings, space, counters, self._apply, self.age
        )
        self.on_advance: Callable[[float], None] = lambda seconds: None
        self.on_purge: Callable[[Purge], None] = lambda purge: None
        self.tell_siblings: Callable[[Purge, bool], Awaitable[None]] | None = None
        """Has the other workers `hear` a purge."""
        names = settings.ignore_parameters
        self.ignored_parameters = IgnoredParameters(names) if names else None
        self._watches: dict[bytes, set[PurgeWatch]] = {}
        self._recent: deque[tuple[float, Purge]] = deque(maxlen=1000)
        self.refetches = Refetches()
        self._counters = counters

    def watch(self, key: bytes, asked: Fields | None = None) -> PurgeWatch:
        """`asked` is the request's fields. Without them, what it brings cannot be refetched."""
        return PurgeWatch(target_of(key), asked, self._watches)

    def admits(self, key: bytes, entry: Entry, watch: PurgeWatch) -> bool:
        """Whether a response fetched under a watch may be kept, which it may not if a purge overtook it."""
        watch.mark(entry)
        if not watch.spares(entry):
            if watch.refetch and entry.selected_by is not None:
                self.refetches.add(key, entry.selected_by)
            return False
        from_a_cache = entry.trail and (b"; hit" in entry.trail or b"; collapsed" in entry.trail)
        unheard = self._recent_purges(key, entry) if from_a_cache else []
        if any(purge.refetch for purge in unheard) and entry.selected_by is not None:
            self.refetches.add_later(key, entry.selected_by, _SPREAD_SECONDS)
        return not unheard

    def _recent_purges(self, key: bytes, entry: Entry) -> list[Purge]:
        """Those of this response that an edge further up the chain might not have heard of yet."""
        return [purge for purge in self._spreading() if purge.covers(key, entry.tags)]

    def may_be_purging(self, key: bytes) -> bool:
        """The same question before the response has come, and shown its tags."""
        return any(purge.covers(key, (purge.tag,)) for purge in self._spreading())

    def _spreading(self) -> list[Purge]:
        while self._recent and monotonic() - self._recent[0][0] > _SPREAD_SECONDS:
            self._recent.popleft()
        return [purge for _, purge in self._recent]

    def put(self, key: bytes, entry: Entry) -> None:
        held = self.memory.entries.get(key)
        if held is None or held.order <= entry.order:
            self.memory.put(key, entry)
            self.redis.write(key, entry)

    def replace(self, key: bytes, entry: Entry) -> None:
        """Put an entry in the place of one that could still be served, here and on every other worker."""
        self.put(key, entry)
        self.withdraw(key, entry.order)

    def withdraw(self, key: bytes, order: float) -> None:
        """Drop a key and its variants on every worker and in Redis, if they are of a lower order."""
        purge = Purge(target_of(key), key=key, before=order)
        self._apply(purge)
        self.redis.announce(purge)

    def remove(self, key: bytes) -> None:
        self.memory.remove(key)
        self.redis.write(key, None)

    async def load(
        self, key: bytes, watch: PurgeWatch, accept: Callable[[Entry], bool] = bool
    ) -> Entry | None:
        """The newer of what the two tiers hold. An entry in Redis counts only if `accept` allows it."""
        entry = await self.redis.read(key)
        held = self.memory.entries.get(key)
        if entry is None or (held is not None and held.order >= entry.order):
            return held
        if not (accept(entry) and watch.spares(entry)):
            return held
        watch.mark(entry)
        self.memory.put(key, entry)
        return entry

    async def purge(self, purge: Purge) -> None:
        """For a client, whose next request may reach any worker."""
        await self.begin_purge(purge)
        if self.tell_siblings:
            await self.tell_siblings(purge, self.redis.up)

    async def begin_purge(self, purge: Purge, asked: Fields | None = None) -> set[bytes]:
        """Purge here and, if Redis is up, on every other edge. Gives the keys that it took in Redis.

        A URL to refetch that this worker does not hold is fetched with the fields `asked`, if they are given.
        """
        purge = self._as_keyed(purge)
        self._counters.purges += 1
        if purge.refetch and asked is not None and not self._held(purge):
            self.refetches.add(purge.target, asked.pairs)
        self._apply(purge)
        return await self.redis.purge(purge)

    def covered(self, purge: Purge) -> set[bytes]:
        """The keys of the responses in memory that a purge would take."""
        return {key for key, entry in self._held(self._as_keyed(purge)) if not entry.is_marker}

    def _held(self, purge: Purge) -> list[tuple[bytes, Entry]]:
        held = self.memory.covered_by(purge)
        return [(key, entry) for key, entry in held if purge.covers(key, entry.tags, entry.order)]

    def age(self, advance: Advance) -> None:
        if self.redis.advances.add(advance):
            for entry in {*self.memory.entries.values(), *self.redis.writes.entries()}:
                advance.age(entry)
            self.on_advance(advance.seconds)

    async def hear(self, purge: Purge, delivered: bool) -> None:
        """Apply a sibling's purge: from Redis if that has it, since applying it twice undoes a refetch."""
        if not (delivered and await self.redis.hear_purges()):
            self._apply(purge := self._as_keyed(purge))
            if self.redis.up:  # only the sibling is cut off, and we would read the old copies back
                self.redis.announce(purge)

    def _as_keyed(self, purge: Purge) -> Purge:
        ignored = self.ignored_parameters
        return purge._replace(target=ignored.strip(purge.target)) if ignored else purge

    def _apply(self, purge: Purge) -> None:
        now = time()
        for key, entry in self._held(purge):
            if purge.soft:
                entry.expire(now)
            else:
                self.memory.remove(key)
            if purge.refetch and entry.selected_by is not None:
                self.refetches.add(key, entry.selected_by)
        self.redis.writes.withdraw(purge, now)
        for target in self._watches if purge.by_prefix else [purge.target]:
            for watch in self._watches.get(target, ()):
                watch.overtake(purge)
        if not purge.supersedes:
            self._recent.append((monotonic(), purge))
            self.on_purge(purge)
