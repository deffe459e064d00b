"""Optimal Push and Pull-Based Edge Caching for Dynamic Content"""

from collections.abc import Iterator

import numpy as np

from freshcdn._policies.interface.model import Floats
from freshcdn.figures.chart import Bench, Chart, Curve, Overrides, each, percent

_NAMES = ["pull", "push", "push-pull", "genie"]


def charts(bench: Bench) -> Iterator[Chart]:
    yield _one_object(bench)
    rates = np.linspace(0.005, 0.05, 10)
    single = {"catalog.objects": 1, "run.duration": 1e7}
    yield _costs(
        bench, Chart(3, "one object", "request rate β", "cost"), single, "catalog.request_rate", rates
    )
    rates = np.linspace(1, 28, 10)
    many = {"run.duration": 2e4}
    yield _costs(
        bench, Chart(4, "1,000 objects", "request rate β", "cost"), many, "catalog.request_rate", rates
    )

    exponents = np.linspace(-2, 2, 21)
    varied = [_mean_update_rate(exponent) for exponent in exponents]
    found = bench.sweep("push-pull", {"policy": _NAMES, "edges.capacity": 10}, varied)
    curves = [Curve(name, exponents, found(name)) for name in _NAMES]
    yield Chart(5, "ten places", "exponent α of λ ∝ n^−α", "cost", curves)

    capacities = np.unique(np.geomspace(1, 1000, 25).round()).astype(int)
    found = bench.sweep("push-pull", {"policy": _NAMES}, each("edges.capacity", capacities))
    curves = [Curve(name, capacities, found(name)) for name in _NAMES]
    yield Chart(6, "a growing cache", "capacity B", "cost", curves, log_x=True)


def _one_object(bench: Bench) -> Chart:
    chart = Chart(2, "what push saves over pull", "F = b/(2λ)", "(pull − push)/push, %")
    half = np.linspace(0.1, 3, 30)
    for ratio in (10, 40, 400):
        fixed = {
            "policy": ["pull", "push"],
            "catalog.objects": 1,
            "catalog.update_rate": 1,
            "costs.age": 4 / ratio,
        }
        found = bench.sweep("push-pull", fixed, each("catalog.request_rate", 2 * half))
        chart.curves.append(
            Curve(f"G = {ratio}", half, percent(found("pull") - found("push"), found("push")))
        )
    return chart


def _costs(bench: Bench, chart: Chart, fixed: Overrides, key: str, values: Floats) -> Chart:
    found = bench.sweep("push-pull", {"policy": _NAMES, **fixed}, each(key, values), simulate=True)
    chart.curves.extend(Curve(name, values, found(name), found(name, answer="simulated")) for name in _NAMES)
    return chart


def _mean_update_rate(exponent: float) -> Overrides:
    first = 0.01 / np.mean(np.arange(1.0, 1001) ** -exponent)
    return {"catalog.update_zipf": exponent, "catalog.update_rate": first}
