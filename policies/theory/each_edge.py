"""Runs a single-cache policy on several edges: each alone, at its own share of the requests."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from freshcdn._policies.interface.model import Model
from freshcdn._policies.interface.plan import Plan, Prediction
from freshcdn._policies.theory.predictions import RATES


def pooled(model: Model, share: float = 1.0) -> Model:
    """One edge that gets this share of all requests."""
    return replace(model, request_rate=model.request_rate * share, shares=np.ones(1))


def each_edge(model: Model, plan_one: Callable[[Model], Plan]) -> Plan:
    """Plan once for each distinct share. Notes are the busiest edge's."""
    if model.edges == 1:
        return plan_one(model)
    shares, kinds, counts = np.unique(model.shares, return_inverse=True, return_counts=True)
    totals: dict[str, Any] = dict.fromkeys(RATES, 0.0)
    answers, plans = set(), []
    for share, count in zip(shares, counts, strict=True):
        plan = plan_one(pooled(model, share))
        prediction = plan.prediction or Prediction()
        for name in RATES:
            rate = getattr(prediction, name)
            totals[name] = None if rate is None or totals[name] is None else totals[name] + count * rate
        answers.add(prediction.kind)
        plans.append(replace(plan, prediction=None))
    tables: dict[str, Any] = {}
    for name in ("hold_time", "hold", "push_at", "notify_at", "check_rate"):
        rows = [getattr(plan, name) for plan in plans]
        if not all(np.array_equal(row, rows[0]) for row in rows[1:]):
            shape = () if name == "check_rate" else (model.objects,)
            tables[name] = np.stack([np.broadcast_to(rows[kind], shape) for kind in kinds])
    total = Prediction(kind=min(answers, key=("approximation", "bound", "exact").index), **totals)
    return replace(
        plans[-1],
        prediction=None if total.transfer_cost is None else total,
        notes=tuple(f"On the busiest edge: {note[0].lower()}{note[1:]}" for note in plans[-1].notes),
        **tables,
    )
