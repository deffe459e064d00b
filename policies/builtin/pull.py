from dataclasses import replace

import numpy as np

from freshcdn._policies.interface.model import Floats, Model
from freshcdn._policies.interface.plan import Plan, Prediction
from freshcdn._policies.interface.registry import register
from freshcdn._policies.interface.timer import TimerPolicy
from freshcdn._policies.theory.capacity import best_that_fit, worth_holding
from freshcdn._policies.theory.each_edge import each_edge, pooled
from freshcdn._policies.theory.predictions import cost_of, either, for_poisson, require_lossless
from freshcdn._policies.theory.renewal import Renewal
from freshcdn._policies.theory.revalidation import renewal_with
from freshcdn._policies.theory.tiers import Tiers, for_timers_in_step


@register("pull")
class Pull(TimerPolicy):
    """Keep a copy, and refresh it at the first request after its best time.

    Theorem 2 of "Optimal Push and Pull-Based Edge Caching for Dynamic Content". On an ideal link the
    cost is c_a·λ·(sqrt(1 + 2·b·c_f/(c_a·λ)) − 1).
    """

    broadcast: bool = False
    """Let each fetch refresh every edge, so that the edges act as one cache."""

    def plan(self, model: Model) -> Plan:
        if model.shield:
            plan = _plan_tiers(model, self.stale_while_revalidate)
            plan = replace(plan, broadcast=self.broadcast and model.edges > 1)
            return for_poisson(for_timers_in_step(plan, model), model)
        if not self.broadcast or model.edges == 1:
            return for_poisson(each_edge(model, self._plan_edge), model)
        require_lossless(model, "broadcast")
        plan = self._plan_edge(pooled(model))
        assert plan.prediction and plan.prediction.occupancy is not None
        prediction = replace(plan.prediction, occupancy=plan.prediction.occupancy * model.edges)
        plan = replace(plan, broadcast=True, prediction=prediction)
        if model.link.latency:
            note = "No formula gives its cost on a slow link, where several edges may fetch at once."
            return replace(plan, prediction=None, notes=(note,))
        return for_poisson(plan, model)

    def _plan_edge(self, edge: Model) -> Plan:
        renewal = renewal_with(self.stale_while_revalidate, edge)
        hold_time, prediction = best_pull(renewal)
        plan = Plan(hold_time=hold_time, evict=False, stale_while_revalidate=self.stale_while_revalidate)
        if not edge.limited:
            return replace(plan, prediction=prediction)
        hold = worth_holding(renewal.uncached_cost - cost_of(prediction, edge), edge)
        return replace(plan, hold=hold, prediction=either(hold, prediction, renewal.predict(0.0)))


def best_pull(renewal: Renewal) -> tuple[Floats, Prediction]:
    """Each object's hold time, and what follows if it keeps its place."""
    hold_time = renewal.best_hold_time()
    kept = (hold_time > 0) & (renewal.model.request_rate > 0)
    return hold_time, replace(renewal.predict(hold_time), occupancy=kept.astype(np.float64))


def _plan_tiers(model: Model, window: float) -> Plan:
    """The edges hold the objects that save most there, and the shield holds the rest too."""
    tiers = Tiers(model, window)
    hold_time, (shield_time, fallback) = tiers.best_hold_time(), tiers.best_shield_only()
    kept = (hold_time > 0) & (model.request_rate > 0)
    prediction = replace(tiers.timed(hold_time), occupancy=np.where(kept, float(tiers.busy_edges), 0.0))
    hold = best_that_fit(cost_of(fallback, model) - cost_of(prediction, model), model)
    hold &= tiers.pays(prediction, fallback)
    return Plan(
        hold_time=np.where(hold, hold_time, shield_time),
        hold=hold,
        shield_hold=True,
        evict=False,
        stale_while_revalidate=window,
        prediction=either(hold, prediction, fallback),
    )
