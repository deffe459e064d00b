"""Simulated costs without their intervals, whose replications would take twenty times as long."""

from typing import Any

import freshcdn
from freshcdn.simulator.simulation import Simulation
from freshcdn.study.study import Study


def bare_costs(scenario: dict[str, Any]) -> dict[str, float]:
    """By label, and the bound's where it holds. A total is this times the duration, under "duration"."""
    study = Study(freshcdn.load_scenario(scenario))
    found = {"duration": study.workload.duration}
    for planned, row in study.plans():
        if planned.offline:
            study.simulate(planned, row, lambda share: None)
            found[row["label"]] = row["simulated"]["cost"]
            continue
        simulation = Simulation(study.workload, planned.plan, study.deployment(planned).start)
        simulation.run()
        found[row["label"]] = simulation.answer()["cost"]
    bound = study.document(complete=True).get("bound")
    return {**found, "bound": bound["theory"]["cost"]} if bound else found
