"""Carries out a plan's download rule, slot by slot."""

from copy import deepcopy

import numpy as np

from freshcdn._policies.interface.model import Ints
from freshcdn._policies.interface.plan import DownloadRule
from freshcdn._policies.runtime.streams import Modes, Stream, generator


class Downloader:
    def __init__(self, rule: DownloadRule, modes: Modes, objects: int, seed: int) -> None:
        self.limit = rule.limit
        self.ages: Ints = np.ones(objects, dtype=np.int64)
        self._rule = deepcopy(rule)
        self._modes = modes
        self._rng = generator(seed, Stream.DOWNLOADS)

    def step(self) -> Ints:
        """The objects to download in the coming slot."""
        chosen = self._rule.choose(self.ages, self._modes.step(), self._rng)[: self.limit]
        self.ages += 1
        self.ages[chosen] = 1
        return chosen
