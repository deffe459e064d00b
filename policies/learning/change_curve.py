"""The update rate of a typical object, against the time since it last changed.

Real changes cluster, so the curve falls; under Poisson updates it is flat. It is a penalised Poisson
regression (a P-spline): the log of the rate is piecewise linear in the log of the time, and bends are
penalised. Where evidence is thin it therefore goes on as a power law, and it has no time scale of its own.
"""

from math import exp, log

import numpy as np

_SHORTEST = 1e-3
_KNOTS = 36
"""A factor of e apart, from `_SHORTEST` seconds to beyond the longest run."""
_BENDS, _SLOPES = (np.diff(np.eye(_KNOTS), order, axis=0) for order in (2, 1))
_PENALTY = 50 * _BENDS.T @ _BENDS + 0.02 * _SLOPES.T @ _SLOPES
_LOG_RATES = (-70.0, 30.0)
_REFIT_EVERY = 64


class ChangeCurve:
    def __init__(self, memory: float) -> None:
        """Each knot remembers about `memory` updates."""
        self._memory = memory
        self._updates, self._seconds = [0.0] * _KNOTS, [0.0] * _KNOTS
        self._log_rates: list[float] = []
        self._observed = self._refit_at = 0

    @property
    def fitted(self) -> bool:
        return bool(self._log_rates)

    def rate(self, unchanged_for: float) -> float:
        """Updates a second, once `fitted`."""
        knot, share = _place(unchanged_for)
        return exp(self._log_rates[knot] * (1 - share) + self._log_rates[knot + 1] * share)

    def observe(self, unchanged_for: float, updates: float, seconds: float, expected: float) -> None:
        # By the lesser of the two, so that neither one burst nor one quiet spell wipes the memory.
        fading = min(updates, expected) / self._memory
        knot, share = _place(unchanged_for)
        slope = self._log_rates[knot + 1] - self._log_rates[knot] if self.fitted else 0.0
        for index, weight in ((knot, 1 - share), (knot + 1, share)):
            keep = exp(-weight * fading)
            self._updates[index] = self._updates[index] * keep + weight * updates
            # As many seconds as would give the same updates at the knot, or a steep curve would sag.
            equivalent = seconds * exp(slope * (knot + share - index))
            self._seconds[index] = self._seconds[index] * keep + weight * equivalent
        self._observed += 1
        if self._observed >= self._refit_at:
            self._refit_at = self._observed + min(1 + self._observed // 8, _REFIT_EVERY)
            self._fit()

    def _fit(self) -> None:
        """Newton's method from the last fit, which is nearly always one step away."""
        seconds = np.array(self._seconds) + 1e-30
        # One imagined update keeps the rate above 0 where none has been seen.
        updates = np.array(self._updates) + seconds / seconds.sum()
        flat = np.full(_KNOTS, log(updates.sum() / seconds.sum()))
        log_rates = np.clip(self._log_rates or flat, *_LOG_RATES)
        for _ in range(20):
            expected = seconds * np.exp(log_rates)
            gradient = updates - expected - _PENALTY @ log_rates
            step = np.linalg.solve(_PENALTY + np.diag(expected + 1e-6), gradient)
            longest = np.abs(step).max()
            log_rates = np.clip(log_rates + step / max(1, longest / 2), *_LOG_RATES)
            if longest < 0.1:
                break
        self._log_rates = log_rates.tolist()


def _place(seconds: float) -> tuple[int, float]:
    """The knot below, and the share of the way to the next."""
    position = log(seconds / _SHORTEST) if seconds > _SHORTEST else 0.0
    if position >= _KNOTS - 1:
        return _KNOTS - 2, 1.0
    return int(position), position % 1
