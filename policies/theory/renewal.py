"""The cycle of a timed copy: a wait for a request, a fetch that may be retried, then the hold.

A fetch lasts D = L + F·(L + q), where F counts failed attempts. Requests that arrive meanwhile share it.

    A     = b / (1 + b·E[D])
    Cmiss = c_f/r + (c_m/q)·(E[D] + b·E[D²]/2)
    C(τ)  = A·(Cmiss + c_a·λ·b·τ²/2) / (1 + A·τ)

At L = 0 this is Lemma 1 of "Fresh Caching of Dynamic Content over the Wireless Edge", corrected to
charge a fetch once and not to each request that waits for it.
"""

import numpy as np
from numpy.typing import ArrayLike

from freshcdn._policies.interface.model import Floats, Model
from freshcdn._policies.interface.plan import Prediction
from freshcdn._policies.theory.ageing import evenly_aged
from freshcdn._policies.theory.limits import product, quotient


class Renewal:
    """One edge's objects, at that edge's own request rates."""

    def __init__(self, model: Model) -> None:
        link, costs = model.link, model.costs
        failures = 1 / link.success - 1
        retry = link.latency + link.retry_after
        mean = link.latency + failures * retry
        square = mean**2 + retry**2 * failures / link.success
        self.model = model
        self._unshared = 1 / (1 + model.request_rate * mean)
        self.fetch_rate: Floats = model.request_rate * self._unshared
        """A: fetches a second while no copy is held."""
        waited = mean + model.request_rate * square / 2
        self.miss_cost: Floats = costs.fetch / link.success + costs.wait / link.retry_after * waited
        """Cmiss: one fetch, with its retries and its waiting requests."""
        self.uncached_cost: Floats = self.fetch_rate * self.miss_cost
        """C(0)."""

    def best_hold_time(self, extra_cost: ArrayLike = 0.0) -> Floats:
        """τ* = (sqrt(1 + 2·A²·Cmiss/k) − 1)/A with k = c_a·λ·b, for a miss that costs so much more."""
        gain = self._unshared * np.maximum(self.miss_cost + np.asarray(extra_cost), 0)
        # Rearranged so that it keeps its digits, and its limit, as b goes to 0.
        decay = quotient(self.model.costs.age * self.model.update_rate, gain) / 2
        with np.errstate(over="ignore"):
            hold_time = quotient(1.0, decay + np.sqrt(decay**2 + product(decay, self.fetch_rate)))
        return np.where(gain > 0, hold_time, 0.0)

    def predict(self, hold_time: ArrayLike, mean_held: ArrayLike | None = None) -> Prediction:
        """`mean_held` is how long a copy has been held when it is served, if not half of `hold_time`."""
        missing = 1 / (1 + product(self.fetch_rate, hold_time))
        occupancy = 1 - missing
        hit_rate = self.model.request_rate * occupancy
        held = np.divide(hold_time, 2) if mean_held is None else mean_held
        stale, seconds = evenly_aged(self.model.update_rate, hold_time)
        return Prediction(
            transfer_cost=self.uncached_cost * missing,
            aov_rate=product(hit_rate * self.model.update_rate, held),
            hit_rate=hit_rate,
            occupancy=occupancy,
            stale_rate=hit_rate * stale if mean_held is None else None,
            stale_seconds_rate=product(hit_rate, seconds) if mean_held is None else None,
            origin_load=self.fetch_rate * missing,
        )
