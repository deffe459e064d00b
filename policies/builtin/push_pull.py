from dataclasses import replace

import numpy as np

from freshcdn._policies.builtin.pull import Pull, best_pull
from freshcdn._policies.builtin.push import best_push
from freshcdn._policies.interface.model import Costs, Model
from freshcdn._policies.interface.plan import Plan
from freshcdn._policies.interface.policy import Policy
from freshcdn._policies.interface.registry import register
from freshcdn._policies.theory.capacity import worth_holding
from freshcdn._policies.theory.each_edge import each_edge
from freshcdn._policies.theory.predictions import cost_of, either, for_poisson
from freshcdn._policies.theory.renewal import Renewal


@register("push-pull")
class PushPull(Policy):
    """Push or pull each object, whichever costs it less.

    Theorem 3 of "Optimal Push and Pull-Based Edge Caching for Dynamic Content", decided by the two
    exact costs. A capacity goes to the largest savings, which corrects Proposition 3.
    """

    def plan(self, model: Model) -> Plan:
        if model.link.success < 1 or model.shield:
            plan = Pull().plan(model)
            why = "a shield does not pass on" if model.shield else "a lossy link does not retry"
            note = f"Every object is pulled, because {why} a push."
            return replace(plan, notes=(note, *plan.notes))
        return for_poisson(each_edge(model, _plan_edge), model)


def crossover(costs: Costs) -> float | None:
    """The paper's f*: the b/λ above which push wins if thresholds need not be whole (Proposition 1)."""
    if not 0 < costs.age < costs.fetch:
        return None
    # Its cubic in F = f/2, divided by G = 4·c_f/c_a. The cubic has one root between 1/2 and 1.
    small = costs.age / (4 * costs.fetch)
    half = np.linspace(0.5, 1, 50_001)
    return 2 * float(half[np.argmax(small * half * (half - 2) ** 2 >= 4 * (half - 1) ** 2)])


def _plan_edge(edge: Model) -> Plan:
    renewal = Renewal(edge)
    hold_time, pulling = best_pull(renewal)
    push_at, pushing = best_push(edge)
    pushed = (cost_of(pushing, edge) < cost_of(pulling, edge)) & (push_at > 0)
    prediction = either(pushed, pushing, pulling)
    hold = pushed | (hold_time > 0)
    if edge.limited:
        hold = worth_holding(renewal.uncached_cost - cost_of(prediction, edge), edge)
        prediction = either(hold, prediction, renewal.predict(0.0))
    pushed &= hold
    note = f"Objects pushed: {np.count_nonzero(pushed):,}; pulled: {np.count_nonzero(hold & ~pushed):,}."
    if edge.link.ideal and (ratio := crossover(edge.costs)):
        note += f" The paper's approximate rule pushes above f* = {ratio:.3f} requests an update."
    return Plan(
        hold_time=np.where(pushed, np.inf, hold_time),
        hold=hold,
        push_at=push_at * pushed,
        evict=False,
        prediction=prediction,
        notes=(note,),
    )
