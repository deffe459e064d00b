"""Fresh Caching of Dynamic Content over the Wireless Edge"""

from collections.abc import Iterator

import numpy as np

from freshcdn._policies.builtin.ttl import Ttl
from freshcdn._policies.interface.model import Model
from freshcdn._policies.theory.predictions import cost_of
from freshcdn.figures.chart import Bench, Chart, Curve, each, percent

_LIMITS = {"50": 50, "50/e²": 50 / np.e**2}
"""The paper's B = 50 may be the mean occupancy, or the hard limit that Proposition 1 turns into B/e²."""
_POLICIES = [
    {"name": "ttl"},
    *({"name": "ttl", "label": name, "mean_occupancy": mean} for name, mean in _LIMITS.items()),
]


def charts(bench: Bench) -> Iterator[Chart]:
    for number, key, name, values in (
        (3, "link.success", "link success r", np.linspace(0.05, 1, 20)),
        (4, "catalog.zipf", "Zipf exponent z", np.linspace(0, 3, 31)),
        (5, "catalog.update_rate", "update rate λ", np.linspace(0.25, 10, 40)),
        (6, "catalog.update_zipf", "exponent x of λ ∝ n^−x", np.linspace(-1, 1, 21)),
    ):
        found = bench.sweep("lossy-link", {"policy": _POLICIES}, each(key, values))
        chart = Chart(number, "a limited cache against an unlimited one", name, "change, %")
        for limit in _LIMITS:
            for metric in ("cost", "occupancy"):
                change = percent(found(limit, metric) - found("ttl", metric), found("ttl", metric))
                chart.curves.append(Curve(f"{metric}, limit {limit}", values, change))
        yield chart
    yield _only_the_popular()


def _only_the_popular() -> Chart:
    """No scenario key makes the least popular sqrt(N) objects static, so this plans directly."""
    chart = Chart(7, "the top N^b; N from 1,000 to 10,000", "places saved", "cost increase, %")
    for power in (0.6, 0.7, 0.8, 0.9):
        changes = []
        for objects in range(1000, 10_001, 1000):
            ranks = np.arange(1.0, objects + 1)
            model = Model(
                5 / ranks / (1 / ranks).sum(), np.where(ranks > objects - np.sqrt(objects), 0, 0.01)
            )
            top, everything = _totals(model, round(objects**power)), _totals(model, None)
            changes.append((100 * (top[0] / everything[0] - 1), everything[1] - top[1]))
        cost, saved = np.transpose(changes)
        chart.curves.append(Curve(f"b = {power}", saved, cost))
    return chart


def _totals(model: Model, top: int | None) -> np.ndarray:
    prediction = Ttl(top=top).plan(model).prediction
    assert prediction and prediction.occupancy is not None
    return np.array([cost_of(prediction, model).sum(), prediction.occupancy.sum()])
