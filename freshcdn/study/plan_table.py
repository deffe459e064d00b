"""A plan, object by object."""

import csv
import math
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np

from freshcdn.report.csv_cells import text_cell
from freshcdn.results.records import ObjectPlan
from freshcdn.scenario.workload import Workload
from freshcdn.study.planning import Planned

COLUMNS = tuple(ObjectPlan.__annotations__)


def plan_rows(planned: Planned, workload: Workload, numbers: Iterable[int]) -> Iterator[ObjectPlan]:
    """A row for each group of edges that treat an object alike. Its first row has the object's cost."""
    plan, model = planned.plan, workload.model
    for number in () if planned.offline else numbers:  # which has no rule to show
        groups: dict[tuple[Any, ...], list[int]] = {}
        for edge in np.flatnonzero(plan.hold[:, number]).tolist():
            hold_time: Any = "learnt" if planned.learners else plan.hold_time.item(edge, number)
            thresholds = plan.push_at.item(edge, number), plan.notify_at.item(edge, number)
            groups.setdefault((hold_time, *thresholds, plan.check_rate.item(edge)), []).append(edge)
        cost = None if planned.object_cost is None else planned.object_cost.item(number)
        for rule, edges in (groups or {(0.0, 0, 0, 0.0): []}).items():
            hold_time, push_at, notify_at, check_rate = rule
            yield ObjectPlan(
                policy=planned.choice.label,
                key=workload.key(number),
                request_rate=model.request_rate.item(number),
                update_rate=model.update_rate.item(number),
                size=workload.sizes.item(number),
                edges=[edge for edge in edges if edge < plan.model.edges],  # none: the shield alone holds it
                hold_time="inf" if hold_time == math.inf else hold_time,
                push_at=push_at,
                notify_at=notify_at,
                check_rate=check_rate,
                cost=cost,
            )
            cost = None


def write_plan(file: IO[str], planned: Planned, workload: Workload) -> None:
    writer = csv.DictWriter(file, COLUMNS)
    if file.tell() == 0:
        writer.writeheader()
    for row in plan_rows(planned, workload, range(workload.model.objects)):
        texts = {"policy": text_cell(row["policy"]), "key": text_cell(row["key"])}
        writer.writerow({**row, **texts, "edges": " ".join(map(str, row["edges"]))})
