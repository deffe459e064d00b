from collections.abc import Callable
from dataclasses import replace

import numpy as np

from freshcdn._policies.builtin.push import OLDEST
from freshcdn._policies.interface.model import Bools, Floats, Model
from freshcdn._policies.interface.plan import Plan, Prediction
from freshcdn._policies.interface.policy import Policy
from freshcdn._policies.interface.registry import register
from freshcdn._policies.theory.capacity import chance_of_room, worth_holding
from freshcdn._policies.theory.each_edge import each_edge
from freshcdn._policies.theory.limits import product, quotient
from freshcdn._policies.theory.predictions import cost_of, either, for_poisson, mixed, require_lossless
from freshcdn._policies.theory.renewal import Renewal
from freshcdn._policies.theory.rent import Rented, at_mean_capacity
from freshcdn._policies.theory.tiers import Tiers, Visited

_WORTH_SHARING = 0.01
"""Places are shared only where that could save this much of the cost, since the formula is then not exact."""
_SHARED = "A notified copy leaves its place empty, so {:,} objects share the places, and a full edge evicts."


@register("notify")
class Notify(Policy):
    """Let the origin invalidate a copy that is a set number of versions behind; the next request fetches.

    On an ideal link, C(m) = (b·c_a·m·(m − 1)/2 + λ·(c_f + c_n)) / (λ/b + m). With latency L, the copy is
    served for L more while the notice travels, and the fetch is that of `renewal`.
    """

    eviction: str = "index"
    """What leaves a full edge, where more objects share its places than it can hold at once."""

    def plan(self, model: Model) -> Plan:
        return plan_notifications(model, lambda edge: plan_edge(edge)[0])


def plan_notifications(model: Model, plan_one: Callable[[Model], Plan]) -> Plan:
    require_lossless(model, "notification")
    return for_poisson(_plan_tiers(model) if model.shield else each_edge(model, plan_one), model)


class NotifyCycle:
    """It is measured in updates: m, then `late` while the notice travels, then `absent`."""

    def __init__(self, renewal: Renewal) -> None:
        self._edge = edge = renewal.model
        self._late = edge.update_rate * edge.link.latency
        self._absent = quotient(edge.update_rate, renewal.fetch_rate)
        self._renewing = edge.update_rate * (renewal.miss_cost + edge.costs.notify)
        self._fetch_rate, self._dearest = renewal.fetch_rate, renewal.miss_cost + edge.costs.notify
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

    def best_threshold(self, extra_cost: Floats | float = 0.0) -> Floats:
        """For a fetch that costs so much more. C is a quadratic over a line, so it has one minimum."""
        edge, late = self._edge, self._late
        renewing, ageing = self._renewing + extra_cost * edge.update_rate, edge.request_rate * edge.costs.age
        offset = np.minimum(late + self._absent, 1e150)
        reach = np.clip(quotient(2 * renewing, ageing) + late**2 + (1 - 2 * late) * offset, 0, 1e300)
        floor = np.clip(np.floor(quotient(reach, offset + np.sqrt(offset**2 + reach))), 1, OLDEST)
        higher, lower = (self.predict(threshold) for threshold in (floor + 1, floor))
        assert higher.origin_load is not None and lower.origin_load is not None
        spared = product(extra_cost, lower.origin_load - higher.origin_load)
        return floor + (cost_of(higher, edge) < cost_of(lower, edge) + spared)

    def threshold_at(self, rents: Floats) -> Floats:
        """A rent acts as a cheaper fetch, since none is due while the copy is absent."""
        return self.best_threshold(-np.minimum(quotient(rents, self._fetch_rate), self._dearest))

    def visited(self, threshold: Floats) -> Visited:
        updates, latency = self._edge.update_rate, self._edge.link.latency
        return lambda rate: -np.expm1(-rate * latency - threshold * np.log1p(quotient(rate, updates)))


def least_cost(edge: Model) -> Rented:
    """If the edge had to keep to its capacity only on average."""

    def held(some: Model, rents: Floats) -> Prediction:
        cycle = NotifyCycle(Renewal(some))
        return cycle.predict(cycle.threshold_at(rents))

    return at_mean_capacity(edge, held)


def plan_edge(edge: Model) -> tuple[Plan, Prediction | None]:
    """The plan, and `least_cost` if that is lower than with a place set aside for each object."""
    renewal = Renewal(edge)
    cycle, uncached = NotifyCycle(renewal), renewal.predict(0.0)

    def plan(hold: Bools, threshold: Floats, prediction: Prediction) -> Plan:
        notify_at = (threshold * (hold & ~cycle.never)).astype(np.int64)
        return Plan(hold=hold, notify_at=notify_at, prediction=prediction)

    threshold = cycle.best_threshold()
    holding = cycle.predict(threshold)
    hold = worth_holding(renewal.uncached_cost - cost_of(holding, edge), edge)
    reserved = either(hold, holding, uncached)
    if not edge.limited:
        return plan(hold, threshold, reserved), None
    rents, least = least_cost(edge)
    bound = least if _cheaper(least, reserved, edge, 1e-9) else None
    shared_threshold = cycle.threshold_at(rents)
    holding = cycle.predict(shared_threshold)
    assert holding.occupancy is not None and holding.origin_load is not None
    chance = chance_of_room(renewal.uncached_cost - cost_of(holding, edge), holding.occupancy, edge)
    # The origin cannot tell which copies found no room, and notifies them all the same.
    refused = replace(uncached, transfer_cost=renewal.uncached_cost + edge.costs.notify * holding.origin_load)
    sharing = mixed(chance, holding, refused)
    sharers = (chance > 0) & (cost_of(sharing, edge) < renewal.uncached_cost)
    sharing = _roughly(either(sharers, sharing, uncached))
    if not _cheaper(sharing, reserved, edge, _WORTH_SHARING):
        return plan(hold, threshold, reserved), bound
    return replace(plan(sharers, shared_threshold, sharing), notes=(_SHARED.format(sharers.sum()),)), bound


def _roughly(sharing: Prediction) -> Prediction:
    """It takes an emptied place to be refilled at once. The cost is close, but the occupancy too high."""
    return replace(sharing, kind="approximation", occupancy=None)


def _cheaper(one: Prediction, other: Prediction, model: Model, margin: float) -> bool:
    return bool(cost_of(one, model).sum() < cost_of(other, model).sum() * (1 - margin))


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
    saving = cost_of(fallback, model) - cost_of(both(low), model)
    hold, notes = worth_holding(saving, model), []
    prediction = either(hold, both(low), fallback)
    if model.limited:
        chance = chance_of_room(
            saving, tiers.busiest_occupancy(cycle.predict(low), cycle.visited(low)), model
        )
        sharing = _roughly(mixed(chance, both(low), fallback))
        if _cheaper(sharing, prediction, model, _WORTH_SHARING):
            hold, prediction, notes = chance > 0, sharing, [_SHARED.format(np.count_nonzero(chance))]
    shield_hold |= hold
    return Plan(
        hold=hold,
        shield_hold=shield_hold,
        notify_at=(np.where(hold, low, alone) * (shield_hold & ~cycle.never)).astype(np.int64),
        prediction=prediction,
        notes=tuple(notes),
    )
