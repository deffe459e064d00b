"""Estimates an object's update rate from what its fetches show.

The rate is the population's curve at the time since the object last changed, times a factor of the object's
own: its updates over its exposure, which is the updates that the curve alone would give it. Both sums fade by
updates seen or expected and not by the clock, so they need no time scale. They start with updates borrowed
from the population. What a fetch does not show is NaN.
"""

from math import exp, expm1, isnan, log, log1p

from freshcdn._policies.learning.change_curve import ChangeCurve
from freshcdn._policies.learning.last_change import believed, unchanged_after
from freshcdn.core.compiled import use_compiled

_TRUST = 10.0
"""A borrowed update stands for at most this many of the object's own gaps between updates."""
_RATE_SHIFT = 3.0
_ALARM = 5.0
"""A CUSUM test: old evidence goes once a rate `_RATE_SHIFT` times higher or lower is e^5 times as likely."""
_EARLY = 0.1
"""The curve is read this far into the time between two fetches: before the middle, since it falls."""
_SATURATED = 2.0
"""With more updates than this expected, "changed or not" says too little to shape the curve."""


class _MeanFactor:
    memory: float
    updates: float
    exposure: float

    def __init__(self, memory: float) -> None:
        self.memory = memory
        self.updates = self.exposure = 1.0

    def add(self, updates: float, exposure: float) -> None:
        keep = exp(-min(updates / self.memory, 5.0))
        self.updates = self.updates * keep + updates
        self.exposure = self.exposure * keep + exposure


class Population:
    """The curve, and two mean factors, so that static files do not slow the guess for a page that changes."""

    memory: float
    curve: ChangeCurve
    all: _MeanFactor
    changing: _MeanFactor

    def __init__(self, memory: float) -> None:
        self.memory = memory
        self.curve = ChangeCurve(20 * memory)
        self.all, self.changing = _MeanFactor(20 * memory), _MeanFactor(20 * memory)


class UpdateEstimate:
    unchanged_for: float
    """Seconds since the last change, as of the last fetch."""
    dated: bool
    """Whether the origin said so. Without its dates the curve tells less, so less is borrowed."""
    borrowed: float
    updates: float
    exposure: float
    watched: float
    faster: float
    slower: float

    def __init__(self, stated: float) -> None:
        """`stated` is the origin's word for the seconds since the last change."""
        self.dated = not isnan(stated)
        self.unchanged_for = stated if self.dated else 0.0
        self.borrowed = 3.0 if self.dated else 1.0
        self.updates = self.exposure = self.watched = self.faster = self.slower = 0.0

    def rate(self, population: Population, seconds: float) -> float:
        """Mean updates a second over so long after the last fetch, once `dated` or `watched`."""
        rate = self._factor(population) * population.curve.rate(self._read_at(seconds))
        return min(rate if self.dated else max(rate, 1 / (_TRUST * self.watched)), 1e12)

    def _factor(self, population: Population) -> float:
        peers = population.changing if self.updates else population.all
        gap = peers.exposure / peers.updates
        if self.updates:
            gap = min(gap, _TRUST * self.exposure / (self.updates + 1))
        return (self.updates + self.borrowed) / (self.exposure + self.borrowed * gap + 1e-30)

    def _read_at(self, seconds: float) -> float:
        return self.unchanged_for + (_EARLY * seconds if self.dated else 0.0)

    def observe(
        self, elapsed: float, changed: bool, versions: float, stated: float, population: Population
    ) -> None:
        stated = believed(stated, elapsed, changed)
        if elapsed > 0:
            self.watched += elapsed
            self._weigh(elapsed, changed, versions, stated, population)
        self.unchanged_for = unchanged_after(elapsed, changed, self.unchanged_for, stated)
        self.dated = not isnan(stated)

    def _weigh(
        self, elapsed: float, changed: bool, versions: float, stated: float, population: Population
    ) -> None:
        counted, dated = not isnan(versions), not isnan(stated)
        curve, factor, read_at = population.curve, self._factor(population), self._read_at(elapsed)
        rate = factor * curve.rate(read_at) if curve.fitted else 1 / elapsed
        expected = max(rate * elapsed, 1e-12)
        telling = counted or dated or expected < _SATURATED
        if changed and not counted and not dated:
            # "At least one" says less the more were expected, and so counts for fewer seconds.
            shape = self.updates + self.borrowed
            unchanged = max(exp(-shape * log1p(expected / shape)), 1e-9)
            seconds = elapsed * unchanged
            updates = expected * unchanged * (1 + 1 / max(1 - unchanged, 1e-12))
            chance = -expm1(-expected)
            faster = log(-expm1(-expected * _RATE_SHIFT) / chance)
            slower = log(-expm1(-expected / _RATE_SHIFT) / chance)
            news = 1.0
            peers = population.changing
            if unchanged < 0.05 and peers.updates > factor * peers.exposure:
                # A change that was all but certain cannot show a rise in the rate, but the population can.
                self.updates, self.exposure = self.updates / 2, self.exposure / 2
                self.borrowed = (self.borrowed + 1) / 2
        else:
            updates, seconds = versions if versions > 0 else 0.0, elapsed
            if changed and not counted:
                # The date shows one change, and none since. Others may have come shortly before it.
                hidden = min(elapsed - stated, 1 / rate)
                updates = 1 + hidden * (factor * curve.rate(hidden / 3) if curve.fitted else rate)
                seconds = stated + hidden
                expected = rate * seconds
            faster = updates * log(_RATE_SHIFT) - expected * (_RATE_SHIFT - 1)
            slower = expected * (1 - 1 / _RATE_SHIFT) - updates * log(_RATE_SHIFT)
            news = expected if counted else min(expected, 1.0)
        if telling:
            curve.observe(read_at, updates, seconds * factor, rate * seconds)
        self.faster, self.slower = max(self.faster + faster, 0.0), max(self.slower + slower, 0.0)
        keep = exp(-min(news / population.memory, 5.0))
        if max(self.faster, self.slower) > _ALARM:
            keep = min(keep, min(expected, 1.0) / (self.updates + self.borrowed))
            self.faster = self.slower = 0.0
        exposure = seconds * curve.rate(read_at)
        population.all.add(updates, exposure)
        if self.updates:
            population.changing.add(updates, exposure)
        self.updates = self.updates * keep + updates
        self.exposure = self.exposure * keep + exposure
        self.borrowed = max(self.borrowed * keep, 1e-3)


use_compiled(globals())
