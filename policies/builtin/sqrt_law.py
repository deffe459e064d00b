import numpy as np

from freshcdn._policies.interface.model import Floats, Ints, Model
from freshcdn._policies.interface.plan import DownloadRule, Plan, Prediction
from freshcdn._policies.interface.policy import Policy
from freshcdn._policies.interface.registry import register
from freshcdn._policies.theory.slotted import Downloads, require_slots


@register("sqrt-law")
class SqrtLaw(Policy):
    """Download each object at even intervals, at a rate that follows the square root of its popularity.

    The baseline of the time-varying popularity paper. It does not look at the modes.
    """

    downloads: Downloads = 8
    """The most objects downloaded in one slot."""

    def plan(self, model: Model) -> Plan:
        weights = model.request_rate * require_slots(model).slot
        rates = download_rates(weights, self.downloads)
        # Gaps are whole slots: the two nearest to 1/rate, mixed so that their mean is right.
        gap = 1 / rates[rates > 0]
        mean_age = (gap + 1 + gap % 1 * (1 - gap % 1) / gap) / 2
        return Plan(
            evict=False,
            downloads=EvenlySpaced(self.downloads, rates),
            prediction=Prediction(weighted_aoi=float(weights[rates > 0] @ mean_age), kind="approximation"),
            notes=("Theory leaves out the delays when too many downloads fall due in one slot.",),
        )


def download_rates(weights: Floats, limit: int) -> Floats:
    """Downloads a slot in proportion to sqrt(weight), none above 1, that sum to the limit."""
    roots = np.sqrt(weights)
    if np.count_nonzero(roots) <= limit:
        return (roots > 0).astype(np.float64)
    rising = np.sort(roots)
    # Try 0, 1, 2... objects at one a slot, until the rest all fit below that.
    scales = (limit - np.arange(limit)) / np.cumsum(rising)[::-1][:limit]
    return np.minimum(roots * scales[np.argmax(scales * rising[::-1][:limit] <= 1)], 1)


class EvenlySpaced(DownloadRule):
    """Each object falls due at even intervals, and each slot takes those due soonest."""

    def __init__(self, limit: int, rates: Floats) -> None:
        self.limit = limit
        self._always = np.flatnonzero(rates == 1)
        self._others = np.flatnonzero((rates > 0) & (rates < 1))
        self._gap = 1 / rates[self._others]
        # Golden-ratio phases spread objects of equal rate over the slots.
        self._due = self._gap * (np.arange(len(self._others)) * 0.6180339887498949 % 1)

    def choose(self, ages: Ints, modes: Ints, rng: np.random.Generator) -> Ints:
        room = min(self.limit - len(self._always), len(self._others))
        if room <= 0:
            return self._always
        soonest = self._due.argpartition(room - 1)[:room]
        self._due[soonest] += self._gap[soonest]
        return np.concatenate((self._always, self._others[soonest]))
