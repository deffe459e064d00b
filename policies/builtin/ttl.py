from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field

from freshcdn._policies.interface.model import Bools, Floats, Ints, Model
from freshcdn._policies.interface.plan import Plan, Prediction
from freshcdn._policies.interface.registry import register
from freshcdn._policies.interface.timer import TimerPolicy
from freshcdn._policies.theory.capacity import largest, most_that_fit, overflow_chance, ration, weights
from freshcdn._policies.theory.each_edge import each_edge
from freshcdn._policies.theory.limits import quotient
from freshcdn._policies.theory.predictions import cost_of, either, for_poisson
from freshcdn._policies.theory.renewal import Renewal
from freshcdn._policies.theory.revalidation import renewal_with
from freshcdn._policies.theory.tiers import Tiers, for_timers_in_step


@register("ttl")
class Ttl(TimerPolicy):
    """Hold each object for its own best time, then evict it.

    Theorems 1 to 3 of "Fresh Caching of Dynamic Content over the Wireless Edge", as corrected in
    `renewal`. A limit on occupancy puts a rent α on each place, which shortens every timer.
    """

    mean_occupancy: float | None = Field(None, ge=0, le=1e12)
    """The most objects that an edge holds on average."""
    top: int | None = Field(None, ge=0, le=2**53)
    """Cache only this many of the most popular objects."""
    overflow: float = Field(0.01, ge=1e-9, le=1)
    """Under a capacity, the largest share of time for which the timers may ask for more room."""

    def plan(self, model: Model) -> Plan:
        plan = self._plan_tiers(model) if model.shield else each_edge(model, self._plan_edge)
        plan = replace(plan, stale_while_revalidate=self.stale_while_revalidate)
        return for_poisson(for_timers_in_step(plan, model) if model.shield else plan, model)

    def _plan_edge(self, edge: Model) -> Plan:
        renewal = renewal_with(self.stale_while_revalidate, edge)
        hold_time = np.where(self._allowed(edge), renewal.best_hold_time(), 0.0)
        if self._limited(edge) and self.stale_while_revalidate:  # a shorter timer leaves the window as long
            best = renewal.predict(hold_time)
            assert best.occupancy is not None
            saving = renewal.uncached_cost - cost_of(best, edge)
            hold_time = np.where(self._fitting(saving, best.occupancy, edge), hold_time, 0.0)
        elif self._limited(edge):
            hold_time = self._shorten(renewal, hold_time)
        prediction = renewal.predict(hold_time)
        assert prediction.occupancy is not None
        return _with_overflow(Plan(hold_time=hold_time), prediction, prediction.occupancy, edge)

    def _plan_tiers(self, model: Model) -> Plan:
        """Limits apply to the edges. The shield holds what they leave out."""
        tiers = Tiers(model, self.stale_while_revalidate)
        hold_time, (shield_time, fallback) = tiers.best_hold_time(), tiers.best_shield_only()
        prediction, occupancy = tiers.timed(hold_time), tiers.timed_occupancy(hold_time)
        hold = self._allowed(model) & tiers.pays(prediction, fallback)
        if self._limited(model):
            saving = cost_of(fallback, model) - cost_of(prediction, model)
            hold = self._fitting(saving * hold, occupancy, model)
        plan = Plan(hold_time=np.where(hold, hold_time, shield_time), hold=hold, shield_hold=True)
        return _with_overflow(plan, either(hold, prediction, fallback), occupancy * hold, model)

    def _allowed(self, model: Model) -> Bools:
        return largest(model.request_rate, self.top) & model.fits

    def _limited(self, model: Model) -> bool:
        return self.mean_occupancy is not None or model.limited

    def _excess(self, occupancy: Floats, objects: Ints, model: Model) -> float:
        over = [occupancy.sum() - most for most in (self.mean_occupancy, model.capacity) if most is not None]
        if model.capacity_bytes is not None:
            over.append(occupancy @ model.sizes[objects] - model.capacity_bytes)
        if model.limited:
            over.append(overflow_chance(occupancy, model, objects) - self.overflow)
        return float(max(over))

    def _fitting(self, saving: Floats, occupancy: Floats, model: Model) -> Bools:
        return most_that_fit(saving / weights(model), occupancy, partial(self._excess, model=model))

    def _shorten(self, renewal: Renewal, hold_time: Floats) -> Floats:
        edge = renewal.model
        excess = partial(self._excess, model=edge)
        ageing = quotient(edge.costs.age * edge.update_rate * edge.request_rate, 2 * renewal.fetch_rate)
        value, ageing = np.array([np.where(hold_time > 0, renewal.uncached_cost, 0.0), ageing]) / weights(
            edge
        )
        rent, occupancy = ration(value, ageing, lambda ratio: 1 - np.sqrt(1 - 1 / (1 + ratio)), excess)
        if rent == 0:
            return np.where(value > 0, hold_time, 0.0)
        # An occupancy that rounds to 1 would give an endless timer, and a rent never lengthens one.
        return np.minimum(quotient(occupancy, renewal.fetch_rate * (1 - occupancy)), hold_time)


def _with_overflow(plan: Plan, prediction: Prediction, occupancy: Floats, model: Model) -> Plan:
    overflow = overflow_chance(occupancy, model)
    if overflow < 1e-10:
        return replace(plan, prediction=prediction)
    room = model.capacity if model.capacity_bytes is None else "the edge has room for"
    note = (
        f"The timers hold {occupancy.sum():.4g} objects on average, and ask for more than "
        f"{room} with probability {overflow:.2g}. The edge then evicts, which theory leaves out."
    )
    return replace(plan, prediction=replace(prediction, kind="approximation"), notes=(note,))
