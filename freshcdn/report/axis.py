"""Scales. Places are percentages, so a chart fits any width while its text keeps its size."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    marks: list[float]
    name: Callable[[float], str]
    logarithmic: bool = False

    def at(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self.logarithmic:
            return round(100 * math.log(value / self.low) / math.log(self.high / self.low), 2)
        return round(100 * (value - self.low) / (self.high - self.low), 2)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        return [(self.at(mark), self.name(mark)) for mark in self.marks]


def short(value: float) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if size <= abs(value) < size * 1000:
            return f"{value / size:g}{suffix}"
    return f"{value:g}".replace("e-0", "e-")


def linear(low: float, high: float, name: Callable[[float], str] = short, *, rounded: bool = True) -> Axis:
    """At most five steps of 1, 2 or 5 times a power of ten. `rounded` widens the ends to a whole step."""
    if high - low < 1e-30:
        high = low + 1
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(power * times for times in (1, 2, 5, 10, 20) if (high - low) / (power * times) <= 5 + 1e-9)
    if rounded:
        low, high = math.floor(low / step + 1e-9) * step, math.ceil(high / step - 1e-9) * step
    steps = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return Axis(low, high, [step * index for index in steps], name)


def logarithmic(values: Iterable[float]) -> Axis:
    """Whole decades around the values above 0. Anything smaller sits on the lower end."""
    positive = [value for value in values if value > 0] or [1.0]
    last = math.ceil(math.log10(max(positive)))
    first = min(last - 1, max(last - 8, math.floor(math.log10(min(positive)))))
    marks = [10.0**power for power in range(first, last + 1, 1 + (last - first > 4))]
    return Axis(10.0**first, 10.0**last, marks, short, logarithmic=True)
