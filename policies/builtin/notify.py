import numpy as np

from freshcdn._policies.builtin.push import OLDEST
from freshcdn._policies.interface.model import Floats, Model
from freshcdn._policies.interface.plan import Plan, Prediction
from freshcdn._policies.interface.policy import Policy
from freshcdn._policies.interface.registry import register
from freshcdn._policies.theory.capacity import worth_holding
from freshcdn._policies.theory.each_edge import each_edge
from freshcdn._policies.theory.limits import product, quotient
from freshcdn._policies.theory.predictions import cost_of, either, for_poisson, require_lossless
from freshcdn._policies.theory.renewal import Renewal
from freshcdn._policies.theory.tiers import Tiers, Visited


@register("notify")
class Notify(Policy):
    """Let the origin invalidate a copy that is a set number of versions behind; the next request fetches.

    On an ideal link, C(m) = (b·c_a·m·(m − 1)/2 + λ·(c_f + c_n)) / (λ/b + m). With latency L, the copy is
    served for L more while the notice travels, and the fetch is that of `renewal`.
    """

    def plan(self, model: Model) -> Plan:
        require_lossless(model, "notification")
        return for_poisson(_plan_tiers(model) if model.shield else each_edge(model, _plan_edge), model)


class NotifyCycle:
    """It is measured in updates: m, then `late` while the notice travels, then `absent`."""

    def __init__(self, renewal: Renewal) -> None:
        self._edge = edge = renewal.model
        self._late = edge.update_rate * edge.link.latency
        self._absent = quotient(edge.update_rate, renewal.fetch_rate)
        self._renewing = edge.update_rate * (renewal.miss_cost + edge.costs.notify)
        self.never = edge.costs.age * edge.update_rate == 0

    def predict(self, threshold: Floats) -> Prediction:
        rate, updates, late = self._edge.request_rate, self._edge.update_rate, self._late
        cycle = threshold + late + self._absent
        occupancy = (threshold + late) / cycle
        missed = threshold * ((threshold - 1) / 2 + late) + late**2 / 2
        notified = Prediction(
            self._renewing / cycle,
            rate * missed / cycle,
            rate * occupancy,
            occupancy,
            stale_rate=rate * (threshold - 1 + late) / cycle,
            stale_seconds_rate=quotient(rate * (missed - late) / cycle, updates),
            origin_load=updates / cycle,
        )
        endless, nothing = product(rate * updates, np.inf), 0 * rate
        for_ever = Prediction(
            nothing,
            endless,
            rate,
            nothing + 1,
            stale_rate=rate * (updates > 0),
            stale_seconds_rate=endless,
            origin_load=nothing,
        )
        return either(self.never, for_ever, notified)

    def best_threshold(self, extra_cost: float = 0.0) -> Floats:
        """For a fetch that costs so much more. C is a quadratic over a line, so it has one minimum."""
        edge, late = self._edge, self._late
        renewing, ageing = self._renewing + extra_cost * edge.update_rate, edge.request_rate * edge.costs.age
        offset = np.minimum(late + self._absent, 1e150)
        reach = np.clip(quotient(2 * renewing, ageing) + late**2 + (1 - 2 * late) * offset, 0, 1e300)
        floor = np.clip(np.floor(quotient(reach, offset + np.sqrt(offset**2 + reach))), 1, OLDEST)
        return floor + (cost_of(self.predict(floor + 1), edge) < cost_of(self.predict(floor), edge))

    def visited(self, threshold: Floats) -> Visited:
        updates, latency = self._edge.update_rate, self._edge.link.latency
        return lambda rate: -np.expm1(-rate * latency - threshold * np.log1p(quotient(rate, updates)))


def _plan_edge(edge: Model) -> Plan:
    renewal = Renewal(edge)
    cycle = NotifyCycle(renewal)
    threshold = cycle.best_threshold()
    prediction = cycle.predict(threshold)
    hold = worth_holding(renewal.uncached_cost - cost_of(prediction, edge), edge)
    return Plan(
        hold=hold,
        notify_at=(threshold * (hold & ~cycle.never)).astype(np.int64),
        prediction=either(hold, prediction, renewal.predict(0.0)),
    )


def _plan_tiers(model: Model) -> Plan:
    """One notification reaches both tiers. Each object is held by both, by the shield, or by neither."""
    tiers = Tiers(model)
    cycle = NotifyCycle(tiers.renewal)

    def both(threshold: Floats) -> Prediction:
        return tiers.both(cycle.predict(threshold), cycle.visited(threshold))

    low = alone = cycle.best_threshold()
    high = cycle.best_threshold(model.costs.shield * tiers.busy_edges) + 1
    while (low < high).any():
        middle = low + np.floor((high - low) / 2)
        higher = (low < high) & (cost_of(both(middle + 1), model) < cost_of(both(middle), model))
        low, high = np.where(higher, middle + 1, low), np.where(higher, high, middle)

    shielded, uncached = (
        tiers.shield_only(one) for one in (cycle.predict(alone), tiers.renewal.predict(0.0))
    )
    shield_hold = cost_of(shielded, model) < cost_of(uncached, model)
    fallback = either(shield_hold, shielded, uncached)
    hold = worth_holding(cost_of(fallback, model) - cost_of(both(low), model), model)
    shield_hold |= hold
    return Plan(
        hold=hold,
        shield_hold=shield_hold,
        notify_at=(np.where(hold, low, alone) * (shield_hold & ~cycle.never)).astype(np.int64),
        prediction=either(hold, both(low), fallback),
    )
