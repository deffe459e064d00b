"""Edges behind a shield, whose copies all end with the shield's.

To the origin they are one cache at the whole request rate. In each of its cycles an edge fetches once from
the shield, if it has any request. Under a timer τ on an ideal link, with shares s:

    edge fetches a cycle = Σ s + (1 − s)·(1 − e^(−b·s·τ))

Under stale-while-revalidate each of those copies is followed by a window, as in `revalidation`. We count all
the versions that its responses miss, even those that the shield's copy lacks too. That is a little too many,
so it serves to choose a plan, but is not given as a prediction.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from freshcdn._policies.interface.model import Bools, Floats, Link, Model
from freshcdn._policies.interface.plan import Plan, Prediction
from freshcdn._policies.theory.each_edge import pooled
from freshcdn._policies.theory.limits import product, quotient
from freshcdn._policies.theory.predictions import cost_of
from freshcdn._policies.theory.renewal import Renewal
from freshcdn._policies.theory.revalidation import INSTANT, Revalidation, renewal_with

_GOLDEN = (5**0.5 - 1) / 2

Visited = Callable[[Floats], Floats]
"""The chance that requests at this rate bring at least one while the shield holds a copy."""


class _Edges(NamedTuple):
    """All the edges of one share."""

    share: float
    number: int
    rate: Floats
    absent: Floats
    """The chance that one of them has not asked by the time the shield's fetch ends."""


def during(hold_time: ArrayLike) -> Visited:
    return lambda rate: -np.expm1(-product(rate, hold_time))


def _copies(edges: _Edges, alone: Prediction, hold_time: ArrayLike) -> Floats:
    """How many one of these edges takes in a second."""
    assert alone.origin_load is not None
    return (
        alone.origin_load
        * (1 - edges.absent * (1 - during(hold_time)(edges.rate)))
        * np.greater(hold_time, 0)
    )


