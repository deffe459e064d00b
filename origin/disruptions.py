"""The scheduled faults that the origin carries out by its own clock."""

from typing import NamedTuple

Window = tuple[float, float]


class Disruptions(NamedTuple):
    outages: tuple[Window, ...] = ()
    lost_signals: tuple[Window, ...] = ()

    def down(self, now: float) -> bool:
        return any(start <= now < end for start, end in self.outages)

    def losing(self, now: float) -> bool:
        return any(start <= now < end for start, end in self.lost_signals)
