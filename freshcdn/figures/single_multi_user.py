"""Achieving Freshness in Single/Multi-User Caching of Dynamic Content over the Wireless Edge"""

from collections.abc import Iterator

import numpy as np

from freshcdn._policies.interface.model import Floats
from freshcdn.figures.chart import Bench, Chart, Curve, each, head_of_million, percent

_UPDATE_RATES = (1, 10, 30)
_USERS = np.array([2, 3, 5, 10, 20, 50, 100, 200, 500])
_RATE = 5
"""Each user's β, which the paper leaves open."""


def _with_baseline(name: str) -> list[dict[str, str]]:
    return [{"name": name, "label": select, "select": select} for select in ("best", "popular")]


def charts(bench: Bench) -> Iterator[Chart]:
    chart = Chart(3, "check against the most popular", "exponent z of λ ∝ n^−z", "cost reduction, %")
    exponents = np.linspace(0, 2, 11)
    for rate in _UPDATE_RATES:
        fixed = {"policy": _with_baseline("check"), "catalog.objects": 10**6, "catalog.update_rate": rate}
        found = bench.sweep("check", fixed, each("catalog.update_zipf", exponents))
        chart.curves.append(
            Curve(f"λ = {rate}", exponents, percent(found("popular") - found("best"), found("popular")))
        )
    yield chart

    chart = Chart(5, "multicast against the most popular", "users K", "cost reduction, %", log_x=True)
    costs = {rate: _cost_per_user(bench, rate) for rate in _UPDATE_RATES}
    for rate, (best, popular) in costs.items():
        chart.curves.append(Curve(f"λ = {rate}", _USERS, percent(popular - best, popular)))
    yield chart

    chart = Chart(6, "K users against one with K places", "K", "cost reduction a user, %", log_x=True)
    head, rest = head_of_million(1.2, _RATE)
    for rate, refresh in ((1, 0.1), (10, 0.1), (30, 0.1), (10, 0.5)):
        alone = (
            bench.sweep(
                "check",
                {**head, "catalog.update_rate": rate, "costs.refresh": refresh},
                each("edges.capacity", _USERS),
            )("check")
            + rest
        )
        chart.curves.append(
            Curve(f"λ = {rate}, c_ca = {refresh}", _USERS, percent(alone - costs[rate][0], alone))
        )
    yield chart


def _cost_per_user(bench: Bench, update_rate: float) -> tuple[Floats, Floats]:
    heads, rests = zip(*(head_of_million(1.2, _RATE * users) for users in _USERS), strict=True)
    varied = [{**head, "edges.count": users} for head, users in zip(heads, _USERS, strict=True)]
    fixed = {"policy": _with_baseline("multicast"), "catalog.update_rate": update_rate}
    found = bench.sweep("one-slot-users", fixed, varied)
    return (found("best") + np.array(rests)) / _USERS, (found("popular") + np.array(rests)) / _USERS
