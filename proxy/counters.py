"""Plain counters for the hot paths. `metrics` reads them when Prometheus asks."""

from bisect import bisect_left
from dataclasses import dataclass, field
from enum import IntEnum

LATENCY_BOUNDS = (
    *(0.000025, 0.00005, 0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005),
    *(0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0),
)


class Outcome(IntEnum):
    """How a request was answered. The names are metric labels."""

    HIT = 0
    REDIS_HIT = 1
    STALE = 2
    COLLAPSED = 3
    REVALIDATED = 4
    MISS = 5
    PASS = 6
    ERROR = 7
    REFUSED = 8


class Attempt(IntEnum):
    """How an upstream request ended."""

    ANSWERED = 0
    TIMEOUT = 1
    FAILED = 2


class Repair(IntEnum):
    """Why copies were dropped as no longer trustworthy."""

    PURGES_MISSED = 0
    SIGNAL_GAP = 1
    NEW_ORIGIN = 2
    SUBSCRIPTION_LOST = 3
    SILENCE = 4


@dataclass(slots=True)
class Histogram:
    counts: list[int] = field(default_factory=lambda: [0] * (len(LATENCY_BOUNDS) + 1))
    total: float = 0.0

    def observe(self, seconds: float) -> None:
        self.counts[bisect_left(LATENCY_BOUNDS, seconds)] += 1
        self.total += seconds


@dataclass(slots=True)
class Counters:
    """One worker's figures. `metrics` says what each means."""

    requests: list[int] = field(default_factory=lambda: [0] * len(Outcome))
    upstream: list[int] = field(default_factory=lambda: [0] * len(Attempt))
    repairs: list[int] = field(default_factory=lambda: [0] * len(Repair))
    latency: Histogram = field(default_factory=Histogram)
    upstream_latency: Histogram = field(default_factory=Histogram)
    purges: int = 0
    evictions: int = 0
    signals: int = 0
    timeouts: int = 0
    redis_errors: int = 0
    redis_up: bool = False
    redis_bytes: int = 0
    memory_bytes: int = 0
    occupancy: int = 0
    connections: int = 0
