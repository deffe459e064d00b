"""Counts over time, and the answer that they add up to. The simulator and the audit both fill one."""

import math

import numpy as np

from freshcdn._origin.transfer import Transfer
from freshcdn._policies.interface.model import Floats, Model
from freshcdn.results.records import Counted

BINS = 100

REQUESTS, HITS, STALE, AOV, WAITED, ERRORS = range(6)
COLUMN = {kind: column for column, kind in enumerate(Transfer, ERRORS + 1)}

AGE_BOUNDS = np.array([*range(9), 12, 16, 24, 32, 64, 128, 256, 1024, 4096])
"""The upper ends of the age histogram's buckets. One more takes the rest."""


class Tally:
    def __init__(self, model: Model, duration: float) -> None:
        self.width = duration / BINS
        self.counts = np.zeros((BINS, ERRORS + 1 + len(COLUMN)))
        self.ages = np.zeros(len(AGE_BOUNDS) + 1, np.int64)
        self.object_cost = np.zeros(model.objects)
        self.prices = np.zeros(self.counts.shape[1])
        self.prices[AOV] = model.costs.age
        self.prices[WAITED] = model.costs.wait / model.link.retry_after
        for kind, column in COLUMN.items():
            self.prices[column] = kind.price(model.costs)

    def stretch(self, time: float) -> None:
        """Merge pairs of bins until they reach `time`: how an open-ended tally stays small."""
        while time >= self.width * BINS:
            self.counts[: BINS // 2] = self.counts[::2] + self.counts[1::2]
            self.counts[BINS // 2 :] = 0
            self.width *= 2

    def answer(self, elapsed: float) -> Counted:
        """The keys that `simulated` and `measured` share, over the first `elapsed` model seconds."""
        totals = self.counts.sum(axis=0)
        spent = totals * self.prices / (elapsed or math.inf)
        whole = self.counts[: min(BINS, int(elapsed / self.width + 1e-9))]
        age_costs = whole[:, AOV] * self.prices[AOV] / self.width
        costs = whole @ self.prices / self.width
        return {
            "cost": float(spent.sum()),
            "transfer_cost": float(np.delete(spent, AOV).sum()),
            "age_cost": float(spent[AOV]),
            "wait_cost": float(spent[WAITED]),
            "mean_aov": float(totals[AOV] / (totals[REQUESTS] or 1)),
            "hit_ratio": float(totals[HITS] / (totals[REQUESTS] or 1)),
            "cost_ci95": None,
            "duration": elapsed,
            "requests": int(totals[REQUESTS]),
            "hits": int(totals[HITS]),
            "stale": int(totals[STALE]),
            "total_aov": int(totals[AOV]),
            "fetches": int(totals[COLUMN[Transfer.FETCH]]),
            "transfers": {kind.value: int(totals[column]) for kind, column in COLUMN.items()},
            "ages": {"upto": [*AGE_BOUNDS.tolist(), None], "counts": self.ages.tolist()},
            "timeline": {
                "width": self.width,
                "requests": whole[:, REQUESTS].astype(int).tolist(),
                "errors": whole[:, ERRORS].astype(int).tolist(),
                "transfer_cost": _short(np.maximum(costs - age_costs, 0)),
                "age_cost": _short(age_costs),
                "mean_aov": _short(whole[:, AOV] / np.maximum(whole[:, REQUESTS], 1)),
            },
        }


def _short(series: Floats) -> list[float]:
    return [float(f"{value:.7g}") for value in series]