class Tiers:
    """Its methods take what the shield would do `alone`, as a single cache, and add the edges."""

    def __init__(self, model: Model, window: float = 0.0) -> None:
        self.model, self.renewal, self._window = model, Renewal(pooled(model)), window
        self.busy_edges = np.count_nonzero(model.shares)
        link, self._groups = model.link, []
        for share, number in zip(*np.unique(model.shares[model.shares > 0], return_counts=True), strict=True):
            rate = model.request_rate * share
            retries = link.success - (1 - link.success) * np.expm1(-rate * (link.latency + link.retry_after))
            absent = (1 - share) * np.exp(-rate * link.latency) * link.success / retries
            self._groups.append(_Edges(share, number, rate, absent))
        self._waiting = sum(edges.number * (1 - edges.absent) for edges in self._groups)

    def shield_only(self, alone: Prediction) -> Prediction:
        """For objects that no edge holds."""
        assert alone.hit_rate is not None
        nothing = np.zeros(self.model.objects)
        return self._with_edges(alone, nothing, nothing)

    def both(self, alone: Prediction, visited: Visited) -> Prediction:
        hit_rate, occupancy = np.zeros((2, self.model.objects))
        for edges in self._groups:
            hits = self._hits(edges, alone, visited)
            hit_rate += edges.number * hits
            occupancy += edges.number * quotient(hits, edges.rate)
        return self._with_edges(alone, hit_rate, occupancy)

    def busiest_occupancy(self, alone: Prediction, visited: Visited) -> Floats:
        return quotient(self._hits(self._groups[-1], alone, visited), self._groups[-1].rate)

    def _hits(self, edges: _Edges, alone: Prediction, visited: Visited) -> Floats:
        assert alone.hit_rate is not None and alone.origin_load is not None
        late = alone.origin_load * edges.absent * visited(edges.rate)
        return np.clip(edges.share * alone.hit_rate - late, 0, edges.rate)

    def _with_edges(self, alone: Prediction, hit_rate: Floats, occupancy: Floats) -> Prediction:
        assert (
            alone.hit_rate is not None and alone.origin_load is not None and alone.transfer_cost is not None
        )
        load = alone.origin_load * self._waiting + np.maximum(alone.hit_rate - hit_rate, 0)
        cost = alone.transfer_cost + self.model.costs.shield * load
        return replace(alone, transfer_cost=cost, hit_rate=hit_rate, occupancy=occupancy, shield_load=load)

    @cached_property
    def _windows(self) -> list[tuple[_Edges, Revalidation]]:
        groups = self._groups if self._window else []
        return [(edges, Revalidation(pooled(self.model, edges.share), self._window)) for edges in groups]

    def timed(self, hold_time: ArrayLike) -> Prediction:
        alone = self.renewal.predict(hold_time)
        total = self.both(alone, during(hold_time))
        assert alone.origin_load is not None
        for edges, window in self._windows:
            copies = edges.number * _copies(edges, alone, hold_time)
            spared = edges.number * edges.share * alone.origin_load * (window.miss_cost - window.refresh_cost)
            assert total.transfer_cost is not None and total.aov_rate is not None
            total = replace(
                total,
                transfer_cost=total.transfer_cost - spared,
                aov_rate=total.aov_rate + product(copies, window.versions_missed(hold_time)),
            )
        return total

    def timed_occupancy(self, hold_time: Floats) -> Floats:
        """On the busiest edge. One that ignores Age is at most as full as if the shield answered at once."""
        assert self.model.shield
        if not self.model.shield.honour_age and self.busy_edges > 1:
            edge = replace(pooled(self.model, self._groups[-1].share), link=Link())
            held = renewal_with(self._window, edge).predict(hold_time).occupancy
            assert held is not None
            return held
        alone = self.renewal.predict(hold_time)
        stale = sum(_copies(edges, alone, hold_time) * window.span for edges, window in self._windows[-1:])
        return np.minimum(self.busiest_occupancy(alone, during(hold_time)) + stale, 1)

    def pays(self, held: Prediction, shield_only: Prediction) -> Bools:
        """Where an edge's copy does no harm. Only one that is served stale can."""
        return (cost_of(held, self.model) <= cost_of(shield_only, self.model)) | (not self._window)

    def best_hold_time(self) -> Floats:
        return self._searched_hold_time() if self._window else self._solved_hold_time()

    def _searched_hold_time(self) -> Floats:
        """A golden-section search, up to the timer for a miss that pays for every edge's whole window."""
        costs = self.model.costs
        windows = sum(edges.number * window.versions_missed(0.0) for edges, window in self._windows)
        high = self.renewal.best_hold_time(costs.shield * self.busy_edges + costs.age * windows)
        endless = np.isinf(high)
        low, high = np.full(len(high), INSTANT), np.where(endless, INSTANT, high.clip(min=INSTANT))
        for _ in range(24):
            step = _GOLDEN * (high - low)
            shorter, longer = (cost_of(self.timed(each), self.model) for each in (high - step, low + step))
            low, high = np.where(shorter <= longer, (low, low + step), (high - step, high))
        return np.where(endless, np.inf, low)

    def _solved_hold_time(self) -> Floats:
        """τ* is a single cache's, for a miss that costs c_s·(E − E′·cycle) more. E(τ) is the edge fetches."""
        renewal, price = self.renewal, self.model.costs.shield
        low, high = renewal.best_hold_time(), renewal.best_hold_time(price * self.busy_edges)
        endless = np.isinf(high)
        low, high = np.where(endless, 0, low), np.where(endless, 0, high)
        idle = quotient(self.model.request_rate, renewal.fetch_rate)
        for _ in range(32):
            middle = (low + high) / 2
            marginal = np.zeros(self.model.objects)
            for share, number, rate, absent in self._groups:
                marginal += number * (
                    1 - absent * np.exp(-rate * middle) * (1 + rate * middle + share * idle)
                )
            longer = renewal.best_hold_time(price * marginal) > middle
            low, high = np.where(longer, middle, low), np.where(longer, high, middle)
        return np.where(endless, np.inf, low)

    def best_shield_only(self) -> tuple[Floats, Prediction]:
        """The hold time where no edge holds the object. Requests that share an edge's wait save a c_s."""
        renewal = self.renewal
        requests = quotient(self.model.request_rate, renewal.fetch_rate)
        hold_time = renewal.best_hold_time(self.model.costs.shield * np.minimum(self._waiting - requests, 0))
        return hold_time, self.shield_only(renewal.predict(hold_time))


def for_timers_in_step(plan: Plan, model: Model) -> Plan:
    """Withdraw a prediction where an edge's copy can outlive the shield's."""
    assert model.shield
    if not model.shield.honour_age and np.count_nonzero(model.shares) > 1:
        note = "The edges ignore Age, so a copy can be two lifetimes old. No formula gives the cost of that."
    elif plan.stale_while_revalidate:
        note = "No formula gives the cost of stale-while-revalidate behind a shield."
    else:
        return plan
    return replace(plan, prediction=None, notes=(*plan.notes, note))
