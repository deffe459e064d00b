"""Optimal Load-Splitting and Distributed-Caching for Dynamic Content"""

from collections.abc import Iterator

import numpy as np

from freshcdn.figures.chart import Bench, Chart, Curve, head_of_million, percent


def charts(bench: Bench) -> Iterator[Chart]:
    exponents = np.linspace(0.5, 4, 36)
    heads, rests = zip(*(head_of_million(exponent, 5) for exponent in exponents), strict=True)
    gain = Chart(
        3, "equal shares against the best split", "Zipf exponent z", "(equal − split)/split, cost, %"
    )
    loss = Chart(
        4, "the best split against equal shares", "Zipf exponent z", "(split − equal)/split, copies, %"
    )
    for update_rate in (0.1, 1, 10):
        split = bench.sweep("multicast", {"policy": "split", "catalog.update_rate": update_rate}, heads)
        edges = split.edges("split")
        alike = [{**head, "edges.count": count} for head, count in zip(heads, edges, strict=True)]
        equal = bench.sweep("multicast", {"policy": "multicast", "catalog.update_rate": update_rate}, alike)
        extra = percent(equal("multicast") - split("split"), split("split") + np.array(rests))
        gain.curves.append(Curve(f"λ = {update_rate}", exponents, extra))
        copies = split("split", "occupancy")
        saved = percent(copies - equal("multicast", "occupancy"), copies)
        loss.curves.append(Curve(f"λ = {update_rate}", exponents, saved))
    yield from (gain, loss)
