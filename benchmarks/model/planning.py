"""How long each policy takes to plan for a million objects.

python -m benchmarks.model.planning
"""

import sys
import time
from typing import Any

import numpy as np

from freshcdn._policies.interface.registry import builtin_policies
from freshcdn.scenario.file import load_scenario
from freshcdn.scenario.workload import load_workload

# Busy enough that every object is worth a look. At the default 5 requests a second, most are not.
MILLION = {"catalog.objects": 1_000_000, "catalog.request_rate": 100_000}
LIMITED = {"edges.capacity": 100_000}
UNEQUAL = {"edges.shares": [0.4, 0.3, 0.2, 0.1]}

Case = tuple[str, dict[str, Any], dict[str, Any], float]
CASES: list[Case] = [
    *(
        (name, {}, {**MILLION, **limit}, 2)
        for name in ("no-cache", "fixed-ttl", "ttl", "pull", "push", "push-pull", "notify", "genie", "split")
        for limit in ({}, LIMITED)
    ),
    ("ttl", {"mean_occupancy": 100_000}, {**MILLION, "catalog.static": 0.1, "link.success": 0.9}, 2),
    ("ttl", {}, {**MILLION, **LIMITED, "catalog.static": 0.1}, 2),
    ("check", {}, MILLION, 10),
    ("check", {}, {**MILLION, **LIMITED}, 10),
    ("multicast", {}, {**MILLION, "edges.count": 16}, 10),
    ("multicast", {}, {**MILLION, **LIMITED, "edges.count": 16}, 10),
    ("multicast", {}, {**MILLION, **UNEQUAL}, 10),
    ("multicast", {}, {**MILLION, **LIMITED, **UNEQUAL}, 10),
    ("budget", {}, {}, 5),
]


def main() -> bool:
    rates = np.random.default_rng(1).random(1_000_000)
    began = time.perf_counter()
    np.argsort(rates)
    sorting = time.perf_counter() - began
    print(f"Sorting a million rates takes {sorting:.3f} s.\n{'seconds':>8} {'× sort':>7} {'limit':>5}")
    met = True
    for name, parameters, overrides, limit in CASES:
        model = load_workload(load_scenario("budget" if name == "budget" else {}, overrides)).model
        began = time.perf_counter()
        builtin_policies()[name](**parameters).plan(model)
        seconds = time.perf_counter() - began
        met &= seconds < limit
        settings = (f"{key}={value}" for key, value in (parameters | overrides).items() if key not in MILLION)
        print(f"{seconds:8.2f} {seconds / sorting:7.0f} {limit:5}  {name}", f"({model.objects:,})", *settings)
    return met


if __name__ == "__main__":
    sys.exit(not main())
