"""`adaptive` in a small cache: against the bound in steady traffic, and against itself with LRU in any other.

python -m benchmarks.model.small_caches [FOLDER]

FOLDER holds the two traces of requests that docs/evidence/real-traces.md describes. No figure is a timing.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars

from benchmarks.support.bare_costs import bare_costs

TARGET = 1.03
TIE = 1.001
"""Where LRU is as good as anything, the two differ by a few fetches either way."""
STEADY = [(1000, 0.9, 10), (1000, 1.2, 10), (1000, 0.6, 100), (10_000, 0.9, 100), (10_000, 1.2, 1000)]
"""Objects, Zipf exponent and capacity."""
EVICTIONS = ("index", "lru", "sieve", "s3-fifo", "lfu")
NASA, DISK = "nasa-1995.log.gz", "cloudphysics.csv.gz"
ROOMS = {
    NASA: [{"capacity": 10}, {"capacity": 100}, {"capacity": 500}, {"capacity_bytes": 10**6}],
    DISK: [{"capacity": 100}, {"capacity": 1000}, {"capacity": 10_000}, {"capacity_bytes": 10**8}],
}

Scenario = dict[str, Any]


def _popularity(objects: int, zipf: float) -> np.ndarray:
    weights = np.arange(1.0, objects + 1) ** -zipf
    return weights / weights.sum()


def steady(folder: Path, objects: int, zipf: float, capacity: int, duration: float = 10_000) -> Scenario:
    """100 requests a second. A fifth of the objects are static, and the other rates are log-uniform."""
    rng, path = np.random.default_rng(1), folder / "rates.csv"
    updates = 10 ** rng.uniform(-3, 0, objects) * (rng.random(objects) >= 0.2)
    rates = {
        "key": np.arange(objects),
        "request_rate": 100 * _popularity(objects, zipf),
        "update_rate": updates,
    }
    polars.DataFrame(rates).write_csv(path)
    return {"catalog": {"rates": path}, "edges": {"capacity": capacity}, "run": {"duration": duration}}


def shifting(folder: Path, period: int, capacity: int, requests: int = 100_000) -> Scenario:
    """Every `period` requests, the 1,000 objects draw new ranks."""
    rng, path = np.random.default_rng(1), folder / "shifts.csv"
    ranks = rng.choice(1000, (requests // period, period), p=_popularity(1000, 0.9))
    keys = np.concatenate([rng.permutation(1000)[row] for row in ranks])
    polars.DataFrame({"time": rng.exponential(0.01, len(keys)).cumsum(), "key": keys}).write_csv(path)
    return {"trace": {"path": path}, "catalog": {"update_rate": 0.01}, "edges": {"capacity": capacity}}


def costs(scenario: Scenario, evictions: tuple[str, ...] = EVICTIONS) -> dict[str, float]:
    """Of `adaptive` with each algorithm, and the bound where it holds."""
    policies = [{"name": "adaptive", "eviction": name, "label": name} for name in evictions]
    return bare_costs({**scenario, "policy": policies})


def _unsteady(scratch: Path, traces: Path | None) -> Iterator[tuple[str, Scenario]]:
    for period in (1000, 5000, 25_000):
        for capacity in (10, 100, 500):
            yield f"new ranks every {period:,}, capacity {capacity}", shifting(scratch, period, capacity)
    for name, rooms in ROOMS.items() if traces else ():
        updates = {"catalog": {"update_rate": 0.001}} if name == NASA else {}
        for room in rooms:
            yield f"{name} {room}", {"trace": {"path": f"{traces}/{name}"}, "edges": room, **updates}


def _print(name: str, found: dict[str, float], over: str) -> float:
    print(
        f"{name:52}",
        *(f"{one} {found[one] / found[over]:.3f}" for one in EVICTIONS if one != over),
        flush=True,
    )
    return found["index"] / found[over]


def main(traces: Path | None) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        print(f"Cost over the bound, for objects, Zipf exponent and capacity; the target is {TARGET}")
        above = [_print(str(row), costs(steady(Path(scratch), *row)), "bound") for row in STEADY]
        print("Cost over LRU's; the target is 1")
        against = [_print(name, costs(one), "lru") for name, one in _unsteady(Path(scratch), traces)]
    return max(above) <= TARGET and max(against) <= TIE


if __name__ == "__main__":
    sys.exit(not main(Path(sys.argv[1]) if sys.argv[1:] else None))
