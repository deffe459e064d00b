"""Prometheus metrics, read off the same rows that go into `results.json`."""

from collections.abc import Iterator
from itertools import accumulate
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from freshcdn.results.records import ANSWERS, Exported, Histogram, Measured, Row, look_up, marked

_PREFIX = "freshcdn_"
_EXPORTED = marked(Measured, Exported)

_Sample = tuple[str, Any, Measured]
"""A policy's label, one of its figures, and the answer that the figure is from."""


def exposition(rows: list[Row]) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Rows(rows))
    return generate_latest(registry)


class _Rows(Collector):
    def __init__(self, rows: list[Row]) -> None:
        self._rows = rows

    def collect(self) -> Iterator[Metric]:
        for key, metric in _EXPORTED.items():
            samples = [
                (row["label"], value, measured)
                for row in self._rows
                if (measured := row["measured"]) and (value := look_up(row, "measured", key)) is not None
            ]
            yield _histograms(metric, samples) if metric.kind == "histogram" else _numbers(metric, samples)
        yield from self._by_answer("cost", "cost", "Cost per model second")
        yield from self._by_answer("mean_aov", "mean_age", "Mean versions that a response missed")

    def _by_answer(self, key: str, name: str, text: str) -> Iterator[Metric]:
        figure = GaugeMetricFamily(_PREFIX + name, f"{text}, by answer.", labels=["policy", "answer"])
        margin = GaugeMetricFamily(
            f"{_PREFIX}{name}_margin",
            f"Half the 95% interval of the measured {_PREFIX}{name}.",
            labels=["policy"],
        )
        for row in self._rows:
            for answer in ANSWERS:
                if (value := look_up(row, answer, key)) is not None:
                    figure.add_metric([row["label"], answer], value)
            if bounds := look_up(row, "measured", f"{key}_ci95"):
                margin.add_metric([row["label"]], bounds[1] - look_up(row, "measured", key))
        yield from (figure, margin)


def _numbers(metric: Exported, samples: list[_Sample]) -> Metric:
    kind = GaugeMetricFamily if metric.kind == "gauge" else CounterMetricFamily
    family = kind(_PREFIX + metric.name, metric.text, labels=["policy", *filter(None, [metric.label])])
    for policy, value, measured in samples:
        if metric.label:
            for name, count in value.items():
                family.add_metric([policy, name], count)
        elif metric.kind == "rate":
            # Rounded, since a total that dips by a floating-point error reads as a counter reset.
            family.add_metric([policy], float(f"{value * measured['duration']:.12g}"))
        else:
            family.add_metric([policy], value)
    return family


def _histograms(metric: Exported, samples: list[_Sample]) -> Metric:
    family = HistogramMetricFamily(_PREFIX + metric.name, metric.text, labels=["policy"])
    histogram: Histogram
    for policy, histogram, measured in samples:
        ends = ["+Inf" if end is None else str(float(end)) for end in histogram["upto"]]
        buckets = list(zip(ends, accumulate(histogram["counts"]), strict=True))
        family.add_metric([policy], buckets, histogram.get("sum", measured["total_aov"]))
    return family
