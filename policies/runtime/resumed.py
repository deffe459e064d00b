"""Lets a learner carry on from a burn-in."""

from collections.abc import Hashable

from freshcdn._policies.interface.policy import Fetch, Learner
from freshcdn._policies.learning.core import Learning
from freshcdn._policies.learning.learners import Hooked, RateLearner


class Resumed(Learner):
    """A run's clock restarts at 0. The learner's must go on from where the burn-in ended."""

    def __init__(self, learner: Learner, burn_in: float) -> None:
        self._learner: Learner = learner
        self._burn_in: float = burn_in
        if type(learner) is Resumed:  # one wrapper serves for any number of burn-ins
            self._learner, self._burn_in = learner._learner, learner._burn_in + burn_in

    def on_request(self, key: Hashable, now: float) -> None:
        self._learner.on_request(key, now + self._burn_in)

    def on_last_modified(self, key: Hashable, now: float, unchanged_for: float) -> None:
        self._learner.on_last_modified(key, now + self._burn_in, unchanged_for)

    def on_fetch(self, key: Hashable, now: float, fetch: Fetch) -> float:
        return self._learner.on_fetch(key, now + self._burn_in, fetch)

    def describe(self, key: Hashable, now: float) -> dict[str, float]:
        return self._learner.describe(key, now + self._burn_in)

    def forget(self, key: Hashable) -> None:
        self._learner.forget(key)


def learning_of(learner: Learner) -> Learning:
    """The same learner, with the same state, in the form that the simulator calls."""
    epoch = 0.0
    if type(learner) is Resumed:
        epoch, learner = learner._burn_in, learner._learner
    learning = learner.learning if type(learner) is RateLearner else Hooked(learner)
    learning.epoch = epoch
    return learning
