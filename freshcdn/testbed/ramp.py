"""Finds the highest request rate at which a scenario's measurement stays valid."""

from collections.abc import Iterator
from typing import Any, TypedDict

from freshcdn.core.errors import InputError
from freshcdn.report.progress import Progress
from freshcdn.results.records import Percentiles, Row
from freshcdn.scenario.file import load_scenario
from freshcdn.scenario.settings import Scenario
from freshcdn.study.study import Study
from freshcdn.testbed.runner import MAX_RATE, Runner, check_sockets

FORMAT = 1
_REFINEMENTS = 2


class Step(TypedDict):
    rate: float
    achieved_rate: float
    latency_ms: Percentiles
    lag_ms: Percentiles
    errors: int
    valid: bool
    agrees: bool | None
    cost: float
    simulated_cost: float
    held: bool
    problems: list[str]


class Capacity(TypedDict):
    """`capacity.json`."""

    format: int
    scenario: dict[str, Any]
    highest_rate: float | None
    steps: list[Step]


def ramp(
    scenario: Scenario, start: float, stop: float, seconds: float, redis: str | None, progress: Progress
) -> Iterator[Step]:
    """Double the rate until a step fails, then bisect. A step plays the same model faster, and for longer."""
    if not 0 < start <= stop <= MAX_RATE:
        raise InputError(f"--start and --stop must satisfy 0 < start ≤ stop ≤ {MAX_RATE:,}")
    if not 0 < seconds <= 3600:
        raise InputError("--seconds must be above 0 and at most 3600")
    if scenario.fault:
        raise InputError("capacity is measured without faults: remove the [[fault]] tables")
    model_rate = float(Study(scenario).workload.model.request_rate.sum())
    if model_rate == 0:
        raise InputError("the scenario has no requests: catalog.request_rate is 0")
    held, failed, rate, refinements = 0.0, None, start, _REFINEMENTS
    while True:
        speed = rate / model_rate
        study = Study(load_scenario(scenario, {"run.speed": speed, "run.duration": seconds * speed}))
        check_sockets(study, redis)
        progress.say(f"Trying {rate:,.0f} requests a second")
        Runner(study, Progress(False), redis).measure_policies()
        step = _step(rate, study.rows[0])
        yield step
        held, failed = (rate, failed) if step["held"] else (held, rate)
        if failed is None and rate < stop:
            rate = min(2 * rate, stop)
        elif failed is not None and held and refinements:
            rate, refinements = (held + failed) / 2, refinements - 1
        else:
            return


def _step(rate: float, row: Row) -> Step:
    measured, simulated = row["measured"], row["simulated"]
    assert measured and simulated
    problems = measured["problems"] + ["the cost differs from the simulation's"] * (
        measured["agrees"] is False
    )
    return {
        "rate": rate,
        "achieved_rate": measured["achieved_rate"],
        "latency_ms": measured["latency_ms"],
        "lag_ms": measured["lag_ms"],
        "errors": measured["errors"],
        "valid": measured["valid"],
        "agrees": measured["agrees"],
        "cost": measured["cost"],
        "simulated_cost": simulated["cost"],
        "held": bool(measured["valid"] and measured["agrees"]),
        "problems": problems,
    }


def summary(scenario: Scenario, steps: list[Step]) -> Capacity:
    return {
        "format": FORMAT,
        "scenario": scenario.model_dump(mode="json"),
        "highest_rate": max((step["rate"] for step in steps if step["held"]), default=None),
        "steps": sorted(steps, key=lambda step: step["rate"]),
    }
