from dataclasses import replace

from freshcdn._policies.interface.model import Floats, Model
from freshcdn._policies.interface.offline import Yardstick
from freshcdn._policies.interface.plan import Plan, Prediction
from freshcdn._policies.interface.registry import register
from freshcdn._policies.theory.each_edge import each_edge
from freshcdn._policies.theory.limits import quotient
from freshcdn._policies.theory.renewal import Renewal
from freshcdn._policies.theory.rent import at_mean_capacity
from freshcdn.core.errors import CannotRun


@register("bound")
class Bound(Yardstick):
    """A lower bound: the least that any cache of this size can cost, if its origin sends no signals.

    It is the most, over α ≥ 0, of Σ b·(c_f + α·τ + c_a·λ·b·τ²/2)/(1 + b·τ) − α·B, with each τ the best at
    a rent of α.
    """

    def plan(self, model: Model) -> Plan:
        if not model.link.ideal:
            raise CannotRun("it holds only on a link with no latency and no loss")
        if model.shield:
            raise CannotRun("it leaves out the shield")
        if model.popularity:
            raise CannotRun("it holds only for steady popularity")
        return each_edge(model, _plan_edge)


def _plan_edge(edge: Model) -> Plan:
    return Plan(hold=False, prediction=replace(at_mean_capacity(edge, _timed).prediction, kind="bound"))


def _timed(edge: Model, rents: Floats) -> Prediction:
    """A rent acts as a cheaper miss, since no rent is due during the 1/b before the next."""
    renewal = Renewal(edge)
    return renewal.predict(renewal.best_hold_time(-quotient(rents, renewal.fetch_rate)))
