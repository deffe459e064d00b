"""For how many seconds responses had been out of date, in fixed memory and to under 1%."""

import numpy as np

from freshcdn._policies.interface.model import Floats
from freshcdn.results.records import Histogram, StaleSeconds

# A bucket is named by the top bits of a float: 128 to each doubling, from 2⁻²⁰ s to 2⁴⁴ s.
SHIFT, FIRST, BUCKETS = 45, (1023 - 20) * 128, 64 * 128
_ENDS = ((np.arange(BUCKETS) + FIRST + 1) << SHIFT).view(np.float64)
_BORDERS = _ENDS[:-1].copy()
_ENDS[0], _ENDS[-1] = 0, np.inf
_COARSE = [0, 0.125, 0.25, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 14_400, 57_600]
"""Each is the end of a bucket."""


class Staleness:
    """Only stale responses are counted here. The rest of the requests were fresh."""

    def __init__(self) -> None:
        self.counts = np.zeros(BUCKETS, np.int64)
        self.longest = 0.0

    def add(self, seconds: Floats) -> None:
        np.add.at(self.counts, _BORDERS.searchsorted(seconds), 1)
        self.longest = float(seconds.max(initial=self.longest))

    def _at_most(self, requests: int) -> np.ndarray:
        return self.counts.cumsum() + (requests - self.counts.sum())

    def summary(self, requests: int, total: float) -> StaleSeconds[float]:
        ranks = self._at_most(requests).searchsorted([requests * 0.5, requests * 0.99])
        p50, p99 = np.minimum(_ENDS[ranks], self.longest).tolist()
        return {"mean": total / (requests or 1), "p50": p50, "p99": p99, "max": self.longest}

    def histogram(self, requests: int, total: float) -> Histogram:
        counts = np.diff([0, *self._at_most(requests)[_ENDS.searchsorted(_COARSE)], requests])
        return {"upto": [*_COARSE, None], "counts": counts.tolist(), "sum": total}
