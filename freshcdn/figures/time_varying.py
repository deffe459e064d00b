"""Cache Updating Strategy Minimizing the Age of Information with Time-Varying Files' Popularities"""

from collections.abc import Iterator

import numpy as np

from freshcdn.figures.chart import Bench, Chart, Curve, each


def charts(bench: Bench) -> Iterator[Chart]:
    stays = np.linspace(0.1, 0.9, 9).round(1)
    varied = each("popularity.transitions", ([[stay, 1 - stay], [1 - stay, stay]] for stay in stays))
    for downloads in (4, 8, 16):
        policies = [{"name": name, "downloads": downloads} for name in ("budget", "sqrt-law")]
        found = bench.sweep("budget", {"policy": policies, "run.duration": 10_000}, varied, simulate=True)
        curves = [
            Curve("lower bound", stays, found("budget", "weighted_aoi")),
            *(
                Curve(f"{name}, simulated", stays, found(name, "weighted_aoi", "simulated"))
                for name in ("budget", "sqrt-law")
            ),
        ]
        yield Chart(
            2, f"M = {downloads}", "chance q of staying in a mode", "weighted age of information", curves
        )
