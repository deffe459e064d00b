"""Turns readings of a local clock into model time. The readings are arguments."""

from collections.abc import Iterable
from typing import NamedTuple


class Probe(NamedTuple):
    """One question to the origin's clock."""

    sent: float
    origin: float
    received: float


def clock_offset(probes: Iterable[Probe]) -> float:
    """The origin's clock minus ours, from the quickest probe (Cristian's method).

    The answer is 0 when the probe cannot tell the clocks apart, so one host adds no error.
    """
    best = min(probes, key=lambda probe: probe.received - probe.sent)
    if best.sent <= best.origin <= best.received:
        return 0.0
    return best.origin - (best.sent + best.received) / 2


class Timebase(NamedTuple):
    zero: float
    """The local clock's reading at model time 0."""
    speed: float

    def model(self, local: float) -> float:
        return max(0.0, (local - self.zero) * self.speed)

    def local(self, model: float) -> float:
        return self.zero + model / self.speed
