"""The workers' counters, summed, in Prometheus's text format."""

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from itertools import accumulate

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from freshcdn._proxy.counters import LATENCY_BOUNDS, Attempt, Counters, Histogram, Outcome, Repair

_PREFIX = "freshcdn_edge_"
_LABELLED: dict[str, tuple[str, str, type[IntEnum], str]] = {
    "requests": ("requests", "outcome", Outcome, "Client requests, by how they were answered."),
    "upstream": ("upstream_requests", "result", Attempt, "Requests to the upstream, by how they ended."),
    "repairs": ("repairs", "cause", Repair, "Times that copies were dropped after a missed purge or signal."),
}
_COUNTERS = {
    "purges": "Purges and invalidations applied, counted by each worker.",
    "evictions": "Entries that memory_bytes pushed out of memory.",
    "signals": "Pushes, notifications and broadcasts heard.",
    "timeouts": "Clients cut off for being too slow.",
    "redis_errors": "Redis commands that failed or timed out.",
}
_GAUGES = {
    "occupancy": "Responses in memory or, under a plan, copies held.",
    "memory_bytes": "Memory taken by stored responses.",
    "connections": "Open client connections.",
}
_HISTOGRAMS = {
    "latency": ("request_duration_seconds", "From a request's head to its response's head."),
    "upstream_latency": ("upstream_duration_seconds", "From sending upstream to the response's head."),
}


class _Sum(Collector):
    def __init__(self, workers: Sequence[Counters]) -> None:
        self._workers = workers

    def _each(self, field: str) -> list:
        return [getattr(worker, field) for worker in self._workers]

    def collect(self) -> Iterator[Metric]:
        for field, (name, label, kinds, text) in _LABELLED.items():
            family = CounterMetricFamily(_PREFIX + name, text, labels=[label])
            for kind in kinds:
                family.add_metric([kind.name.lower()], sum(counts[kind] for counts in self._each(field)))
            yield family
        for field, text in _COUNTERS.items():
            yield CounterMetricFamily(_PREFIX + field, text, sum(self._each(field)))
        for field, text in _GAUGES.items():
            yield GaugeMetricFamily(_PREFIX + field, text, sum(self._each(field)))
        for field, (name, text) in _HISTOGRAMS.items():
            yield _histogram(_PREFIX + name, text, self._each(field))
        yield GaugeMetricFamily(_PREFIX + "workers", "Worker processes.", len(self._workers))
        up, size = min(self._each("redis_up")), max(self._each("redis_bytes"))
        yield GaugeMetricFamily(_PREFIX + "redis_up", "1 if every worker can use Redis.", up)
        yield GaugeMetricFamily(_PREFIX + "redis_bytes", "The size of this edge's entries in Redis.", size)


def _histogram(name: str, text: str, parts: Sequence[Histogram]) -> Metric:
    counts: Iterable[int] = map(sum, zip(*(part.counts for part in parts), strict=True))
    buckets = list(zip([*map(str, LATENCY_BOUNDS), "+Inf"], accumulate(counts), strict=True))
    return HistogramMetricFamily(name, text, buckets, sum(part.total for part in parts))


def exposition(workers: Sequence[Counters]) -> bytes:
    return generate_latest(_Sum(workers))
