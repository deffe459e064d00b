"""Memory and Redis as one store, which a purge empties even of what is still on its way in."""

from collections import deque
from collections.abc import Callable
from time import monotonic

from freshcdn._proxy.counters import Counters
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.keys import Purge
from freshcdn._proxy.store.memory import Memory
from freshcdn._proxy.store.redis_tier import RedisTier

_SPREAD_SECONDS = 2
"""How long a purge is given to reach the other edges."""


class Lease:
    """Held while a target is fetched or read. A purge meanwhile voids it, and the result is not kept."""

    __slots__ = ("_open", "_target", "valid")

    def __init__(self, target: bytes, open_tickets: dict[bytes, set["Lease"]]) -> None:
        self.valid = True
        self._target, self._open = target, open_tickets

    def __enter__(self) -> "Lease":
        self._open.setdefault(self._target, set()).add(self)
        return self

    def __exit__(self, *_: object) -> None:
        leases = self._open[self._target]
        leases.remove(self)
        if not leases:
            del self._open[self._target]


class Store:
    def __init__(self, settings: EdgeSettings, space: str, counters: Counters) -> None:
        self.memory = Memory(settings.memory_bytes, counters)
        self.redis = RedisTier(settings, space, counters, self.purge_here)
        self.on_purge: Callable[[Purge], None] = lambda purge: None
        self._leases: dict[bytes, set[Lease]] = {}
        self._recent: deque[tuple[float, Purge]] = deque(maxlen=1000)
        self._counters = counters

    def lease(self, target: bytes) -> Lease:
        return Lease(target, self._leases)

    def put(self, key: bytes, entry: Entry) -> None:
        held = self.memory.entries.get(key)
        if held is None or held.order <= entry.order:
            self.memory.put(key, entry)
            self.redis.write(key, entry)

    def remove(self, key: bytes) -> None:
        self.memory.remove(key)
        self.redis.write(key, None)

    async def load(self, key: bytes, lease: Lease) -> Entry | None:
        """The newer of what the two tiers hold."""
        entry = await self.redis.read(key)
        held = self.memory.entries.get(key)
        if entry is None or not lease.valid or (held is not None and held.order >= entry.order):
            return held
        self.memory.put(key, entry)
        return entry

    async def purge(self, purge: Purge) -> bool:
        """Purge here and on every other edge. False if they must wait until Redis is back."""
        self._counters.purges += 1
        self.purge_here(purge)
        self.redis.announce(purge)
        return await self.redis.flush()

    def just_purged(self, target: bytes) -> bool:
        """Whether an edge further up the chain might not have heard of a purge of this target yet."""
        while self._recent and monotonic() - self._recent[0][0] > _SPREAD_SECONDS:
            self._recent.popleft()
        return any(purge.covers(target) for _, purge in self._recent)

    def purge_here(self, purge: Purge) -> None:
        self._recent.append((monotonic(), purge))
        self.memory.purge(purge)
        self.redis.withdraw(purge)
        for target in filter(purge.covers, self._leases) if purge.by_prefix else [purge.target]:
            for lease in self._leases.get(target, ()):
                lease.valid = False
        self.on_purge(purge)
