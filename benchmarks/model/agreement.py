"""Theory against a long simulation, and the simulation against sockets, in cost and stale seconds."""

import argparse
from typing import Any

import freshcdn

SCENARIOS = "push-pull multicast uneven-edges one-slot-users small-cache lossy-link check budget"
SURPRISES = "lifetimes-add-up first-visitor purge-survivor"


def gap(answer: Any, reference: Any, key: str) -> str:
    """In cost, and then in mean stale seconds where there are any."""
    text = f"{answer[key] / reference[key] - 1:+.2%}"
    if reference["stale_seconds"] and (mean := reference["stale_seconds"]["mean"]):
        text += f" / {answer['stale_seconds']['mean'] / mean - 1:+.2%}"
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=SCENARIOS.split() + SURPRISES.split())
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--speed", type=float, help="run.speed, for 15 wall seconds, in place of the bundled")
    options = parser.parse_args()
    pace = {"run.speed": options.speed, "run.duration": 15 * options.speed} if options.speed else {}
    print("| Scenario | Policy | Long simulation against theory | Sockets against simulation | Errors |")
    print("|---|---|---|---|---|")
    for name in options.scenarios:
        scenario = freshcdn.load_scenario(name)
        key = "weighted_aoi" if scenario.popularity else "cost"
        requests = 1e5 if scenario.popularity else 5e6
        long = freshcdn.simulate(
            scenario, overrides={"run.duration": requests / scenario.catalog.request_rate}
        )
        runs = [freshcdn.run(scenario, overrides={"seed": seed, **pace}) for seed in options.seeds]
        for row in long.policies:
            rows = [results[row["label"]] for results in runs]
            theory = "no formula"
            if row["theory"]:
                theory = gap(row["simulated"], row["theory"], key)
                theory += "" if row["theory"]["kind"] == "exact" else f" ({row['theory']['kind']})"
            gaps = [gap(each["measured"], each["simulated"], key) for each in rows]
            gaps += ["not valid"] * (not all(each["measured"]["valid"] for each in rows))
            errors = sum(each["measured"]["errors"] for each in rows)
            print(f"| {name} | {row['label']} | {theory} | {', '.join(gaps)} | {errors} |", flush=True)


if __name__ == "__main__":
    main()
