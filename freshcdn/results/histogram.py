"""Durations in fixed memory, to about 1%."""

import numpy as np

from freshcdn._policies.interface.model import Floats
from freshcdn.results.records import Histogram, Percentiles

_COARSE = np.array([1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10])
_FINE = np.union1d(np.geomspace(1e-6, 1e4, 2400), _COARSE)


class Durations:
    def __init__(self) -> None:
        self._counts = np.zeros(len(_FINE) + 1, np.int64)
        self._sum = self._max = 0.0

    def add(self, seconds: Floats) -> None:
        np.add.at(self._counts, _FINE.searchsorted(seconds), 1)
        self._sum += float(seconds.sum())
        self._max = float(seconds.max(initial=self._max))

    def percentiles_ms(self) -> Percentiles:
        below = self._counts.cumsum()
        ends = np.minimum(np.append(_FINE, np.inf), self._max) * 1000
        p50, p90, p99 = (float(ends[below.searchsorted(below[-1] * rank / 100)]) for rank in (50, 90, 99))
        return Percentiles(
            p50=round(p50, 4), p90=round(p90, 4), p99=round(p99, 4), max=round(self._max * 1000, 4)
        )

    def buckets(self) -> Histogram:
        """In seconds. The last bucket has no upper end."""
        counts = np.add.reduceat(self._counts, [0, *(_FINE.searchsorted(_COARSE) + 1)])
        return {"upto": [*_COARSE.tolist(), None], "counts": counts.tolist(), "sum": self._sum}
