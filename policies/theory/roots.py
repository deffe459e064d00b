"""Finds where a function crosses 0."""

from collections.abc import Callable

_TOLERANCE = 1e-15


def root(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a monotone function crosses 0, to the last few digits.

    Chandrupatla's method (1997): inverse quadratic interpolation where that is safe, and otherwise bisection.
    """
    a, b = float(low), float(high)
    at_a, at_b = float(function(a)), float(function(b))
    if at_a == 0 or at_b == 0 or (at_a > 0) == (at_b > 0):
        return a if abs(at_a) <= abs(at_b) else b
    step = 0.5
    while True:
        new = a + step * (b - a)
        at_new = float(function(new))
        # The root stays between a, which is the newest point, and b. c is the point that was given up.
        if (at_new > 0) == (at_a > 0):
            c, at_c = a, at_a
        else:
            c, at_c, b, at_b = b, at_b, a, at_a
        a, at_a = new, at_new
        best = a if abs(at_a) < abs(at_b) else b
        margin = _TOLERANCE * abs(best) + 1e-300
        if at_a == 0 or abs(b - a) <= 2 * margin:
            return best
        way, rise, step = (a - b) / (c - b), (at_a - at_b) / (at_c - at_b), 0.5
        if rise * rise < way and (1 - rise) * (1 - rise) < 1 - way:
            step = at_a / (at_b - at_a) * at_c / (at_b - at_c)
            step += (c - a) / (b - a) * at_a / (at_c - at_a) * at_b / (at_c - at_b)
        least = max(margin / abs(b - a), _TOLERANCE)
        step = min(1 - least, max(least, step))
