"""Edges that never refresh their own copies, but overhear what the other edges fetch.

With y the share of requests at the edges that hold an object, C(y) = (1 − y)·b·c_f + y·c_a·λ/(1 − y):
Lemma 1 of "Optimal Load-Splitting and Distributed-Caching for Dynamic Content".
"""

from dataclasses import replace

import numpy as np

from freshcdn._policies.each_edge import pooled
from freshcdn._policies.model import Bools, Floats, Model
from freshcdn._policies.plan import Plan, Prediction
from freshcdn._policies.predictions import for_poisson
from freshcdn._policies.renewal import Renewal, product, quotient


def overhearing_cost(missing: Floats, fetching: Floats, ageing: Floats) -> Floats:
    """C at y = 1 − `missing`, where `fetching` is b·c_f and `ageing` is c_a·λ."""
    return missing * fetching + quotient((1 - missing) * ageing, missing)


def missing_share(hold: Bools, shares: Floats) -> Floats:
    """1 − y, summed from the edges without a copy so that it is exactly 0 when all have one."""
    missing = np.zeros(hold.shape[1])
    for share, row in zip(shares, hold, strict=True):
        np.add(missing, share, out=missing, where=~row)
    return np.minimum(missing, 1)


def overhearing_plan(model: Model, hold: Bools, *notes: str) -> Plan:
    """The plan for a placement, with its cost."""
    missing = missing_share(hold, model.shares)
    copies = hold.sum(axis=0, dtype=np.int16).astype(np.float64)
    hit_rate = model.request_rate * np.where(copies > 0, 1 - missing, 0)
    fetch_rate = model.request_rate * missing
    transfer_cost = fetch_rate * model.costs.fetch
    if latency := model.link.latency:
        fetch_rate, transfer_cost = np.zeros((2, model.objects))
        for share in np.unique(model.shares):
            renewal = Renewal(pooled(model, share))
            fetchers = (~hold[model.shares == share]).sum(axis=0)
            fetch_rate += fetchers * renewal.fetch_rate
            transfer_cost += fetchers * renewal.uncached_cost
    prediction = Prediction(
        transfer_cost=transfer_cost,
        aov_rate=product(hit_rate * model.update_rate, quotient(1.0, fetch_rate) + latency),
        hit_rate=hit_rate,
        occupancy=copies,
    )
    if latency:
        prediction = replace(prediction, kind="approximation")
        notes = (*notes, "Placed as for a link with no latency. Theory takes shared fetches to be Poisson.")
    plan = Plan(hold=hold, broadcast=True, evict=False, prediction=prediction, notes=notes)
    return for_poisson(plan, model)
