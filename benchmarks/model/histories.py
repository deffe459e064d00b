"""`adaptive` on real change histories with drawn reads, against lifetimes tuned in hindsight.

python -m benchmarks.model.histories FOLDER [--reads 30] [--age 0.1] [--zipf 1] [--seeds 5]

FOLDER holds the files that docs/evidence/real-traces.md describes.
"""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np
import polars

from benchmarks.support.bare_costs import bare_costs

TARGETS = {"peps": 0.8, "tldr": 1.0, "fires": 1.1}
UNTUNED = {name: {"name": name} for name in ("adaptive", "pull", "notify", "hindsight")} | {
    "a day at most": {"name": "adaptive", "max_hold": 86_400},
    "no limit": {"name": "adaptive", "max_hold": 1e12},
}

Scenario = dict[str, Any]
Costs = Callable[[list[dict[str, Any]]], list[float]]


def costs_on(scenario: Scenario) -> Costs:
    """Total costs, so that they read as numbers of fetches."""

    def costs(policies: list[dict[str, Any]]) -> list[float]:
        labelled = [{**policy, "label": f"policy-{number}"} for number, policy in enumerate(policies)]
        found = bare_costs({**scenario, "policy": labelled})
        return [found[policy["label"]] * found["duration"] for policy in labelled]

    return costs


def tuned(costs: Costs, name: str, parameter: str, low: float, high: float, fine: int = 8) -> float:
    """The lowest cost on a grid of factors of 3, and then on a finer one around the best."""

    def lowest(values: np.ndarray) -> tuple[float, float]:
        found = costs([{"name": name, parameter: value} for value in values.tolist()])
        return min(zip(found, values.tolist(), strict=True))

    coarse = lowest(np.exp(np.arange(np.log(low), np.log(high), np.log(3))))
    return min(coarse, lowest(coarse[1] * np.geomspace(1 / 2.4, 2.4, fine)))[0]


def compare(scenario: Scenario) -> dict[str, float]:
    costs = costs_on(scenario)
    return {
        "fixed-ttl": tuned(costs, "fixed-ttl", "seconds", 3600, 1e9),
        "heuristic": tuned(costs, "heuristic", "fraction", 0.1, 100),
        **dict(zip(UNTUNED, costs(list(UNTUNED.values())), strict=True)),
    }


def request_rate(path: Path, reads: float) -> float:
    """So many times the history's mean rate of changes."""
    times = polars.read_csv(path, columns=["time"])["time"].to_numpy()
    return reads * len(times) / float(times.max() - times.min())


def main(folder: Path, reads: float, age: float, zipf: float, seeds: int) -> bool:
    print(f"Total cost, the mean of {seeds} seeds; then adaptive over the better of the two tuned policies")
    met = True
    for name, target in TARGETS.items():
        path = folder / f"{name}-changes.csv.gz"
        catalog = {"request_rate": request_rate(path, reads), "zipf": zipf}
        scenario = {"trace": {"path": path}, "catalog": catalog, "costs": {"age": age}}
        runs = [compare({**scenario, "seed": seed}) for seed in range(1, seeds + 1)]
        ratios = [run["adaptive"] / min(run["fixed-ttl"], run["heuristic"]) for run in runs]
        totals = (f"{policy} {mean(run[policy] for run in runs):,.0f}" for policy in runs[0])
        print(f"{name:5} request_rate {catalog['request_rate']:.3g}", *totals, sep="  ")
        print(
            f"      {mean(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}); target {target}", flush=True
        )
        met &= mean(ratios) <= target
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--reads", type=float, default=30, help="the request rate over the rate of changes")
    parser.add_argument("--age", type=float, default=0.1, help="costs.age")
    parser.add_argument("--zipf", type=float, default=1.0)
    parser.add_argument("--seeds", type=int, default=5)
    sys.exit(not main(**vars(parser.parse_args())))
