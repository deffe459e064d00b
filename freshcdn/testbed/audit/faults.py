"""Scheduled faults: when they apply, and what each did."""

import math
from collections.abc import Iterable

import numpy as np

from freshcdn._origin.disruptions import Disruptions, Window
from freshcdn.core.errors import InputError
from freshcdn.results.records import Counted, FaultEffect, Measured
from freshcdn.scenario.settings import Fault, Scenario

RECOVERY_SECONDS = 3.0
"""Wall seconds after a fault's end that still count as part of it: time for a process to start."""
_UNDER_WAY_SECONDS = 0.1
"""Wall seconds before its start in which a request may be sent, and still meet it."""


def check_faults(scenario: Scenario, duration: float, *, own_redis: bool, own_edges: bool) -> None:
    for fault in scenario.fault:
        if fault.at >= duration:
            raise InputError(f"the {fault.kind} at {fault.at:g} s comes after the run's end, {duration:g} s")
        if fault.kind != "origin-outage" and not own_edges:
            raise InputError(f"{fault.kind} needs our own edges; with --target only origin-outage applies")
        if fault.kind == "redis-restart" and not own_redis:
            raise InputError("redis-restart needs the private Redis: leave out --redis")


def disruptions(faults: tuple[Fault, ...], begin: float) -> Disruptions:
    def windows(kind: str) -> tuple[Window, ...]:
        return tuple(
            (begin + each.at, begin + each.at + each.duration) for each in faults if each.kind == kind
        )

    return Disruptions(windows("origin-outage"), windows("lost-broadcasts"))


def _since(fault: Fault, speed: float) -> float:
    return max(0.0, fault.at - _UNDER_WAY_SECONDS * speed)


def _until(fault: Fault, speed: float) -> float:
    return fault.at + fault.duration + RECOVERY_SECONDS * speed


def fault_windows(faults: Iterable[Fault], begin: float, speed: float) -> list[Window]:
    return [(begin + _since(fault, speed), begin + _until(fault, speed)) for fault in faults]


def excused_windows(faults: tuple[Fault, ...], begin: float, speed: float) -> list[Window]:
    """When clients may see errors. They may not while only Redis is down."""
    felt = (fault for fault in faults if fault.kind in ("origin-outage", "edge-restart"))
    return fault_windows(felt, begin, speed)


def effects(
    faults: tuple[Fault, ...], speed: float, measured: Measured, simulated: Counted | None
) -> list[FaultEffect]:
    """Each fault's window on sockets, beside the same requests in the simulation, which has no faults."""
    rows = []
    for fault in faults:
        later = [other.at for other in faults if other.at > fault.at + fault.duration]
        width, until = measured["timeline"]["width"], min(_until(fault, speed), measured["duration"], *later)
        bins = slice(int(fault.at / width), math.ceil(until / width))
        if measured["timeline"]["requests"][bins]:
            cost, age = _window(measured, bins)
            baseline_cost, baseline_age = _window(simulated, bins) if simulated else (None, None)
            errors = sum(measured["timeline"]["errors"][int(_since(fault, speed) / width) : bins.stop])
            rows.append(
                FaultEffect(
                    kind=fault.kind,
                    at=fault.at,
                    duration=fault.duration,
                    until=until,
                    cost=cost,
                    mean_aov=age,
                    errors=errors,
                    baseline_cost=baseline_cost,
                    baseline_mean_aov=baseline_age,
                )
            )
    return rows


def _window(answer: Counted, bins: slice) -> tuple[float, float]:
    timeline = answer["timeline"]
    requests = timeline["requests"][bins]
    age = np.dot(timeline["mean_aov"][bins], requests) / max(sum(requests), 1)
    return float(np.add(timeline["transfer_cost"][bins], timeline["age_cost"][bins]).mean()), float(age)
