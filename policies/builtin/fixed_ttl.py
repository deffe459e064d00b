from dataclasses import replace
from typing import Literal

import numpy as np

from freshcdn._policies.interface.model import Amount, Floats, Model
from freshcdn._policies.interface.plan import Plan, Prediction
from freshcdn._policies.interface.registry import register
from freshcdn._policies.interface.timer import TimerPolicy
from freshcdn._policies.theory.capacity import overflow_chance
from freshcdn._policies.theory.each_edge import each_edge
from freshcdn._policies.theory.limits import decaying, quotient
from freshcdn._policies.theory.predictions import either, for_poisson, require_lossless
from freshcdn._policies.theory.renewal import Renewal
from freshcdn._policies.theory.revalidation import INSTANT, renewal_with
from freshcdn._policies.theory.roots import root
from freshcdn._policies.theory.tiers import Tiers, for_timers_in_step


@register("fixed-ttl")
class FixedTtl(TimerPolicy):
    """Hold every object for the same time, as most caches do."""

    seconds: Amount = 60.0
    """How long a copy is served after it is fetched."""
    purge: Literal["none", "edges", "everywhere"] = "none"
    """Where the origin invalidates a copy as soon as it changes. "edges" leaves out a shield."""

    def plan(self, model: Model) -> Plan:
        if self.purge != "none":
            require_lossless(model, "purge")
        plan = replace(
            self._plan_tiers(model) if model.shield else each_edge(model, self._plan_edge),
            hold_time=self._hold_time,
            stale_while_revalidate=self.stale_while_revalidate,
            notify_at=int(self.purge != "none"),
            notify_shield=self.purge != "edges",
        )
        if plan.prediction is None:
            return replace(plan, notes=("No formula gives its cost with these settings.",))
        return for_poisson(for_timers_in_step(plan, model) if model.shield else plan, model)

    @property
    def _hold_time(self) -> float:
        return max(self.seconds, INSTANT) if self.stale_while_revalidate else self.seconds

    def _plan_edge(self, edge: Model) -> Plan:
        renewal = renewal_with(self.stale_while_revalidate, edge)
        prediction = self._alone(renewal) if edge.fits.any() else renewal.predict(0.0)
        if prediction and not edge.fits.all():
            prediction = either(edge.fits, prediction, renewal.predict(0.0))
        if prediction is None or prediction.occupancy is None or not _overflows(prediction.occupancy, edge):
            return Plan(prediction=prediction)
        if self.stale_while_revalidate or self.purge != "none" or self.eviction != "lru":
            return Plan()
        if _fullness(prediction.occupancy, edge) > 1:
            prediction = either(edge.fits, self._che(renewal), renewal.predict(0.0))
        return Plan(
            prediction=replace(prediction, kind="approximation"),
            notes=("Evictions by LRU are predicted by Che's approximation.",),
        )

    def _plan_tiers(self, model: Model) -> Plan:
        tiers = Tiers(model)
        alone = self._alone(tiers.renewal)
        if alone is None or self.purge == "edges":
            return Plan()
        if not model.fits.any():
            return Plan(prediction=tiers.shield_only(alone))

        def visited(rate: Floats) -> Floats:
            return rate * decaying(0, rate + model.update_rate * (self.purge != "none"), self.seconds)

        overflows = not model.fits.all() or _overflows(tiers.busiest_occupancy(alone, visited), model)
        return Plan(prediction=None if overflows else tiers.both(alone, visited))

    def _alone(self, renewal: Renewal) -> Prediction | None:
        """For one cache with room for everything."""
        model = renewal.model
        if self.purge == "none" or not self._hold_time:
            return renewal.predict(self._hold_time)
        if self.stale_while_revalidate or not model.link.ideal:
            return None
        # A copy lasts until its timer or an update. The origin purges unless a fetch comes before any update.
        requests, updates, nothing = model.request_rate, model.update_rate, np.zeros(model.objects)
        held = renewal.predict(decaying(0, updates, self.seconds))
        assert held.transfer_cost is not None and held.origin_load is not None
        purges = held.origin_load * (
            1 - np.exp(-updates * self.seconds) * quotient(requests, requests + updates)
        )
        cost = held.transfer_cost + model.costs.notify * purges
        return replace(
            held, transfer_cost=cost, aov_rate=nothing, stale_rate=nothing, stale_seconds_rate=nothing
        )

    def _che(self, renewal: Renewal) -> Prediction:
        """Che's approximation: LRU drops a copy left idle for T, the T at which the cache is just full.

        A copy then outlasts T with probability 1 − e^(−bT), and stays (e^(bT) − 1)/b on average. What
        remains after T is taken to be exponential, and is cut off by the timer.
        """
        edge, rate = renewal.model, renewal.model.request_rate

        def beyond(idle: float) -> tuple[Floats, Floats]:
            """The mean stay after T, and the time left on the timer over the mean of that exponential."""
            requests = np.clip(rate * idle, 1e-6, 200)
            growth = np.expm1(requests)
            survives = growth / (1 + growth)
            timer = np.maximum((self.seconds - idle) * survives / (idle * (growth / requests - 1)), 1e-300)
            return (self.seconds - idle) * survives * -np.expm1(-timer) / timer, timer

        def excess(log_idle: float) -> float:
            idle = min(np.exp(log_idle), self.seconds)
            cycles = renewal.fetch_rate * (idle + beyond(idle)[0])
            return float(np.log(_fullness(cycles / (1 + cycles), edge)))

        shortest, longest = -np.log(2 * _fullness(rate, edge)), np.log(self.seconds)
        idle = self.seconds
        if excess(longest) > 0:
            idle = min(np.exp(root(excess, shortest, longest)), idle)
        stay, timer = beyond(idle)
        timer = np.maximum(timer, 1e-5)
        elapsed = (self.seconds - idle) * (1 / timer - 1 / np.expm1(np.minimum(timer, 700)))
        return renewal.predict(idle + stay, quotient(idle**2 / 2 + stay * (idle + elapsed), idle + stay))


def _overflows(occupancy: Floats, model: Model) -> bool:
    return overflow_chance(occupancy, model) >= 1e-9


def _fullness(occupancy: Floats, edge: Model) -> float:
    """The mean share that is in use of the edge's places or of its bytes, whichever is greater."""
    held = occupancy * edge.fits
    return float(
        max(held.sum() / (edge.capacity or np.inf), held @ edge.sizes / (edge.capacity_bytes or np.inf))
    )
