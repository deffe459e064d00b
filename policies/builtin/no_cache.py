from freshcdn._policies.interface.model import Model
from freshcdn._policies.interface.plan import Plan
from freshcdn._policies.interface.policy import Policy
from freshcdn._policies.interface.registry import register
from freshcdn._policies.theory.each_edge import each_edge
from freshcdn._policies.theory.predictions import for_any_arrivals
from freshcdn._policies.theory.renewal import Renewal
from freshcdn._policies.theory.tiers import Tiers


@register("no-cache")
class NoCache(Policy):
    """Fetch for every request.

    The cost is b·c_f. On a slow or lossy link, requests share a fetch that is under way.
    """

    def plan(self, model: Model) -> Plan:
        if model.shield:
            tiers = Tiers(model)
            plan = Plan(hold=False, prediction=tiers.shield_only(tiers.renewal.predict(0.0)))
        else:
            plan = each_edge(model, lambda edge: Plan(hold=False, prediction=Renewal(edge).predict(0.0)))
        return for_any_arrivals(plan, model)
