"""Weighted age of information, from the downloads that really happened."""

import math
from collections import Counter
from collections.abc import Hashable

from freshcdn._policies.interface.model import Ints, Model
from freshcdn._policies.runtime.streams import Modes
from freshcdn.results.records import Counted

_REMEMBERED_SLOTS = 100


class AoiMeter:
    """The mean per slot of Σ (expected requests) × (slots since download, from 1)."""

    def __init__(self, model: Model, modes: Modes, ages: Ints) -> None:
        assert model.popularity is not None
        self._length, self._relative = model.popularity.slot, model.popularity.relative
        self._requests = model.request_rate * self._length
        self._modes, self._ages = modes, ages.copy()
        self._downloaded: list[int] = []
        self._sent: Counter[Hashable] = Counter()
        self._slots, self._total, self._peak = 0, 0.0, 0

    def download(self, number: int, time: float, sent_in: Hashable) -> None:
        """Age goes by the time of arrival, and the download limit by the slot of sending."""
        self._advance(time)
        self._downloaded.append(number)
        self._sent[sent_in] += 1
        self._peak = max(self._peak, self._sent[sent_in])
        if len(self._sent) > _REMEMBERED_SLOTS:
            del self._sent[next(iter(self._sent))]

    def _advance(self, time: float) -> None:
        # A download at a slot's very start must not be rounded into the slot before.
        while self._slots < math.floor(time / self._length + 1e-6):
            self._total += float((self._requests * self._relative[self._modes.step()]) @ self._ages)
            self._ages += 1
            self._ages[self._downloaded] = 1
            self._downloaded = []
            self._slots += 1

    def complete(self, answer: Counted, time: float) -> None:
        """Add the figures up to this time to an answer."""
        self._advance(time)
        answer["weighted_aoi"] = self._total / self._slots if self._slots else None
        answer["peak_downloads"] = self._peak
