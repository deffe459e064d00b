from dataclasses import dataclass
from typing import Literal

import numpy as np

from freshcdn._policies.interface.model import Floats, Ints, Model
from freshcdn._policies.interface.plan import DownloadRule, Plan, Prediction
from freshcdn._policies.interface.policy import Policy
from freshcdn._policies.interface.registry import register
from freshcdn._policies.theory.relaxed_budget import solve_relaxed
from freshcdn._policies.theory.slotted import Downloads, require_slots
from freshcdn.core.errors import CannotRun

MAX_STATES = 200_000
"""The most distinct request rates × modes², which is what the solver's time and memory follow."""


@register("budget")
class Budget(Policy):
    """Download a few objects a slot, chosen by their age and their current popularity.

    Section II of "Cache Updating Strategy Minimizing the Age of Information with Time-Varying Files'
    Popularities". Theory is the lower bound from keeping to the limit only on average.
    """

    downloads: Downloads = 8
    """The most objects downloaded in one slot."""
    select: Literal["random", "urgent"] = "random"
    """The paper's random few of those due, or the costliest to delay with spare places filled."""

    def plan(self, model: Model) -> Plan:
        popularity = require_slots(model)
        modes = len(popularity.factors)
        # An object that would wait over 10^9 slots for its turn is never downloaded.
        wanted = model.request_rate > 1e-18 * model.request_rate.max()
        rates, kinds, counts = np.unique(model.request_rate[wanted], return_inverse=True, return_counts=True)
        if len(rates) * modes**2 > MAX_STATES:
            raise CannotRun(
                f"with {modes} modes it plans for at most {MAX_STATES // modes**2:,} distinct request rates, "
                f"and there are {len(rates):,}"
            )
        early, sure = np.full((2, model.objects, modes), np.iinfo(np.int64).max)
        chance, bound = np.zeros(early.shape), 0.0
        if len(rates):
            relaxed = solve_relaxed(rates / rates[-1], counts, popularity, self.downloads)
            early[wanted], sure[wanted] = relaxed.early[kinds], relaxed.sure[kinds]
            chance[wanted] = relaxed.chance[kinds]
            bound = relaxed.weighted_aoi * float(rates[-1]) * popularity.slot
        rule: DownloadRule = AgeThresholds(self.downloads, early, sure, chance)
        if self.select == "urgent":
            expected = np.outer(
                model.request_rate / (model.request_rate.max() or 1), popularity.matrix @ popularity.relative
            )
            limit = min(self.downloads, int(np.count_nonzero(wanted)))
            rule = MostUrgent(limit, early + (1 - chance) * (sure - early), expected)
        return Plan(evict=False, downloads=rule, prediction=Prediction(weighted_aoi=bound, kind="bound"))


@dataclass(eq=False)
class AgeThresholds(DownloadRule):
    """Tables are (objects, modes). When more objects are due than the limit, a random few go."""

    limit: int
    early: Ints
    sure: Ints
    chance: Floats

    def choose(self, ages: Ints, modes: Ints, rng: np.random.Generator) -> Ints:
        cells = np.arange(0, self.early.size, self.early.shape[1]) + modes
        due = (ages >= self.early.take(cells)).nonzero()[0]
        cells = cells[due]
        due = due[(ages[due] >= self.sure.take(cells)) | (rng.random(len(due)) < self.chance.take(cells))]
        return due if len(due) <= self.limit else rng.permutation(due)[: self.limit]


@dataclass(eq=False)
class MostUrgent(DownloadRule):
    """Objects that are due go in order of what a slot's delay would add. Then go those nearest to due."""

    limit: int
    threshold: Floats
    expected: Floats
    """Requests in the next slot, given the mode of this one, on any scale."""

    def choose(self, ages: Ints, modes: Ints, rng: np.random.Generator) -> Ints:
        cells = np.arange(0, self.threshold.size, self.threshold.shape[1]) + modes
        threshold = self.threshold.take(cells)
        late = ages - threshold
        urgency = np.where(late >= 0, self.expected.take(cells) * (late + 1), late / threshold)
        return (-urgency).argpartition(self.limit - 1)[: self.limit]
