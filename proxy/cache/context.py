"""What all the requests of one worker share."""

from freshcdn._proxy.cache.arrival import ReadAhead
from freshcdn._proxy.cache.locks import CacheLocks
from freshcdn._proxy.counters import Counters
from freshcdn._proxy.profiles.profile import Profile
from freshcdn._proxy.profiles.standard import Standard
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.redis_locks import RedisLocks
from freshcdn._proxy.store.tiers import Store
from freshcdn._proxy.tasks import Tasks
from freshcdn._proxy.upstream.client import Upstream


class Context:
    def __init__(
        self,
        settings: EdgeSettings,
        store: Store,
        upstream: Upstream,
        counters: Counters,
        tasks: Tasks,
        redis_locks: RedisLocks | None,
        profile: Profile | None = None,
    ) -> None:
        """`redis_locks` is None if this is the only worker."""
        self.settings, self.store, self.upstream = settings, store, upstream
        self.counters, self.tasks, self.redis_locks = counters, tasks, redis_locks
        self.profile = profile or Standard(settings)
        self.locks = CacheLocks()
        largest = settings.max_object_bytes
        self.read_ahead = ReadAhead(largest, max(settings.memory_bytes // 4, largest))
        self.behind_a_cache = False
        """Whether the upstream has sent a Cache-Status."""
