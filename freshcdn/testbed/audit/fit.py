"""Whether other clients' traffic is what theory assumes: steady, Poisson, and of the same popularity."""

import math

import numpy as np

from freshcdn._policies.interface.model import Floats, Ints, Model

FEWEST_REQUESTS = 1000
_GROUPS = 10
_CHI_SQUARE = 27.9
"""Its 99.9% quantile for ten groups."""
_MISPLACED = 0.03
"""The share of requests that may go to other objects than the model's."""
_UNSTEADY = 0.25
"""The rate's coefficient of variation. Cost goes about as its root, so this moves a cost by under 1%."""
_GAP_BOUNDS = np.geomspace(1e-7, 1e9, 400)
_IN_LULLS, _BURSTY = 4 * math.exp(-3), 0.15
"""The share of a Poisson process's time that lies in gaps of over three times the mean, and how far off it
may be. Unlike the gaps' variance, it is not ruled by one short stall."""


class Traffic:
    def __init__(self, model: Model) -> None:
        rates = model.request_rate
        order, shares = np.argsort(-rates, kind="stable"), rates / (rates.sum() or 1)
        self._group = np.empty(model.objects, np.uint8)
        """Each is about a tenth of the model's requests, from the most popular objects to the least."""
        self._group[order] = np.minimum((shares[order].cumsum() - shares[order]) * _GROUPS, _GROUPS - 1)
        self._expected = np.bincount(self._group, shares, _GROUPS)
        self._by_group, self.by_edge = np.zeros(_GROUPS), np.zeros(model.edges)
        self._top, self._latest = int(order[0]), np.full(model.edges, np.nan)
        self._gaps, self._gap_time = np.zeros(model.edges), np.zeros((model.edges, len(_GAP_BOUNDS)))
        """Between each edge's requests for the most popular object: how many, and their time by length."""

    def add(self, times: Floats, numbers: Ints, edges: Ints) -> None:
        self._by_group += np.bincount(self._group[numbers], minlength=_GROUPS)
        self.by_edge += np.bincount(edges, minlength=len(self.by_edge))
        times, edges = times[numbers == self._top], edges[numbers == self._top]
        for edge in np.flatnonzero(np.bincount(edges)).tolist():
            own = np.sort(times[edges == edge])
            gaps = np.diff(own, prepend=self._latest[edge])
            gaps, self._latest[edge] = gaps[gaps >= 0], own[-1]
            self._gaps[edge] += len(gaps)
            np.add.at(self._gap_time[edge], _GAP_BOUNDS[:-1].searchsorted(gaps), gaps)

    def misfit(self, over_time: list[int]) -> str | None:
        """Why theory does not apply, given the requests in each bin of the timeline."""
        total = self._by_group.sum()
        if total < FEWEST_REQUESTS or len(over_time) < _GROUPS:
            return f"that takes {FEWEST_REQUESTS:,} requests or more, over some seconds"
        expected = np.maximum(self._expected * total, 1e-9)
        off = self._by_group - expected
        if (misplaced := abs(off).sum() / 2 / total) > _MISPLACED and (off**2 / expected).sum() > _CHI_SQUARE:
            return f"{misplaced:.0%} of the requests went to other objects than the scenario's popularity has"
        parts = np.array([part.mean() for part in np.array_split(np.array(over_time), _GROUPS)])
        if parts.std() > _UNSTEADY * parts.mean():
            low, high = parts.min() / parts.mean(), parts.max() / parts.mean()
            return f"the rate was not steady, but from {low:.1f} to {high:.1f} times its mean"
        count, below = self._gaps.max(), self._gap_time[self._gaps.argmax()].cumsum()
        if not below[-1]:
            return None
        excess = 1 - np.interp(3 * below[-1] / count, _GAP_BOUNDS, below) / below[-1] - _IN_LULLS
        if abs(excess) > _BURSTY + 2 / math.sqrt(count):  # about three standard errors
            return f"requests came {'in bursts' if excess > 0 else 'too evenly'}, unlike a Poisson process"
        return None
