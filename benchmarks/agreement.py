"""Theory against a long simulation, and the simulation against sockets, on the papers' scenarios."""

import argparse

import freshcdn

SCENARIOS = "push-pull multicast uneven-edges one-slot-users small-cache lossy-link check budget"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=SCENARIOS.split())
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    options = parser.parse_args()
    print("| Scenario | Policy | Long simulation against theory | Sockets against simulation | Errors |")
    print("|---|---|---|---|---|")
    for name in options.scenarios:
        scenario = freshcdn.load_scenario(name)
        key = "weighted_aoi" if scenario.popularity else "cost"
        requests = 1e5 if scenario.popularity else 5e6
        long = freshcdn.simulate(
            scenario, overrides={"run.duration": requests / scenario.catalog.request_rate}
        )
        runs = [freshcdn.run(scenario, overrides={"seed": seed}) for seed in options.seeds]
        for row in long.policies:
            rows = [results[row["label"]] for results in runs]
            theory = f"{row['simulated'][key] / row['theory'][key] - 1:+.2%}"
            theory += "" if row["theory"]["kind"] == "exact" else f" ({row['theory']['kind']})"
            gaps = [f"{each['measured'][key] / each['simulated'][key] - 1:+.2%}" for each in rows]
            gaps += ["not valid"] * (not all(each["measured"]["valid"] for each in rows))
            errors = sum(each["measured"]["errors"] for each in rows)
            print(f"| {name} | {row['label']} | {theory} | {', '.join(gaps)} | {errors} |", flush=True)


if __name__ == "__main__":
    main()
