from dataclasses import replace

from freshcdn._policies.builtin.notify import Notify
from freshcdn._policies.interface.model import Model
from freshcdn._policies.interface.plan import Plan
from freshcdn._policies.interface.policy import Policy
from freshcdn._policies.interface.registry import register


@register("genie")
class Genie(Policy):
    """A lower bound for one cache: `notify` with free notifications.

    Proposition 2 of "Optimal Push and Pull-Based Edge Caching for Dynamic Content".
    """

    def plan(self, model: Model) -> Plan:
        costs = model.costs.model_copy(update={"notify": 0.0})
        return replace(Notify().plan(replace(model, costs=costs)), costs=costs)
