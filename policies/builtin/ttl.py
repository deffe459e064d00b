from dataclasses import replace

import numpy as np
from pydantic import Field

from freshcdn._policies.interface.model import Floats, Model
from freshcdn._policies.interface.plan import Plan
from freshcdn._policies.interface.policy import Policy
from freshcdn._policies.interface.registry import register
from freshcdn._policies.theory.capacity import largest, overflow_probability, ration
from freshcdn._policies.theory.each_edge import each_edge
from freshcdn._policies.theory.predictions import for_poisson
from freshcdn._policies.theory.renewal import Renewal, quotient


@register("ttl")
class Ttl(Policy):
    """Hold each object for its own best time, then evict it.

    Theorems 1 to 3 of "Fresh Caching of Dynamic Content over the Wireless Edge", as corrected in
    `renewal`. A limit on occupancy puts a rent α on each place, which shortens every timer.
    """

    mean_occupancy: float | None = Field(None, ge=0, le=1e12)
    """The most objects that an edge holds on average."""
    top: int | None = Field(None, ge=0, le=2**53)
    """Cache only this many of the most popular objects."""
    overflow: float = Field(0.01, ge=1e-9, le=1)
    """Under edges.capacity, the largest share of time for which the timers may ask for more room."""

    def plan(self, model: Model) -> Plan:
        return for_poisson(each_edge(model, self._plan_edge), model)

    def _plan_edge(self, edge: Model) -> Plan:
        renewal = Renewal(edge)
        allowed = largest(edge.request_rate, 0 if edge.capacity == 0 else self.top)
        hold_time = np.where(allowed, renewal.best_hold_time(), 0.0)
        limits = [limit for limit in (self.mean_occupancy, edge.capacity) if limit is not None]
        if limits:
            hold_time = self._shorten(renewal, hold_time, min(limits))
        prediction = renewal.predict(hold_time)
        assert prediction.occupancy is not None
        overflow = overflow_probability(prediction.occupancy, edge.capacity) if edge.capacity else 0.0
        if overflow < 1e-10:
            return Plan(hold_time=hold_time, prediction=prediction)
        note = (
            f"The timers hold {prediction.occupancy.sum():.4g} objects on average, and ask for more than "
            f"{edge.capacity} with probability {overflow:.2g}. LRU then evicts, which theory leaves out."
        )
        return Plan(hold_time=hold_time, prediction=replace(prediction, kind="approximation"), notes=(note,))

    def _shorten(self, renewal: Renewal, hold_time: Floats, mean: float) -> Floats:
        edge = renewal.model

        def excess(occupancy: Floats) -> float:
            over = float(occupancy.sum()) - mean
            if edge.capacity is None:
                return over
            return max(over, overflow_probability(occupancy, edge.capacity) - self.overflow)

        ageing = quotient(edge.costs.age * edge.update_rate * edge.request_rate, 2 * renewal.fetch_rate)
        value = np.where(hold_time > 0, renewal.uncached_cost, 0.0)
        rent, occupancy = ration(value, ageing, lambda ratio: 1 - np.sqrt(1 - 1 / (1 + ratio)), excess)
        if rent == 0:
            return np.where(value > 0, hold_time, 0.0)
        return quotient(occupancy, renewal.fetch_rate * (1 - occupancy))
