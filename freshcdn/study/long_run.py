"""How much an offline policy gains from the two ends of a short run."""

from dataclasses import replace

from freshcdn.scenario.workload import MAX_UPDATES, Workload
from freshcdn.simulator.offline import offline_events, offline_start
from freshcdn.simulator.phases import EPOCH
from freshcdn.simulator.simulation import Simulation
from freshcdn.study.planning import Planned
from freshcdn.verdict.phrases import seconds

_REQUESTS = 1e6
_LONGER = 5
"""A run that is not so many times as long would tell nothing new."""
_HEAD_START = "It starts with a free fresh copy of every object, so a short run understates its long-run cost"


def head_start_notes(planned: Planned, workload: Workload) -> list[str]:
    """The other rows are in steady state, so its gap to them looks wider than it is."""
    model, plan = workload.model, planned.plan
    if not (planned.offline and workload.warm):
        return []
    limits = (_REQUESTS, model.request_rate.sum()), (MAX_UPDATES / 1000, model.update_rate.sum())
    duration = min(float(events / max(rate, 1 / EPOCH)) for events, rate in limits)
    if workload.surges or model.popularity or duration < _LONGER * workload.duration:
        return [f"{_HEAD_START}."]
    longer = replace(workload, duration=duration)
    simulation = Simulation(longer, plan, offline_start(longer, plan))
    simulation.run(events=offline_events(planned.offline, longer, plan))
    return [f"{_HEAD_START}: over {seconds(duration)} it costs {simulation.answer()['cost']:.4g}."]
