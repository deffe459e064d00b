"""Draws objects by their share of the requests."""

from freshcdn._policies.interface.model import Floats, Ints
from freshcdn.core.compiled import use_compiled


def invert(cumulative: Floats, guide: Ints, draws: Floats, numbers: Ints) -> None:
    """Inverse transform sampling into `numbers`. The guide table starts each search beside its answer."""
    for index in range(len(draws)):
        number = guide[int(draws[index] * len(guide))]
        while cumulative[number] <= draws[index]:
            number += 1
        numbers[index] = number


use_compiled(globals())
