"""What `adaptive` costs over `pull`, which is told the true rates, on the same schedule.

python -m benchmarks.adaptive [steady | changes]
"""

import sys
from collections.abc import Hashable, Iterator
from dataclasses import replace

from freshcdn._policies.builtin.adaptive import Adaptive
from freshcdn._policies.builtin.pull import Pull
from freshcdn._policies.plan import check_plan
from freshcdn._policies.policy import Fetch, Learner
from freshcdn._policies.resumed import Resumed
from freshcdn.scenario_file import load_scenario
from freshcdn.simulator.simulation import Simulation
from freshcdn.simulator.steady import cold_start, starting_state
from freshcdn.workload import load_workload

TARGET = 1.05
LEARN, SCORE = 1_000_000, 200_000

Catalog = dict[str, float]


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
        orders = check_plan(Adaptive().plan(model), model)
        if start is None:
            learner: Learner = Adaptive().learner(model.costs)
            start = cold_start(workload, orders, (learner if versions else ValidatorOnly(learner, 0),))
        learning = Simulation(workload, orders, start)
        learning.run()
        start = learning.end_state()
        start = replace(start, learners=(Resumed(start.learners[0], workload.duration),))
        if number:
            orders = check_plan(Pull().plan(model), model)
            knowing = Simulation(workload, orders, starting_state(workload, orders, ()))
            knowing.run()
            yield learning.answer()["cost"] / knowing.answer()["cost"]


def steady() -> float:
    print(f"{SCORE:,} requests, after {LEARN:,}: with version numbers / with a validator only")
    rows: list[Catalog] = [{"update_rate": rate} for rate in (1e-4, 1e-3, 0.01, 0.1, 1, 10)]
    rows += [{"update_rate": 2.3, "update_zipf": 1.2}, {"update_rate": 1e-4, "update_zipf": -1}]
    rows += [{"static": 0.5}, {"objects": 100_000}]
    exponents, worst = (0.6, 0.8, 1.0, 1.2, 1.5), 0.0
    print(" " * 40, *(f"zipf {zipf:<8}" for zipf in exponents), sep="  ")
    for row in rows:
        cells = []
        for zipf in exponents:
            stages = [({**row, "zipf": zipf}, requests) for requests in (LEARN, SCORE)]
            counted, validated = (next(cost_ratios(stages, versions)) for versions in (True, False))
            cells.append(f"{counted:.3f} / {validated:.3f}")
            worst = max(worst, counted)
        print(f"{_name(row):40}", *cells, sep="  ", flush=True)
    return worst


def changes() -> float:
    windows = (10_000, 40_000, 150_000, SCORE)
    print(f"After a change, in successive windows of {windows} requests")
    after: list[Catalog] = [{"update_rate": 0.1}, {"update_rate": 0.001}, {"request_rate": 50}]
    after += [{"request_rate": 0.5}, {"zipf": 0.5}, {"update_rate": 2.3, "update_zipf": 1.2}]
    worst = 0.0
    for catalog in after:
        stages = [({}, LEARN), *((catalog, requests) for requests in windows)]
        counted, validated = (list(cost_ratios(stages, versions)) for versions in (True, False))
        cells = (f"{one:.3f} / {other:.3f}" for one, other in zip(counted, validated, strict=True))
        print(f"{_name(catalog):40}", *cells, sep="  ", flush=True)
        worst = max(worst, counted[-1])
    return worst


def _name(catalog: Catalog) -> str:
    return " ".join(f"{key}={value:g}" for key, value in catalog.items())


if __name__ == "__main__":
    parts = [part for part in (steady, changes) if part.__name__ in sys.argv[1:]] or [steady, changes]
    highest = max(part() for part in parts)
    print(f"Worst with version numbers: {highest:.3f} × pull; the target is {TARGET}")
    sys.exit(highest > TARGET)
