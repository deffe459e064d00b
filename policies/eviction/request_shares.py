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
_WEIGHT_STEP = 0.02
_LEAST_WEIGHT = 1e-6
"""So that a speed that is out of use can come back."""


class RequestShares:
    requests: float
    known: int
    counts: Floats
    """A record for each key: a count for each speed, then the request at which it was last counted."""
    faded: Floats
    """The present counts of the key that `share` last looked at."""
    keeps: Floats
    """What each speed keeps over one request."""
    totals: Floats
    """The sum over keys of each count."""
    per_total: Floats
    weights: Floats
    unforeseen: float
    """The weight of a guess that all keys are alike. Without it, old counts get the credit for a shift."""

    def __init__(self) -> None:
        self.requests, self.known = 0.0, 0
        self.counts, self.faded = np.zeros(0), np.zeros(_SPEEDS)
        self.keeps = np.exp(-_SLOWEST_FADE * 8.0 ** np.arange(_SPEEDS))
        self.totals, self.per_total = np.zeros(_SPEEDS), np.zeros(_SPEEDS)
        self.unforeseen = 1 / (_SPEEDS + 1)
        self.weights = np.full(_SPEEDS, self.unforeseen)

    def reserve(self, keys: int) -> None:
        self.counts = lengthened(self.counts, _RECORD * keys)

    def share(self, key: int) -> float:
        first = _RECORD * key
        keep, share = exp(_SLOWEST_FADE * (self.counts[first + _SPEEDS] - self.requests)), 0.0
        for speed in range(_SPEEDS):
            self.faded[speed] = self.counts[first + speed] * keep
            share += self.weights[speed] * self.per_total[speed] * self.faded[speed]
            keep = keep * keep if keep > 1e-9 else 0.0  # numbers that underflow are slow to multiply
            keep *= keep
            keep *= keep
        return share

    def count(self, key: int) -> None:
        first, share = _RECORD * key, self.share(key)
        step = _WEIGHT_STEP
        if not self.counts[first]:  # nothing could have foretold it
            self.known += 1
            step = 0.0
        credit = step / (share + self.unforeseen / self.known)
        self.unforeseen = max(self.unforeseen * (1 - step + credit / self.known), _LEAST_WEIGHT)
        for speed in range(_SPEEDS):
            growth = 1 - step + credit * self.per_total[speed] * self.faded[speed]
            self.weights[speed] = max(self.weights[speed] * growth, _LEAST_WEIGHT)
            self.totals[speed] = self.totals[speed] * self.keeps[speed] + 1
            self.per_total[speed] = 1 / self.totals[speed]
            self.counts[first + speed] = self.faded[speed] * self.keeps[speed] + 1
        self.requests += 1
        self.counts[first + _SPEEDS] = self.requests

    def forget(self, key: int) -> None:
        if self.counts[_RECORD * key]:
            self.known -= 1
        for speed in range(_SPEEDS):
            self.counts[_RECORD * key + speed] = 0.0


use_compiled(globals())
