from dataclasses import replace

from freshcdn._policies.builtin.notify import plan_edge, plan_notifications
from freshcdn._policies.interface.model import Model
from freshcdn._policies.interface.plan import Plan
from freshcdn._policies.interface.policy import Policy
from freshcdn._policies.interface.registry import register


@register("genie")
class Genie(Policy):
    """A lower bound for one cache: `notify` with free notifications.

    Proposition 2 of "Optimal Push and Pull-Based Edge Caching for Dynamic Content".
    """

    eviction: str = "index"
    """As for `notify`."""

    def plan(self, model: Model) -> Plan:
        costs = model.costs.model_copy(update={"notify": 0.0})
        return replace(plan_notifications(replace(model, costs=costs), _plan_edge), costs=costs)


def _plan_edge(edge: Model) -> Plan:
    """Under a capacity only the formula is a bound. No plan quite keeps every place full."""
    plan, least = plan_edge(edge)
    return plan if least is None else replace(plan, prediction=replace(least, kind="bound"))
