"""How often the printed intervals hold exact theory, and how often a wrong winner is called significant."""

import argparse
import statistics
from importlib.resources import files
from pathlib import Path
from typing import Any

import freshcdn
from freshcdn.results.records import Row

HOUR = {"name": "fixed-ttl", "label": "hour", "seconds": 3600}
MINUTES = {"name": "fixed-ttl", "label": "seven-minutes", "seconds": 420}
SLOW = {"update_rate": 0.001}
HARD: dict[str, dict[str, Any]] = {
    "long-timers": {"catalog": SLOW, "policy": [HOUR, MINUTES]},
    "steep-head": {"catalog": SLOW | {"zipf": 2.5}, "policy": [HOUR, MINUTES, "pull", "push"]},
    "one-object": {
        "catalog": {"objects": 1, "update_rate": 0.002},
        "policy": [HOUR, MINUTES, "pull", "push"],
    },
    "full-cache": {"catalog": SLOW, "edges": {"capacity": 300}, "policy": [HOUR, "ttl", "pull"]},
    "learner": {"catalog": {"objects": 50}, "policy": ["adaptive"]},
    "rare-checks": {"catalog": {"update_rate": 1e-4}, "policy": ["check", "pull"]},
    "slow-link": {"link": {"latency": 5.0}, "costs": {"wait": 0.1}, "policy": ["pull", "push", "notify"]},
    "batches": {
        "catalog": SLOW | {"objects": 20},
        "run": {"duration": 15000},
        "policy": [MINUTES, "pull", "push"],
    },
    "few-replications": {"catalog": SLOW, "run": {"duration": 40000}, "policy": [HOUR, MINUTES]},
}
"""Scenarios whose memory is long, or whose noise comes from a few objects or events."""
BUNDLED = sorted(Path(file.name).stem for file in (files("freshcdn.scenario") / "bundled").iterdir())


def exact(row: Row) -> float | None:
    theory = row["theory"]
    return theory["cost"] if theory and theory["kind"] == "exact" else None


def wrongly_significant(results: freshcdn.Results) -> bool:
    """By the verdict's own words."""
    rows = [row for row in results.policies if row["simulated"] and not row["reference"]]
    if len(rows) < 2 or any(exact(row) is None for row in rows):
        return False
    winner, truly = min(rows, key=lambda row: row["simulated"]["cost"]), min(rows, key=exact)
    if exact(winner) <= exact(truly) * (1 + 1e-9):
        return False
    sentence = results.verdict.partition(". ")[0]
    return not ("sampling noise" in sentence and truly["label"] in sentence.partition(":")[2])


def report(name: str, seeds: int) -> None:
    runs = [freshcdn.simulate(HARD.get(name, name), overrides={"seed": seed}) for seed in range(seeds)]
    wrong = f"{statistics.mean(map(wrongly_significant, runs)):.1%}"
    for row in runs[0].policies:
        if not row["simulated"]:
            continue
        answers = [results[row["label"]]["simulated"] for results in runs]
        costs = [answer["cost"] for answer in answers]
        truth = statistics.mean(costs) if exact(row) is None else exact(row)
        printed = [bounds for answer in answers if (bounds := answer["cost_ci95"])]
        held = width = "-"
        if printed:
            held = f"{statistics.mean(low - 1e-12 <= truth <= high + 1e-12 for low, high in printed):.1%}"
            held += " (of the mean)" * (exact(row) is None)
            halves = [answer["cost_ci95"][1] - answer["cost"] for answer in answers if answer["cost_ci95"]]
            width = f"{statistics.median(halves) / (statistics.stdev(costs) or 1):.1f}"
        print(f"| {name} | {row['label']} | {len(printed)} | {held} | {width} | {wrong} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=[*BUNDLED, *HARD])
    parser.add_argument("--seeds", type=int, default=200)
    options = parser.parse_args()
    print("| Scenario | Policy | Printed | Held theory | Margin ÷ true spread | Wrong winner significant |")
    print("|---|---|---|---|---|---|")
    for name in options.scenarios:
        report(name, options.seeds)


if __name__ == "__main__":
    main()
