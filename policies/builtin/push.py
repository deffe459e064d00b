import numpy as np

from freshcdn._policies.interface.model import Ints, Model
from freshcdn._policies.interface.plan import Plan, Prediction
from freshcdn._policies.interface.policy import Policy
from freshcdn._policies.interface.registry import register
from freshcdn._policies.theory.ageing import stale_at
from freshcdn._policies.theory.capacity import worth_holding
from freshcdn._policies.theory.each_edge import each_edge
from freshcdn._policies.theory.limits import product, quotient
from freshcdn._policies.theory.predictions import cost_of, either, for_any_arrivals, require_lossless
from freshcdn._policies.theory.renewal import Renewal

OLDEST = 2**52
"""The largest threshold: beyond it a float cannot count."""


@register("push")
class Push(Policy):
    """Let the origin send a new copy when the edge's is a set number of versions behind.

    Theorem 1 of "Optimal Push and Pull-Based Edge Caching for Dynamic Content", corrected: the best m
    is the floor or the ceiling of sqrt(2·λ·c_f/(b·c_a)). With latency L,

        C(m) = b·c_a·((m − 1)/2 + λ·L) + λ·c_f/m
    """

    def plan(self, model: Model) -> Plan:
        require_lossless(model, "push")
        return for_any_arrivals(each_edge(model, _plan_edge), model)


def best_push(edge: Model) -> tuple[Ints, Prediction]:
    """Each object's threshold, 0 where it is never pushed, and what follows if it is held."""
    ageing, pushing = edge.request_rate * edge.costs.age, edge.update_rate * edge.costs.fetch
    square = quotient(2 * pushing, ageing)
    floor = np.clip(np.floor(np.sqrt(square)), 1, OLDEST)
    threshold = floor + (floor * (floor + 1) < square)
    push_at = np.where(np.isinf(square) | (edge.update_rate == 0), 0, threshold).astype(np.int64)
    return push_at, predict_push(edge, push_at)


def predict_push(edge: Model, push_at: Ints) -> Prediction:
    never, threshold, pushing = push_at == 0, np.maximum(push_at, 1), edge.update_rate * edge.costs.fetch
    mean_age = np.where(never, np.inf, (threshold - 1) / 2 + edge.update_rate * edge.link.latency)
    # As of L ago the copy was j versions behind, with j even from 0 to m − 1, and so j gaps out of date.
    changing, latency = edge.request_rate * (edge.update_rate > 0), edge.link.latency
    stale, seconds = stale_at(edge.update_rate, latency)
    seconds = (
        quotient(threshold - 1, 2 * edge.update_rate) + (latency * (threshold - 1) + seconds) / threshold
    )
    return Prediction(
        transfer_cost=np.where(never, 0.0, pushing / threshold),
        aov_rate=product(changing, mean_age),
        hit_rate=edge.request_rate,
        occupancy=np.ones(edge.objects),
        stale_rate=changing * np.where(never, 1, (threshold - 1 + stale) / threshold),
        stale_seconds_rate=product(changing, np.where(never, np.inf, seconds)),
        origin_load=np.where(never, 0.0, edge.update_rate / threshold),
    )


def _plan_edge(edge: Model) -> Plan:
    push_at, prediction = best_push(edge)
    if not edge.limited:
        return Plan(push_at=push_at, evict=False, prediction=prediction)
    renewal = Renewal(edge)
    hold = worth_holding(renewal.uncached_cost - cost_of(prediction, edge), edge)
    prediction = either(hold, prediction, renewal.predict(0.0))
    return Plan(hold=hold, push_at=push_at * hold, evict=False, prediction=prediction)
