"""One scenario's policies and their answers, as the results document grows."""

import os
import platform
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

import freshcdn
from freshcdn._policies.errors import CannotRun, InputError
from freshcdn._policies.handover import Duty
from freshcdn._policies.model import Floats
from freshcdn.output import save_results
from freshcdn.planning import Planned, make_plan
from freshcdn.plugins import blame, make_policy
from freshcdn.progress import Advance
from freshcdn.results import ANSWERS, FORMAT, Results, Row
from freshcdn.scenario import PolicyChoice, Scenario
from freshcdn.verdict import verdict
from freshcdn.workload import limit_events, load_workload

_LISTED_OBJECTS = 200


class Study:
    def __init__(self, scenario: Scenario, folder: Path | None = None) -> None:
        self._policies = [make_policy(choice) for choice in scenario.policy]
        self.scenario = scenario
        self.workload = load_workload(scenario)
        self.listed = np.argsort(-self.workload.model.request_rate, kind="stable")[:_LISTED_OBJECTS]
        """The most requested objects, whose own costs go into the results."""
        self.folder = folder
        self.rows: list[Row] = []
        self._created = datetime.now(UTC).isoformat(timespec="seconds")
        self._resolved = scenario.model_dump(mode="json")
        if scenario.trace is None:
            self._resolved["run"]["duration"] = self.workload.duration
        for table, policy in zip(self._resolved["policy"], self._policies, strict=True):
            table.update(policy.model_dump(mode="json"))

    def plans(self) -> Iterator[tuple[Planned, Row]]:
        """Add each policy's row, with its theory. One plan is in memory at a time."""
        for choice, policy in zip(self.scenario.policy, self._policies, strict=True):
            row = self.add_row(choice, policy.model_dump(mode="json"))
            try:
                planned = make_plan(choice, policy, self.workload.model)
            except CannotRun as reason:
                row["skipped"] = str(reason)
                continue
            model = planned.orders.model
            row.update(
                edges=model.edges, notes=list(planned.plan.notes), bound=model.costs != self.scenario.costs
            )
            if row["bound"]:
                row["notes"].append("It is priced at costs of its own, so it is a bound and cannot win.")
            listed = None if planned.object_cost is None else planned.object_cost[self.listed]
            self.record(row, "theory", planned.theory, listed)
            yield planned, row
        if all(row["skipped"] for row in self.rows):
            raise InputError("; ".join(f"{row['label']} cannot run: {row['skipped']}" for row in self.rows))

    def add_row(self, choice: PolicyChoice, parameters: dict[str, Any]) -> Row:
        row = {
            "label": choice.label,
            "name": choice.name,
            "parameters": parameters,
            "edges": self.workload.model.edges,
            "bound": False,
            "skipped": None,
            "notes": [],
            **dict.fromkeys(ANSWERS),
            "objects": [
                {"key": self.workload.key(number), **dict.fromkeys(ANSWERS)} for number in self.listed
            ],
        }
        self.rows.append(row)
        return row

    def record(
        self, row: Row, name: str, answer: Row | None, object_cost: Floats | list[float] | None
    ) -> None:
        row[name] = answer
        for entry, cost in zip(row["objects"], () if object_cost is None else object_cost, strict=False):
            entry[name] = float(cost)

    def duty(self, planned: Planned) -> Duty:
        """Burn in, and gather what the simulator, the origin and the edges all start from."""
        from freshcdn.simulator.steady import starting_state

        workload = self.workload
        workload.check_size()
        what = f"pushes and checks under {planned.choice.label}"
        limit_events(planned.orders.unasked_rate * workload.duration, what, "the plan's rates")
        with blame(planned.choice.name):
            start = starting_state(workload, planned.orders, planned.learners)
        return Duty(planned.orders, start, workload.sizes, workload.seed, self.scenario.run.speed)

    def simulate(self, planned: Planned, row: Row, advance: Advance) -> Duty:
        from freshcdn.simulator.simulation import Simulation

        duty = self.duty(planned)
        with blame(planned.choice.name):
            simulation = Simulation(self.workload, duty.orders, duty.start)
            simulation.run(advance)
            answer = simulation.answer()
        self.record(
            row, "simulated", answer, simulation.tally.object_cost[self.listed] / self.workload.duration
        )
        return duty

    def document(self, *, complete: bool, rows: list[Row] | None = None) -> dict[str, Any]:
        document = {
            "format": FORMAT,
            "version": freshcdn.__version__,
            "created": self._created,
            "environment": {
                "python": platform.python_version(),
                "platform": f"{platform.system()} {platform.machine()}",
                "cores": os.cpu_count(),
                "numpy": np.__version__,
            },
            "complete": complete,
            "verdict": "",
            "notes": list(self.workload.notes),
            "scenario": self._resolved,
            "policies": self.rows if rows is None else rows,
        }
        return {**document, "verdict": verdict(document)}

    def save(self, *, complete: bool, report: bool = True) -> Results:
        results = Results(self.document(complete=complete), self.folder)
        save_results(results, report=report)
        return results
