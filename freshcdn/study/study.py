"""One scenario's policies and their answers, as the results document grows."""

import os
import platform
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from freshcdn._policies.interface.model import Floats
from freshcdn._policies.interface.offline import MAX_REQUESTS
from freshcdn._policies.runtime.deployment import Deployment
from freshcdn.core.errors import CannotRun, InputError
from freshcdn.report.progress import Advance
from freshcdn.report.results import Results, save_results
from freshcdn.results.records import FORMAT, AnswerName, Document, ObjectCost, Row
from freshcdn.scenario.plugins import blame, make_policy
from freshcdn.scenario.settings import PolicyChoice, Scenario
from freshcdn.scenario.workload import Workload, limit_events, load_workload
from freshcdn.study.bounds import Bounds, bound_for
from freshcdn.study.planning import Planned, make_plan
from freshcdn.verdict.verdict import verdict
from freshcdn.version import VERSION

_LISTED_OBJECTS = 200
_UNSETTLED = "It had not settled when the longest burn-in ended, so its cost is not that of steady state."
_UNTRAINED = "It starts with no burn-in, so it has not settled: its cost includes learning."


class Study:
    def __init__(self, scenario: Scenario, folder: Path | None = None) -> None:
        self._policies = [make_policy(choice) for choice in scenario.policy]
        self.scenario = scenario
        self.workload = load_workload(scenario)
        self.listed = np.argsort(-self.workload.model.request_rate, kind="stable")[:_LISTED_OBJECTS]
        """The most requested objects, whose own costs go into the results."""
        self.folder = folder
        self.rows: list[Row] = []
        self._bound: Row | None = None
        self._redrawn: dict[int, Workload] = {}
        self._created = datetime.now(UTC).isoformat(timespec="seconds")
        self._resolved = scenario.model_dump(mode="json")
        if scenario.trace is None:
            self._resolved["run"]["duration"] = self.workload.duration
        for table, policy in zip(self._resolved["policy"], self._policies, strict=True):
            table.update(policy.model_dump(mode="json"))

    def plans(self) -> Iterator[tuple[Planned, Row]]:
        """Add each policy's row, with its theory. One plan is in memory at a time."""
        bounds = Bounds(self.workload)
        unasked = bound_for(self.scenario, self.workload.model)
        for choice, policy in [*zip(self.scenario.policy, self._policies, strict=True), *unasked]:
            row = self.add_row(choice, policy.model_dump(mode="json"))
            try:
                planned = make_plan(choice, policy, self.workload.model)
                self._limit_offline(planned)
                bounds.check(planned)
            except CannotRun as reason:
                row["skipped"] = str(reason)
                continue
            if self.workload.surges:
                planned = replace(planned, theory=None, object_cost=None)
            row["edges"], row["notes"] = planned.plan.model.edges, list(planned.notes)
            bounds.add(row, planned)
            row["theory"] = planned.theory
            if planned.object_cost is not None:
                self._list_costs(row, "theory", planned.object_cost)
            if not planned.yardstick:
                yield planned, row
        bounds.decide(self.rows)
        if unasked and not (row := self.rows.pop())["skipped"]:
            self._bound = row

    def _limit_offline(self, planned: Planned) -> None:
        if planned.offline and (requests := sum(self.workload.most_requests())) > MAX_REQUESTS:
            raise CannotRun(
                f"it keeps every request in memory, and about {requests:,.0f} pass its limit of "
                f"{MAX_REQUESTS:,}: lower run.duration"
            )

    def require_a_plan(self) -> None:
        """For a caller that has nothing to show if every policy declined."""
        if all(row["skipped"] for row in self.rows):
            raise InputError("; ".join(f"{row['label']} cannot run: {row['skipped']}" for row in self.rows))

    def only_plan(self) -> tuple[Planned, Row]:
        """For a scenario of one policy, which an origin or an edge is to carry out."""
        plans = list(self.plans())
        self.require_a_plan()
        if not plans:
            raise InputError(f"{self.rows[0]['label']} is only a formula, so no edge can carry it out")
        planned, row = plans[0]
        if planned.offline:
            raise InputError(f"{row['label']} needs to know the future, so it can only be simulated")
        return planned, row

    def add_row(self, choice: PolicyChoice, parameters: dict[str, Any]) -> Row:
        row: Row = {
            "label": choice.label,
            "name": choice.name,
            "parameters": parameters,
            "edges": self.workload.model.edges,
            "bound": False,
            "reference": False,
            "skipped": None,
            "notes": [],
            "theory": None,
            "simulated": None,
            "measured": None,
            "objects": [
                ObjectCost(key=self.workload.key(number), theory=None, simulated=None, measured=None)
                for number in self.listed
            ],
        }
        self.rows.append(row)
        return row

    def _list_costs(self, row: Row, answer: AnswerName, object_cost: Floats) -> None:
        for entry, cost in zip(row["objects"], object_cost[self.listed].tolist(), strict=True):
            entry[answer] = cost

    def deployment(self, planned: Planned) -> Deployment:
        """Burn in, and gather what the simulator, the origin and the edges all start from."""
        from freshcdn.simulator.offline import offline_start
        from freshcdn.simulator.steady import starting_state

        workload = self.workload
        workload.check_size()
        what = f"pushes and checks under {planned.choice.label}"
        limit_events(planned.plan.unasked_rate * workload.duration, what, "the plan's rates")
        with blame(planned.choice.name):
            if planned.offline:
                start = offline_start(workload, planned.plan)
            else:
                start = starting_state(workload, planned.plan, planned.learners)
        return Deployment(planned.plan, start, workload.sizes, workload.seed, self.scenario.run.speed)

    def simulate(self, planned: Planned, row: Row, advance: Advance) -> Deployment:
        from freshcdn.simulator.offline import offline_events
        from freshcdn.simulator.replications import add_interval
        from freshcdn.simulator.simulation import Simulation
        from freshcdn.study.long_run import head_start_notes

        workload, deployment, offline = self.workload, self.deployment(planned), planned.offline
        plan, start = deployment.plan, deployment.start
        with blame(planned.choice.name):
            simulation = Simulation(workload, plan, start)
            simulation.run(advance, offline_events(offline, workload, plan) if offline else None)
            answer = row["simulated"] = simulation.answer()
            if offline:  # which is exact for this schedule, and claims nothing about another
                row["notes"] += head_start_notes(planned, workload)
            else:
                drawn_reads = workload.trace and workload.trace.redrawn
                redrawn = partial(self._redrawn_cost, planned) if drawn_reads else None
                add_interval(answer, workload, plan, start, simulation.end_state(), redrawn)
        if planned.learners:
            row["settled"] = start.settled
            if not start.settled:
                row["notes"].append(_UNSETTLED if workload.warm else _UNTRAINED)
        self._list_costs(row, "simulated", simulation.tally.object_cost / workload.duration)
        return deployment

    def _redrawn_cost(self, planned: Planned, seed: int) -> float:
        """Other reads of the same changes have other rates, so the policy plans for them afresh."""
        from freshcdn.simulator.simulation import Simulation
        from freshcdn.simulator.steady import cold_start

        if seed not in self._redrawn:
            self._redrawn[seed] = load_workload(
                self.scenario.model_copy(update={"seed": seed}), self.workload.trace
            )
        workload = self._redrawn[seed]
        again = make_plan(planned.choice, make_policy(planned.choice), workload.model)
        simulation = Simulation(workload, again.plan, cold_start(workload, again.plan, again.learners))
        simulation.run()
        return simulation.answer()["cost"]

    def document(self, *, complete: bool, rows: list[Row] | None = None) -> Document:
        document: Document = {
            "format": FORMAT,
            "version": VERSION,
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
        if self._bound:
            document["bound"] = self._bound
        return {**document, "verdict": verdict(document)}

    def save(self, *, complete: bool, report: bool = True) -> Results:
        results = Results(self.document(complete=complete), self.folder)
        save_results(results, report=report)
        return results
