"""Prometheus metrics, read off the same rows that go into `results.json`."""

from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from freshcdn.results import ANSWERS, Row

_PREFIX = "freshcdn_"


def exposition(rows: list[Row]) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Rows(rows))
    return generate_latest(registry)


class _Rows(Collector):
    def __init__(self, rows: list[Row]) -> None:
        self._rows = rows
        self._measured = [(row["label"], row["measured"]) for row in rows if row["measured"]]

    def collect(self) -> Iterator[Metric]:
        yield self._by("requests", "Requests that clients sent, by outcome.", "outcomes", "outcome")
        yield self._by("transfers", "Transfers that the origin counted, by kind.", "transfers", "kind")
        yield self._counter("hits", "Requests answered from a copy.", "hits")
        yield self._counter("stale_responses", "Responses that missed a version.", "stale")
        yield self._counter("model_seconds", "Model time measured.", "duration")
        yield self._counter(
            "fetch_cost", "Cost of transfers, checks and waiting.", "transfer_cost", rate=True
        )
        yield self._counter("age_cost", "Cost of the versions that responses missed.", "age_cost", rate=True)
        yield self._histogram("age_of_version", "Versions that a response missed.", "ages")
        yield self._histogram(
            "latency_seconds", "From a request's scheduled time to its end.", "latency_seconds"
        )
        yield self._histogram(
            "generator_lag_seconds", "From a request's scheduled time to its sending.", "lag_seconds"
        )
        yield self._gauge("occupancy_objects", "Copies held now, on the mean edge.", "final_occupancy")
        yield self._gauge("valid", "1 while the measurement can be trusted.", "valid")
        cost = GaugeMetricFamily(
            _PREFIX + "cost", "Cost per model second, by answer.", labels=["policy", "answer"]
        )
        for row in self._rows:
            for answer in ANSWERS:
                if (row[answer] or {}).get("cost") is not None:
                    cost.add_metric([row["label"], answer], row[answer]["cost"])
        yield cost

    def _by(self, name: str, text: str, key: str, label: str) -> Metric:
        family = CounterMetricFamily(_PREFIX + name, text, labels=["policy", label])
        for policy, measured in self._measured:
            for value, count in measured[key].items():
                family.add_metric([policy, value], count)
        return family

    def _counter(self, name: str, text: str, key: str, *, rate: bool = False) -> Metric:
        family = CounterMetricFamily(_PREFIX + name, text, labels=["policy"])
        for policy, measured in self._measured:
            # Rounded, since a total that dips by a floating-point error reads as a counter reset.
            total = float(f"{measured[key] * measured['duration']:.12g}") if rate else measured[key]
            family.add_metric([policy], total)
        return family

    def _gauge(self, name: str, text: str, key: str) -> Metric:
        family = GaugeMetricFamily(_PREFIX + name, text, labels=["policy"])
        for policy, measured in self._measured:
            if measured[key] is not None:
                family.add_metric([policy], measured[key])
        return family

    def _histogram(self, name: str, text: str, key: str) -> Metric:
        family = HistogramMetricFamily(_PREFIX + name, text, labels=["policy"])
        for policy, measured in self._measured:
            ends = ["+Inf" if end is None else str(float(end)) for end in measured[key]["upto"]]
            buckets = list(zip(ends, accumulate(measured[key]["counts"]), strict=True))
            family.add_metric([policy], buckets, measured[key].get("sum", measured["total_aov"]))
        return family
