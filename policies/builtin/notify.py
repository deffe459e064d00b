import numpy as np

from freshcdn._policies.builtin.push import OLDEST
from freshcdn._policies.interface.model import Floats, Model
from freshcdn._policies.interface.plan import Plan, Prediction
from freshcdn._policies.interface.policy import Policy
from freshcdn._policies.interface.registry import register
from freshcdn._policies.theory.capacity import worth_holding
from freshcdn._policies.theory.each_edge import each_edge
from freshcdn._policies.theory.predictions import cost_of, either, for_poisson, require_lossless
from freshcdn._policies.theory.renewal import Renewal, product, quotient


@register("notify")
class Notify(Policy):
    """Let the origin invalidate a copy that is a set number of versions behind; the next request fetches.

    On an ideal link, C(m) = (b·c_a·m·(m − 1)/2 + λ·(c_f + c_n)) / (λ/b + m). With latency L, the copy is
    served for L more while the notice travels, and the fetch is that of `renewal`.
    """

    def plan(self, model: Model) -> Plan:
        require_lossless(model, "notification")
        return for_poisson(each_edge(model, _plan_edge), model)


def _plan_edge(edge: Model) -> Plan:
    renewal = Renewal(edge)
    rate, costs = edge.request_rate, edge.costs
    # A cycle is measured in updates: m, then `late` while the notice travels, then `absent`.
    late = edge.update_rate * edge.link.latency
    absent = quotient(edge.update_rate, renewal.fetch_rate)
    renewing = edge.update_rate * (renewal.miss_cost + costs.notify)

    def predict(threshold: Floats) -> Prediction:
        cycle = threshold + late + absent
        occupancy = (threshold + late) / cycle
        missed = threshold * ((threshold - 1) / 2 + late) + late**2 / 2
        return Prediction(renewing / cycle, rate * missed / cycle, rate * occupancy, occupancy)

    # C is a quadratic over a line, so it has one minimum.
    offset = np.minimum(late + absent, 1e150)
    reach = np.clip(quotient(2 * renewing, rate * costs.age) + late**2 + (1 - 2 * late) * offset, 0, 1e300)
    floor = np.clip(np.floor(quotient(reach, offset + np.sqrt(offset**2 + reach))), 1, OLDEST)
    threshold = floor + (cost_of(predict(floor + 1), edge) < cost_of(predict(floor), edge))
    never = costs.age * edge.update_rate == 0
    for_ever = Prediction(0 * rate, product(rate * edge.update_rate, np.inf), rate, np.ones(edge.objects))
    prediction = either(never, for_ever, predict(threshold))
    hold = worth_holding(renewal.uncached_cost - cost_of(prediction, edge), edge.capacity)
    return Plan(
        hold=hold,
        notify_at=(threshold * (hold & ~never)).astype(np.int64),
        prediction=either(hold, prediction, renewal.predict(0.0)),
    )
