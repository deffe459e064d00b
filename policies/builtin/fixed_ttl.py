from dataclasses import replace

import numpy as np

from freshcdn._policies.interface.model import Amount, Floats, Model
from freshcdn._policies.interface.plan import Plan, Prediction
from freshcdn._policies.interface.policy import Policy
from freshcdn._policies.interface.registry import register
from freshcdn._policies.theory.capacity import overflow_probability, root
from freshcdn._policies.theory.each_edge import each_edge
from freshcdn._policies.theory.predictions import for_poisson
from freshcdn._policies.theory.renewal import Renewal, quotient


@register("fixed-ttl")
class FixedTtl(Policy):
    """Hold every object for the same time, as most caches do. A full cache evicts by LRU."""

    seconds: Amount = 60.0
    """How long a copy is served after it is fetched."""

    def plan(self, model: Model) -> Plan:
        return for_poisson(each_edge(model, self._plan_edge), model)

    def _plan_edge(self, edge: Model) -> Plan:
        renewal = Renewal(edge)
        prediction = renewal.predict(0.0 if edge.capacity == 0 else self.seconds)
        assert prediction.occupancy is not None
        if not edge.capacity or overflow_probability(prediction.occupancy, edge.capacity) < 1e-9:
            return Plan(hold_time=self.seconds, prediction=prediction)
        if prediction.occupancy.sum() > edge.capacity:
            prediction = self._che(renewal, edge.capacity)
        return Plan(
            hold_time=self.seconds,
            prediction=replace(prediction, kind="approximation"),
            notes=("LRU evictions are predicted by Che's approximation.",),
        )

    def _che(self, renewal: Renewal, capacity: int) -> Prediction:
        """Che's approximation: LRU drops a copy left idle for T, the T at which the cache is just full.

        A copy then outlasts T with probability 1 − e^(−bT), and stays (e^(bT) − 1)/b on average. What
        remains after T is taken to be exponential, and is cut off by the timer.
        """
        rate = renewal.model.request_rate

        def beyond(idle: float) -> tuple[Floats, Floats]:
            """The mean stay after T, and the time left on the timer over the mean of that exponential."""
            requests = np.clip(rate * idle, 1e-6, 200)
            growth = np.expm1(requests)
            survives = growth / (1 + growth)
            timer = np.maximum((self.seconds - idle) * survives / (idle * (growth / requests - 1)), 1e-300)
            return (self.seconds - idle) * survives * -np.expm1(-timer) / timer, timer

        def excess(log_idle: float) -> float:
            idle = min(np.exp(log_idle), self.seconds)
            cycles = renewal.fetch_rate * (idle + beyond(idle)[0])
            return float(np.log((cycles / (1 + cycles)).sum() / capacity))

        shortest, longest = np.log(capacity / rate.sum() / 2), np.log(self.seconds)
        idle = self.seconds
        if excess(longest) > 0:
            idle = min(np.exp(root(excess, shortest, longest)), idle)
        stay, timer = beyond(idle)
        timer = np.maximum(timer, 1e-5)
        elapsed = (self.seconds - idle) * (1 / timer - 1 / np.expm1(np.minimum(timer, 700)))
        return renewal.predict(idle + stay, quotient(idle**2 / 2 + stay * (idle + elapsed), idle + stay))
