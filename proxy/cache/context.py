"""What all the requests of one worker share."""

from dataclasses import dataclass, field

from freshcdn._proxy.cache.locks import CacheLocks
from freshcdn._proxy.counters import Counters
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.claims import Claims
from freshcdn._proxy.store.tiers import Store
from freshcdn._proxy.tasks import Tasks
from freshcdn._proxy.upstream.client import Upstream


@dataclass
class Context:
    settings: EdgeSettings
    store: Store
    upstream: Upstream
    counters: Counters
    tasks: Tasks
    claims: Claims | None
    """None if this is the only worker."""
    locks: CacheLocks = field(default_factory=CacheLocks)
    behind_a_cache: bool = False
    """Whether the upstream has sent a Cache-Status."""
    arriving_bytes: int = 0
    """Of bodies read ahead of their clients, to be stored."""
