"""Estimates an object's update rate from what its fetches show.

The estimate is updates over seconds, both faded. It fades by updates seen or expected and not by the
clock, so it needs no time scale. It starts with one update borrowed from the population.
"""

from math import exp, expm1, log

from freshcdn._policies.interface.policy import Fetch

_TRUST = 10
"""The borrowed update stands for at most this many of the object's own gaps between updates."""
_SHIFT = 3
_ALARM = 5.0
"""A CUSUM test: old evidence goes once a rate `_SHIFT` times higher or lower is e^5 times as likely."""


class _Mean:
    def __init__(self, memory: float) -> None:
        self._memory = memory
        self.updates, self.seconds = 1.0, 0.0

    def add(self, updates: float, seconds: float) -> None:
        keep = exp(-updates / self._memory)
        self.updates = self.updates * keep + updates
        self.seconds = self.seconds * keep + seconds


class Population:
    """Two mean rates, so that a site's static files do not slow the guess for a page that has changed."""

    def __init__(self, memory: float) -> None:
        self.memory = memory
        self.all, self.changing = _Mean(20 * memory), _Mean(20 * memory)


class UpdateEstimate:
    __slots__ = ("borrowed", "faster", "seconds", "slower", "updates", "watched")

    def __init__(self) -> None:
        self.borrowed = 1.0
        self.updates = self.seconds = self.watched = self.faster = self.slower = 0.0

    def rate(self, population: Population) -> float:
        """Updates a second, once `watched` is above 0."""
        own_gap = (self.seconds or self.watched) / (self.updates + 1)
        peers = population.changing if self.updates and population.changing.seconds else population.all
        gap = min(peers.seconds / peers.updates or own_gap, _TRUST * own_gap)
        return min((self.updates + self.borrowed) / (self.seconds + self.borrowed * gap + 1e-300), 1e12)

    def observe(self, fetch: Fetch, population: Population) -> None:
        elapsed, changed, versions = fetch
        if not elapsed or elapsed < 0 or (changed is None and versions is None):
            return
        self.watched += elapsed
        expected = max(self.rate(population) * elapsed, 1e-12)
        updates: float
        if versions is None and changed:
            # "At least one" says less the more were expected, and so counts for fewer seconds.
            shape = self.updates + self.borrowed
            unchanged = max((1 + expected / shape) ** -shape, 1e-9)
            seconds = elapsed * unchanged
            updates = expected * unchanged * (1 + 1 / max(1 - unchanged, 1e-12))
            chance = -expm1(-expected)
            faster, slower = (
                log(-expm1(-expected * _SHIFT) / chance),
                log(-expm1(-expected / _SHIFT) / chance),
            )
            news = 1.0
            peers = population.changing
            if unchanged < 0.05 and peers.updates * elapsed > expected * peers.seconds:
                # A change that was all but certain cannot show a rise in the rate, but the population can.
                self.updates, self.seconds = self.updates / 2, self.seconds / 2
                self.borrowed = (self.borrowed + 1) / 2
        else:
            updates, seconds = max(versions or 0, 0), elapsed
            faster = updates * log(_SHIFT) - expected * (_SHIFT - 1)
            slower = expected * (1 - 1 / _SHIFT) - updates * log(_SHIFT)
            news = expected if versions is not None else min(expected, 1)
        self.faster, self.slower = max(self.faster + faster, 0), max(self.slower + slower, 0)
        keep = exp(-min(news / population.memory, 5))
        if max(self.faster, self.slower) > _ALARM:
            keep = min(keep, min(expected, 1) / (self.updates + self.borrowed))
            self.faster = self.slower = 0.0
        population.all.add(updates, seconds)
        if self.updates:
            population.changing.add(updates, seconds)
        self.updates = self.updates * keep + updates
        self.seconds = self.seconds * keep + seconds
        self.borrowed = max(self.borrowed * keep, 1e-3)
