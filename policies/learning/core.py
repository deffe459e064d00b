"""A learner as the simulator calls it: plain numbers, with NaN for what is unknown."""

from collections.abc import Hashable

from freshcdn.core.compiled import use_compiled


class Learning:
    epoch: float
    """Added to the simulator's times, so that the clock goes on from where a burn-in ended."""

    def request(self, key: Hashable, now: float) -> None:
        """See a request, before it is answered."""

    def fetch(self, key: Hashable, now: float, elapsed: float, versions: int, unchanged_for: float) -> float:
        """See a fetch, and return how long to serve the new copy. `elapsed` is NaN the first time."""
        raise NotImplementedError


use_compiled(globals())
