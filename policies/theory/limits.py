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
    from scipy.special import gammainc

    events = np.maximum(rate * span, 1e-30)
    return math.factorial(power) * gammainc(power + 1, events) * (span / events) ** (power + 1)
