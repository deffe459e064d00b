"""Bounds that no edge can carry out: a policy that is shown the whole schedule, or a formula alone."""

from abc import abstractmethod
from typing import NamedTuple

from freshcdn._policies.interface.model import Bools, Costs, Ints, Model
from freshcdn._policies.interface.policy import Policy

MAX_REQUESTS = 20_000_000
"""An offline policy has all of them in memory at once."""


class Groups(NamedTuple):
    """The requests that found the same version of an object, by object and then by time."""

    number: Ints
    version: Ints
    requests: Ints


class Yardstick(Policy):
    """Only its plan's prediction counts, and only for Poisson traffic. Nothing is simulated or run."""


class OfflinePolicy(Policy):
    """The simulator carries out its plan, and also fetches wherever it says."""

    @abstractmethod
    def setting(self, model: Model) -> Model:
        """The model to simulate it in. Raises CannotRun where it would be no bound."""

    @abstractmethod
    def fetches(self, groups: Groups, costs: Costs) -> Bools:
        """Whether each group's first request fetches. That of an object's first group must."""
