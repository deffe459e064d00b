from typing import Literal

import numpy as np

from freshcdn._policies.interface.model import Bools, Floats, Model
from freshcdn._policies.interface.plan import Plan, Prediction
from freshcdn._policies.interface.policy import Policy
from freshcdn._policies.interface.registry import register
from freshcdn._policies.theory.ageing import randomly_refreshed
from freshcdn._policies.theory.capacity import best_that_fit, largest, worth_holding
from freshcdn._policies.theory.each_edge import each_edge
from freshcdn._policies.theory.limits import product, quotient
from freshcdn._policies.theory.predictions import either, for_any_arrivals, require_lossless
from freshcdn._policies.theory.renewal import Renewal
from freshcdn._policies.theory.rent import only
from freshcdn._policies.theory.roots import root


@register("check")
class Check(Policy):
    """Hold a fixed set, and check all of it for changes at random times.

    Section III of "Achieving Freshness in Single/Multi-User Caching of Dynamic Content over the Wireless
    Edge". At check rate μ, holding an object changes the cost by

        δ(μ) = μ·c_ch + c_ca·μ·λ/(λ + μ) + b·(c_a·λ/μ − c_f)
    """

    select: Literal["best", "popular"] = "best"
    """Which objects to hold: those that save most, or the most popular whatever they cost."""

    def plan(self, model: Model) -> Plan:
        require_lossless(model, "check")
        return for_any_arrivals(each_edge(model, self._plan_edge), model)

    def _plan_edge(self, edge: Model) -> Plan:
        renewal, costs = Renewal(edge), edge.costs
        everything = _Objects(edge, np.ones(edge.objects, dtype=bool), renewal.uncached_cost)
        hold = best_that_fit(edge.request_rate, edge)
        rate = everything.best_rate(hold)
        if self.select == "best":
            # δ can be negative only if the least that checks and age can cost is below the cost of fetching.
            hopeful = 2 * np.sqrt(costs.check * everything.ageing) < renewal.uncached_cost
            rate = _Objects(edge, hopeful, renewal.uncached_cost).search(rate)
            hold = worth_holding(everything.saving(rate), edge)
        stale, seconds = randomly_refreshed(edge.update_rate, rate)
        held = Prediction(
            transfer_cost=everything.checking(rate),
            aov_rate=quotient(edge.request_rate * edge.update_rate, rate),
            hit_rate=edge.request_rate,
            occupancy=np.ones(edge.objects),
            stale_rate=edge.request_rate * stale,
            stale_seconds_rate=product(edge.request_rate, seconds),
            origin_load=np.full(edge.objects, rate),
        )
        note = f"Objects held: {np.count_nonzero(hold):,}, checked {rate:.4g} times a second."
        if rate >= everything.fastest:
            note += " Checks are free, so faster would be better still."
        prediction = either(hold, held, renewal.predict(0.0))
        return Plan(hold=hold, check_rate=rate, evict=False, prediction=prediction, notes=(note,))


class _Objects:
    def __init__(self, edge: Model, chosen: Bools, uncached_cost: Floats) -> None:
        self.costs, self.update_rate = edge.costs, edge.update_rate[chosen]
        self.edge = only(edge, chosen)
        self.ageing = (edge.costs.age * edge.request_rate * edge.update_rate)[chosen]
        self.uncached_cost = uncached_cost[chosen]
        # Free checks have no best rate. Stop where a thousandth of the requests are stale.
        self.fastest = np.inf if edge.costs.check else 1000 * float(edge.update_rate.max()) or 1.0

    def checking(self, rate: float) -> Floats:
        if rate == 0:
            return np.zeros(len(self.ageing))
        changed = self.update_rate / (self.update_rate + rate)
        return rate * self.costs.check + rate * self.costs.refresh * changed

    def saving(self, rate: float) -> Floats:
        """−δ(μ)."""
        age = self.ageing / rate if rate else quotient(self.ageing, 0.0)
        return self.uncached_cost - self.checking(rate) - age

    def best_saving(self, rate: float) -> float:
        saving = self.saving(rate)
        if self.edge.capacity_bytes is not None:
            return float(saving[worth_holding(saving, self.edge)].sum())
        saving = saving[saving > 0]
        return float(saving[largest(saving, self.edge.capacity)].sum())

    def best_rate(self, hold: Bools) -> float:
        """The best μ for one set. μ² times the slope of its cost only rises, so there is one."""
        updates, ageing = self.update_rate[hold], float(self.ageing[hold].sum())
        if ageing == 0:
            return 0.0
        checks = len(updates) * self.costs.check

        def slope(rate: float) -> float:
            refreshes = np.square(updates / (updates + rate)).sum()
            return float(rate * np.sqrt(checks + self.costs.refresh * refreshes) - np.sqrt(ageing))

        high = np.sqrt(ageing / checks) if checks else self.fastest
        if slope(high) <= 0:
            return float(high)
        low = np.sqrt(ageing / (checks + len(updates) * self.costs.refresh)) / 2
        return root(slope, low, high)

    def search(self, popular_rate: float) -> float:
        """Algorithm 1 from the paper's start, and from each peak of a scan, since it stops at any of them."""
        dynamic = self.ageing > 0
        if not dynamic.any() or not self.edge.fits.any():
            return 0.0
        low = (self.ageing[dynamic] / self.uncached_cost[dynamic]).min()
        high = np.sqrt(self.ageing.max() / self.costs.check) if self.costs.check else self.fastest
        points = int(np.clip(2e7 / len(dynamic), 48, 192))
        rates = np.geomspace(min(low, high), high, points)
        savings = np.array([-np.inf, *map(self.best_saving, rates), -np.inf])
        peaks = np.flatnonzero((savings[1:-1] > savings[:-2]) & (savings[1:-1] >= savings[2:]))
        starts = [popular_rate]
        for peak in peaks[np.argsort(-savings[peaks + 1])][: points // 24]:
            near = np.geomspace(rates[max(peak - 1, 0)], rates[min(peak + 1, points - 1)], points // 4)
            starts.append(max((rates[peak], *near), key=self.best_saving))
        return max((0.0, *(self._alternate(rate, points // 8) for rate in starts)), key=self.best_saving)

    def _alternate(self, rate: float, rounds: int) -> float:
        for _ in range(rounds):
            rate, previous = self.best_rate(worth_holding(self.saving(rate), self.edge)), rate
            if rate == previous:
                break
        return rate
