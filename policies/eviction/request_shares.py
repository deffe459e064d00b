"""Learns each key's chance of being the next one requested.

Each key has counts that fade at several speeds, and its chance is a weighted mean of the shares that they
give. The weights go to the speeds that foretold recent requests (online EM). So the slowest count rules under
steady popularity, and quicker ones take over when it shifts or comes in bursts. The clock is the number of
requests, so there is no time scale to set.
"""

from math import exp

import numpy as np

from freshcdn._policies.eviction.key_queue import lengthened
from freshcdn._policies.interface.model import Floats
from freshcdn.core.compiled import use_compiled

_SPEEDS = 7
"""Each fades eight times as fast as the one before."""
_SLOWEST_FADE = 1.2e-7
"""For each request. The slowest count remembers about 8 million requests, and the quickest 32."""
_RECORD = 8
_WEIGHT_STEP = 1e-3
_LEAST_WEIGHT = 1e-6
"""So that a speed that is out of use can come back."""


class RequestShares:
    requests: float
    counts: Floats
    """A record for each key: a count for each speed, then the request at which they were last faded."""
    keeps: Floats
    """What each speed keeps over one request."""
    totals: Floats
    """The sum over keys of each count."""
    weights: Floats
    scales: Floats
    """Weights over totals."""

    def __init__(self) -> None:
        self.requests = 0.0
        self.counts = np.zeros(0)
        self.keeps = np.exp(-_SLOWEST_FADE * 8.0 ** np.arange(_SPEEDS))
        self.totals = np.zeros(_SPEEDS)
        self.weights = np.full(_SPEEDS, 1 / _SPEEDS)
        self.scales = np.zeros(_SPEEDS)

    def reserve(self, keys: int) -> None:
        self.counts = lengthened(self.counts, _RECORD * keys)

    def share(self, key: int) -> float:
        """It fades the key's counts up to the present."""
        first = _RECORD * key
        keep = exp(_SLOWEST_FADE * (self.counts[first + _SPEEDS] - self.requests))
        self.counts[first + _SPEEDS] = self.requests
        share = 0.0
        for speed in range(_SPEEDS):
            count = self.counts[first + speed] * keep
            # Numbers that underflow are slow to multiply.
            self.counts[first + speed] = count if count > 1e-30 else 0.0
            share += self.scales[speed] * count
            keep = keep * keep if keep > 1e-9 else 0.0
            keep *= keep
            keep *= keep
        return share

    def count(self, key: int) -> None:
        first, share = _RECORD * key, self.share(key)
        step = max(_WEIGHT_STEP, 1 / (self.requests + 10)) if share > 0 else 0.0
        credit = step / share if share > 0 else 0.0
        for speed in range(_SPEEDS):
            earned = credit * self.scales[speed] * self.counts[first + speed]
            self.weights[speed] = max(self.weights[speed] * (1 - step) + earned, _LEAST_WEIGHT)
            self.totals[speed] = self.totals[speed] * self.keeps[speed] + 1
            self.scales[speed] = self.weights[speed] / self.totals[speed]
            self.counts[first + speed] = self.counts[first + speed] * self.keeps[speed] + 1
        self.requests += 1
        self.counts[first + _SPEEDS] = self.requests

    def forget(self, key: int) -> None:
        for speed in range(_SPEEDS):
            self.counts[_RECORD * key + speed] = 0.0


use_compiled(globals())
