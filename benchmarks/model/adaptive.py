"""What `adaptive` costs over `pull`, which is told the true rates, on the same schedule.

python -m benchmarks.model.adaptive [ROW ...]

With no row numbers it runs them all, which takes several minutes.
"""

import sys
from collections.abc import Hashable, Iterator
from dataclasses import replace

from freshcdn._policies.builtin.adaptive import Adaptive
from freshcdn._policies.builtin.pull import Pull
from freshcdn._policies.interface.plan import check_plan
from freshcdn._policies.interface.policy import Fetch, Learner
from freshcdn._policies.runtime.resumed import Resumed
from freshcdn.scenario.file import load_scenario
from freshcdn.scenario.workload import load_workload
from freshcdn.simulator.simulation import Simulation
from freshcdn.simulator.steady import cold_start, starting_state

TARGET = 1.05
LEARN, SCORE = 1_000_000, 200_000
EXPONENTS = (0.6, 1.0, 1.4)
WINDOWS = (10_000, 40_000, 150_000, SCORE)

Catalog = dict[str, float]
STEADY: list[Catalog] = [
    *({"update_rate": rate} for rate in (1e-4, 1e-3, 0.01, 0.1, 1)),
    {"update_rate": 2.3, "update_zipf": 1.2},
    {"static": 0.5},
    {"objects": 100_000},
]
CHANGES: list[Catalog] = [
    {"update_rate": 0.1},
    {"update_rate": 0.001},
    {"request_rate": 50},
    {"request_rate": 0.5},
]


class ValidatorOnly(Resumed):
    """Hides the version jump, as an ordinary origin does."""

    def on_fetch(self, key: Hashable, now: float, fetch: Fetch) -> float:
        return super().on_fetch(key, now, fetch._replace(versions=None))


def cost_ratios(stages: list[tuple[Catalog, int]], versions: bool = True) -> Iterator[float]:
    """One learner lives through each stage's catalog and requests. Yields the ratio in all but the first."""
    start = None
    for number, (catalog, requests) in enumerate(stages):
        workload = load_workload(load_scenario({"seed": number + 1, "catalog": catalog}))
        model = workload.model
        workload = replace(workload, duration=requests / model.request_rate.sum())
        plan = check_plan(Adaptive().plan(model), model)
        if start is None:
            learner: Learner = Adaptive().learner(model.costs)
            start = cold_start(workload, plan, (learner if versions else ValidatorOnly(learner, 0),))
        learning = Simulation(workload, plan, start)
        learning.run()
        start = learning.end_state()
        start = replace(start, learners=(Resumed(start.learners[0], workload.duration),))
        if number:
            plan = check_plan(Pull().plan(model), model)
            knowing = Simulation(workload, plan, starting_state(workload, plan, ()))
            knowing.run()
            yield learning.answer()["cost"] / knowing.answer()["cost"]


def cells(catalog: Catalog, changed: bool, versions: bool) -> list[float]:
    if changed:
        return list(cost_ratios([({}, LEARN), *((catalog, requests) for requests in WINDOWS)], versions))
    # Where updates are rare, the cost of a few popular objects is noisy, so the scoring takes longer.
    scored = SCORE * (5 if catalog.get("update_rate", 1) <= 1e-3 else 1)
    runs = ([({**catalog, "zipf": zipf}, requests) for requests in (LEARN, scored)] for zipf in EXPONENTS)
    return [next(cost_ratios(stages, versions)) for stages in runs]


def main(numbers: list[int]) -> bool:
    print(
        f"Cost over pull's after {LEARN:,} requests: with version numbers / with ETag and Last-Modified only"
    )
    print(
        f"Steady rows: Zipf exponents {EXPONENTS}. After a change: successive windows of {WINDOWS} requests"
    )
    rows, worst = [*STEADY, *CHANGES], 0.0
    for number in numbers or range(len(rows)):
        changed = number >= len(STEADY)
        counted, validated = (cells(rows[number], changed, versions) for versions in (True, False))
        name = ("to " if changed else "") + " ".join(
            f"{key}={value:g}" for key, value in rows[number].items()
        )
        ratios = (f"{one:.3f} / {other:.3f}" for one, other in zip(counted, validated, strict=True))
        print(f"{number:2} {name:38}", *ratios, sep="  ", flush=True)
        worst = max(worst, counted[-1] if changed else max(counted))
    print(f"Worst settled figure with version numbers: {worst:.3f}; the target is {TARGET}")
    return worst <= TARGET


if __name__ == "__main__":
    sys.exit(not main([int(number) for number in sys.argv[1:]]))
