"""`capacity`: how much traffic this machine can measure."""

import json
from typing import TYPE_CHECKING, Annotated

import typer

from freshcdn.commands.options import (
    JsonOption,
    LabelOption,
    OutOption,
    RedisOption,
    ScenarioArgument,
    SetOption,
    scenario_from,
)

if TYPE_CHECKING:
    from freshcdn.testbed.ramp import Capacity


def capacity(
    scenario: ScenarioArgument = None,
    policy: LabelOption = None,
    start: Annotated[float, typer.Option(help="The first step, in requests a wall second.")] = 500,
    stop: Annotated[float, typer.Option(help="The highest rate to try.")] = 128_000,
    seconds: Annotated[float, typer.Option(help="Wall seconds of traffic in a step.")] = 5,
    redis: RedisOption = None,
    assignments: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Ramp the request rate, and report the highest that the scenario holds validly."""
    from freshcdn.report.progress import Progress
    from freshcdn.results.output import claimed_folder, write_atomically
    from freshcdn.scenario.one_policy import with_policy
    from freshcdn.testbed.ramp import ramp, summary

    chosen = with_policy(scenario_from(scenario, assignments), policy)
    steps = []
    with claimed_folder(out) as folder:
        for step in ramp(chosen, start, stop, seconds, redis, Progress(True)):
            steps.append(step)
            if folder:
                write_atomically(folder / "capacity.json", json.dumps(summary(chosen, steps), indent=1))
    found = summary(chosen, steps)
    if as_json:
        print(json.dumps(found, indent=1))
    else:
        _print_steps(found)
    if found["highest_rate"] is None:
        raise typer.Exit(1)


def _print_steps(found: "Capacity") -> None:
    from rich.console import Console

    from freshcdn.report.table import figure, new_table

    table = new_table("requests/s", "achieved", "p50 ms", "p99 ms", "cost", "simulated")
    table.add_column("result")
    for step in found["steps"]:
        rates = (f"{rate:,.0f}" for rate in (step["rate"], step["achieved_rate"]))
        latencies = (f"{ms:.1f}" for ms in (step["latency_ms"]["p50"], step["latency_ms"]["p99"]))
        result = "held" if step["held"] else "disagrees" if step["valid"] else "not valid"
        table.add_row(*rates, *latencies, figure(step["cost"]), figure(step["simulated_cost"]), result)
    if found["highest_rate"] is None:
        sentence = "No step held. Try a lower --start."
    elif all(step["held"] for step in found["steps"]):
        sentence = f"Every step held, up to --stop: {found['highest_rate']:,.0f} requests a second."
    else:
        sentence = f"The highest rate held validly is {found['highest_rate']:,.0f} requests a second."
    problems = [f"At {step['rate']:,.0f}: {text}." for step in found["steps"] for text in step["problems"]]
    Console(highlight=False).print(table, "", *problems, sentence, sep="\n")
