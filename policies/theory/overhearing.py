"""Edges that never refresh their own copies, but overhear what the other edges fetch.

With y the share of requests at the edges that hold an object, C(y) = (1 − y)·b·c_f + y·c_a·λ/(1 − y):
Lemma 1 of "Optimal Load-Splitting and Distributed-Caching for Dynamic Content".
"""

from dataclasses import replace

import numpy as np

from freshcdn._policies.interface.model import Bools, Floats, Model
from freshcdn._policies.interface.plan import Plan, Prediction
from freshcdn._policies.theory.ageing import randomly_refreshed
from freshcdn._policies.theory.each_edge import pooled
from freshcdn._policies.theory.limits import product, quotient
from freshcdn._policies.theory.predictions import for_poisson
from freshcdn._policies.theory.renewal import Renewal

_NODES = 16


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
    transfer_cost, since_fetch = fetch_rate * model.costs.fetch, quotient(1.0, fetch_rate)
    if model.link.latency:
        transfer_cost, since_fetch = _on_a_slow_link(model, hold, since_fetch)
        notes = (*notes, "The copies are placed as for a link with no latency.")
    prediction = Prediction(
        transfer_cost=transfer_cost,
        aov_rate=product(hit_rate * model.update_rate, since_fetch),
        hit_rate=hit_rate,
        occupancy=copies,
        kind="approximation" if model.link.latency and model.edges > 2 * _NODES else "exact",
    )
    if not model.link.latency:
        stale, seconds = randomly_refreshed(model.update_rate, fetch_rate)
        prediction = replace(
            prediction,
            stale_rate=hit_rate * stale,
            stale_seconds_rate=product(hit_rate, seconds),
            origin_load=fetch_rate,
        )
    plan = Plan(hold=hold, broadcast=True, evict=False, prediction=prediction, notes=notes)
    return for_poisson(plan, model)


def _on_a_slow_link(model: Model, hold: Bools, between_misses: Floats) -> tuple[Floats, Floats]:
    """The transfer cost, and the mean time since any edge's last fetch ended.

    An edge that fetches at rate A has had no fetch end in the last t ≤ L with probability 1 − A·t, and
    beyond L that decays at its request rate. The edges are independent, so up to L the chance for all of
    them is a polynomial, which Gauss-Legendre nodes integrate exactly.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    latency, held = model.link.latency, np.flatnonzero(hold.any(axis=0))
    transfer_cost, quiet = np.zeros(model.objects), np.ones((_NODES + 1, len(held)))
    for share in np.unique(model.shares):
        renewal = Renewal(pooled(model, share))
        fetchers = (~hold[model.shares == share]).sum(axis=0)
        transfer_cost += fetchers * renewal.uncached_cost
        for row, time in zip(quiet, [*(latency * (nodes + 1) / 2), latency], strict=True):
            row *= np.maximum(1 - renewal.fetch_rate[held] * time, 0) ** fetchers[held]
    since_fetch = np.zeros(model.objects)
    since_fetch[held] = latency / 2 * weights @ quiet[:-1] + product(quiet[-1], between_misses[held])
    return transfer_cost, since_fetch
