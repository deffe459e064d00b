"""A policy that only plans: freshcdn simulate examples/policies/plugins.toml"""

import numpy as np

from freshcdn import CannotRun, Model, Plan, Policy, Prediction


class AgeTarget(Policy):
    """Hold each object for as long as its hits stay, on average, within a number of versions."""

    versions: float = 1.0
    """The mean age of a hit."""

    def plan(self, model: Model) -> Plan:
        if self.versions <= 0:
            raise CannotRun("versions must be above 0")
        # A hit comes halfway through the hold on average, by when λ·τ/2 versions have gone by.
        hold_time = 2 * self.versions / np.maximum(model.update_rate, 1e-12)
        if model.edges > 1 or model.limited or model.popularity or not model.link.ideal:
            return Plan(hold_time=hold_time)  # a prediction is optional, and the one below would not hold
        # Each miss is followed by b·τ hits.
        miss_rate = model.request_rate / (1 + model.request_rate * hold_time)
        hit_rate = model.request_rate - miss_rate
        prediction = Prediction(
            transfer_cost=miss_rate * model.costs.fetch,
            aov_rate=hit_rate * model.update_rate * hold_time / 2,
            hit_rate=hit_rate,
        )
        return Plan(hold_time=hold_time, prediction=prediction)
