"""Arithmetic that keeps its limits and its digits, since rates of 0 and endless holds are ordinary inputs."""

import math

import numpy as np
from numpy.typing import ArrayLike

from freshcdn._policies.interface.model import Floats


def quotient(top: ArrayLike, bottom: ArrayLike) -> Floats:
    """top / bottom with the limits that costs need: 0/0 is 0, and anything else over 0 is infinite."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(np.equal(top, 0), 0.0, np.divide(top, bottom))


def product(left: ArrayLike, right: ArrayLike) -> Floats:
    """left × right, where 0 × infinity is 0: a copy that nobody asks for costs nothing, however old."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(np.equal(left, 0) | np.equal(right, 0), 0.0, np.multiply(left, right))


def decaying(power: int, rate: Floats, span: float) -> Floats:
    """∫ t^power·e^(−rate·t) dt, from 0 to a finite span."""
    events = np.asarray(rate * span, float)
    # Below 2 the closed form cancels, and the series is exact to the last digit in 25 terms.
    few, many = np.minimum(events, 2.0), np.maximum(events, 2.0)
    series = np.zeros(events.shape)
    for term in range(power + 25, power, -1):
        series = (1 + series * few) / term
    capped = np.minimum(many, 1e3)
    rest = np.exp(-capped) * sum(capped**term / math.factorial(term) for term in range(power + 1))
    closed = math.factorial(power) * (1 - rest) * (span / many) ** (power + 1)
    return np.where(events < 2, np.exp(-few) * series * np.float64(span) ** (power + 1), closed)
