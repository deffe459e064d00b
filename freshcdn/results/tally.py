"""Counts over time, and the answer that they add up to. The simulator and the audit both fill one."""

import math

import numpy as np

from freshcdn._origin.transfer import Transfer
from freshcdn._policies.interface.model import Floats, Model
from freshcdn.results.records import Counted, Timeline
from freshcdn.results.staleness import Staleness

BINS = 100

REQUESTS, HITS, SHIELD_HITS, STALE, STALE_SECONDS, AOV, WAITED, LATENCY, ERRORS = range(9)
FETCHED, LOST, PUSHED, NOTIFIED, CHECKED, REFRESHED, DOWNLOADED, SHIELDED = range(9, 17)
BYTES, HIT_BYTES, COLUMNS = range(17, 20)
"""Bytes may be left uncounted where all objects have one size."""
COLUMN = dict(zip(Transfer, range(FETCHED, SHIELDED + 1), strict=True))
_ORIGIN_LOAD = [FETCHED, PUSHED, CHECKED, DOWNLOADED]

AGE_BOUNDS = np.array([*range(9), 12, 16, 24, 32, 64, 128, 256, 1024, 4096])
"""The upper ends of the age histogram's buckets. One more takes the rest."""


class Tally:
    def __init__(self, model: Model, duration: float) -> None:
        self.width = duration / BINS
        self.counts = np.zeros((BINS, COLUMNS))
        self.overdue = np.zeros(self.counts.shape[1])
        """The part of the last bin that came after the end, and would otherwise look like a peak."""
        self.staleness = Staleness()
        self._shielded = model.shield is not None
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
        requests, hits, shield_hits = totals[[REQUESTS, HITS, SHIELD_HITS]].astype(int).tolist()
        timeline = self._timeline(min(BINS, int(elapsed / self.width + 1e-9)))
        origin_load = float(totals[_ORIGIN_LOAD].sum() / (elapsed or math.inf))
        hit_ratio = hits / (requests or 1)
        answer: Counted = {
            "cost": float(spent.sum()),
            "transfer_cost": float(np.delete(spent, AOV).sum()),
            "age_cost": float(spent[AOV]),
            "wait_cost": float(spent[WAITED]),
            "mean_aov": float(totals[AOV] / (totals[REQUESTS] or 1)),
            "hit_ratio": hit_ratio,
            "byte_hit_ratio": float(totals[HIT_BYTES] / totals[BYTES] if totals[BYTES] else hit_ratio),
            "cost_ci95": None,
            "duration": elapsed,
            "requests": requests,
            "hits": hits,
            "stale": int(totals[STALE]),
            "total_aov": int(totals[AOV]),
            "fetches": int(totals[FETCHED]),
            "transfers": {kind.value: int(totals[column]) for kind, column in COLUMN.items()},
            "ages": {"upto": [*AGE_BOUNDS.tolist(), None], "counts": self.ages.tolist()},
            "timeline": timeline,
            "stale_ratio": float(totals[STALE] / (requests or 1)),
            "stale_seconds": self.staleness.summary(requests, float(totals[STALE_SECONDS])),
            "staleness": self.staleness.histogram(requests, float(totals[STALE_SECONDS])),
            "mean_wait": float(totals[WAITED] / (requests or 1)),
            "tiers": {"edge": hits, "shield": shield_hits, "origin": requests - hits - shield_hits},
            "origin_load": origin_load,
            "peak_origin_load": max(timeline["origin_load"], default=origin_load),
        }
        if self._shielded:
            answer["shield_load"] = answer["transfers"][Transfer.SHIELD] / (elapsed or math.inf)
        else:
            del answer["transfers"][Transfer.SHIELD]
        return answer

    def _timeline(self, bins: int) -> Timeline:
        whole = self.counts[:bins]
        timely = whole - np.outer(np.arange(bins) == BINS - 1, self.overdue)
        requests = np.maximum(whole[:, REQUESTS], 1)
        age_costs = whole[:, AOV] * self.prices[AOV] / self.width
        return {
            "width": self.width,
            "requests": whole[:, REQUESTS].astype(int).tolist(),
            "errors": whole[:, ERRORS].astype(int).tolist(),
            "transfer_cost": _short(np.maximum(whole @ self.prices / self.width - age_costs, 0)),
            "age_cost": _short(age_costs),
            "mean_aov": _short(whole[:, AOV] / requests),
            "stale_seconds": _short(whole[:, STALE_SECONDS] / requests),
            "origin_load": _short(timely[:, _ORIGIN_LOAD].sum(axis=1) / self.width),
            "mean_wait": _short(np.maximum(timely[:, WAITED], 0) / requests),
        }


def _short(series: Floats) -> list[float]:
    return [float(f"{value:.7g}") for value in series]
