"""Cache Updating Strategy Minimizing the Age of Information with Time-Varying Files' Popularities"""

from collections.abc import Iterator

import numpy as np

from freshcdn.figures.chart import Bench, Chart, Curve, each

_POLICIES = {
    "budget": {"name": "budget"},
    "sqrt-law": {"name": "sqrt-law"},
    "budget, urgent": {"name": "budget", "select": "urgent"},
}


def charts(bench: Bench) -> Iterator[Chart]:
    stays = np.array([0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95])
    varied = each("popularity.transitions", ([[stay, 1 - stay], [1 - stay, stay]] for stay in stays))
    for downloads in (4, 8, 16):
        policies = [{**policy, "label": label, "downloads": downloads} for label, policy in _POLICIES.items()]
        found = bench.sweep("budget", {"policy": policies, "run.duration": 10_000}, varied, simulate=True)
        chart = Chart(2, f"M = {downloads}, simulated", "chance q of staying in a mode", "weighted AoI")
        chart.curves.append(Curve("lower bound", stays, found("budget", "weighted_aoi")))
        chart.curves.extend(
            Curve(name, stays, found(name, "weighted_aoi", "simulated")) for name in _POLICIES
        )
        yield chart
