"""A plan, object by object."""

import csv
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np

from freshcdn.csv_cells import text_cell
from freshcdn.planning import Planned
from freshcdn.workload import Workload

COLUMNS = (
    *("policy", "key", "request_rate", "update_rate", "size"),
    *("edges", "hold_time", "push_at", "notify_at", "check_rate", "cost"),
)


def plan_rows(planned: Planned, workload: Workload, numbers: Iterable[int]) -> Iterator[dict[str, Any]]:
    """A row for each group of edges that treat an object alike. Its first row has the object's cost."""
    orders, model = planned.orders, workload.model
    for number in numbers:
        groups: dict[tuple[Any, ...], list[int]] = {}
        for edge in np.flatnonzero(orders.hold[:, number]).tolist():
            hold_time = "learnt" if planned.learners else orders.hold_time.item(edge, number)
            thresholds = orders.push_at.item(edge, number), orders.notify_at.item(edge, number)
            groups.setdefault((hold_time, *thresholds, orders.check_rate.item(edge)), []).append(edge)
        cost = None if planned.object_cost is None else planned.object_cost.item(number)
        rates = model.request_rate.item(number), model.update_rate.item(number), workload.sizes.item(number)
        for rule, edges in (groups or {(0.0, 0, 0, 0.0): []}).items():
            cells = planned.choice.label, workload.key(number), *rates, edges, *rule, cost
            yield dict(zip(COLUMNS, cells, strict=True))
            cost = None


def write_plan(file: IO[str], planned: Planned, workload: Workload) -> None:
    writer = csv.DictWriter(file, COLUMNS)
    if file.tell() == 0:
        writer.writeheader()
    for row in plan_rows(planned, workload, range(workload.model.objects)):
        texts = {"policy": text_cell(row["policy"]), "key": text_cell(row["key"])}
        writer.writerow({**row, **texts, "edges": " ".join(map(str, row["edges"]))})
