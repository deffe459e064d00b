"""The update rate of a typical object, against the time since it last changed.

Real changes cluster, so the curve falls; under Poisson updates it is flat. It is a penalised Poisson
regression (a P-spline): the log of the rate is piecewise linear in the log of the time, and bends are
penalised. Where evidence is thin it therefore goes on as a power law, and it has no time scale of its own.
"""

from math import exp, log

import numpy as np

from freshcdn._policies.interface.model import Floats
from freshcdn.core.compiled import use_compiled

_FIRST_KNOT = 1e-3
_KNOTS = 36
"""A factor of e apart, from `_FIRST_KNOT` seconds to beyond the longest run."""
_BEND_PENALTY = 50.0
_SLOPE_PENALTY = 0.02
_LEAST_LOG_RATE = -70.0
_MOST_LOG_RATE = 30.0
_REFIT_EVERY = 64


class _Bands:
    """A symmetric matrix that is 0 beyond two places from its diagonal."""

    diagonal: Floats
    first: Floats
    second: Floats

    def __init__(self, matrix: np.ndarray) -> None:
        self.diagonal = np.diagonal(matrix).copy()
        self.first = np.append(np.diagonal(matrix, 1), [0.0])
        self.second = np.append(np.diagonal(matrix, 2), [0.0, 0.0])

    def row_times(self, row: int, values: Floats) -> float:
        total = self.diagonal[row] * values[row]
        if row > 0:
            total += self.first[row - 1] * values[row - 1]
        if row > 1:
            total += self.second[row - 2] * values[row - 2]
        if row + 1 < _KNOTS:
            total += self.first[row] * values[row + 1]
        if row + 2 < _KNOTS:
            total += self.second[row] * values[row + 2]
        return total

    def solve(self, values: Floats) -> None:
        """Gaussian elimination, in place of both. `values` has two zeros to spare at its end."""
        for row in range(_KNOTS - 1):
            near, far = self.first[row] / self.diagonal[row], self.second[row] / self.diagonal[row]
            self.diagonal[row + 1] -= near * self.first[row]
            self.first[row + 1] -= near * self.second[row]
            values[row + 1] -= near * values[row]
            if row + 2 < _KNOTS:
                self.diagonal[row + 2] -= far * self.second[row]
                values[row + 2] -= far * values[row]
        for row in range(_KNOTS - 1, -1, -1):
            known = self.first[row] * values[row + 1] + self.second[row] * values[row + 2]
            values[row] = (values[row] - known) / self.diagonal[row]


class ChangeCurve:
    memory: float
    fitted: bool
    updates: Floats
    seconds: Floats
    log_rates: Floats
    observed: int
    refit_at: int
    penalty: _Bands
    hessian: _Bands
    step: Floats

    def __init__(self, memory: float) -> None:
        """Each knot remembers about `memory` updates."""
        self.memory, self.fitted = memory, False
        self.updates, self.seconds, self.log_rates = np.zeros(_KNOTS), np.zeros(_KNOTS), np.zeros(_KNOTS)
        self.observed = self.refit_at = 0
        slopes, bends = np.diff(np.eye(_KNOTS), 1, axis=0), np.diff(np.eye(_KNOTS), 2, axis=0)
        penalty = _BEND_PENALTY * bends.T @ bends + _SLOPE_PENALTY * slopes.T @ slopes
        self.penalty, self.hessian, self.step = _Bands(penalty), _Bands(penalty), np.zeros(_KNOTS + 2)

    def rate(self, unchanged_for: float) -> float:
        """Updates a second, once `fitted`."""
        position = _knot_position(unchanged_for)
        knot = min(int(position), _KNOTS - 2)
        share = position - knot
        return exp(self.log_rates[knot] * (1 - share) + self.log_rates[knot + 1] * share)

    def observe(self, unchanged_for: float, updates: float, seconds: float, expected: float) -> None:
        # By the lesser of the two, so that neither one burst nor one quiet spell wipes the memory.
        fading = min(updates, expected) / self.memory
        position = _knot_position(unchanged_for)
        below = min(int(position), _KNOTS - 2)
        slope = self.log_rates[below + 1] - self.log_rates[below]
        for knot in range(below, below + 2):
            weight = 1 - max(position - knot, knot - position)
            keep = exp(-weight * fading)
            self.updates[knot] = self.updates[knot] * keep + weight * updates
            # As many seconds as would give the same updates at the knot, or a steep curve would sag.
            equivalent = seconds * exp(slope * (position - knot))
            self.seconds[knot] = self.seconds[knot] * keep + weight * equivalent
        self.observed += 1
        if self.observed >= self.refit_at:
            self.refit_at = self.observed + min(1 + self.observed // 8, _REFIT_EVERY)
            self._fit()

    def _fit(self) -> None:
        """Newton's method from the last fit, which is nearly always one step away."""
        updates, seconds = 1.0, 0.0
        for knot in range(_KNOTS):
            updates += self.updates[knot]
            seconds += self.seconds[knot] + 1e-30
        if not self.fitted:
            self.fitted = True
            for knot in range(_KNOTS):
                self.log_rates[knot] = _within_log_rates(log(updates / seconds))
        for _ in range(20):
            if self._improve(seconds) < 0.1:
                break

    def _improve(self, all_seconds: float) -> float:
        """One step. Returns how far it asked any knot to move."""
        for knot in range(_KNOTS):
            seconds = self.seconds[knot] + 1e-30
            expected = seconds * exp(self.log_rates[knot])
            # One imagined update keeps the rate above 0 where none has been seen.
            updates = self.updates[knot] + seconds / all_seconds
            self.step[knot] = updates - expected - self.penalty.row_times(knot, self.log_rates)
            self.hessian.diagonal[knot] = self.penalty.diagonal[knot] + expected + 1e-6
            self.hessian.first[knot] = self.penalty.first[knot]
        self.hessian.solve(self.step)
        longest = 0.0
        for knot in range(_KNOTS):
            longest = max(longest, self.step[knot], -self.step[knot])
        for knot in range(_KNOTS):
            moved = self.log_rates[knot] + self.step[knot] / max(1.0, longest / 2)
            self.log_rates[knot] = _within_log_rates(moved)
        return longest


def _within_log_rates(log_rate: float) -> float:
    return min(max(log_rate, _LEAST_LOG_RATE), _MOST_LOG_RATE)


def _knot_position(seconds: float) -> float:
    return min(log(seconds / _FIRST_KNOT), _KNOTS - 1.0) if seconds > _FIRST_KNOT else 0.0


use_compiled(globals())
