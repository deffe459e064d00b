"""The download budget kept only on average: Problem 2 of "Cache Updating Strategy Minimizing the Age of
Information with Time-Varying Files' Popularities".

A price W on downloads leaves one small decision problem an object, whose answer is an age threshold for
each mode. The paper solves each as a linear program. Policy iteration gives the same optimum for all
objects at once, and need only step through the ages between an object's lowest and highest threshold.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from freshcdn._policies.interface.model import Floats, Ints, Popularity
from freshcdn.core.errors import CannotRun

MAX_BAND = 2**14
"""The widest spread of one object's thresholds, in slots."""


@dataclass(frozen=True)
class Relaxed:
    """Rows are objects and columns are modes. Download from age `sure`, and by `chance` from age `early`."""

    early: Ints
    sure: Ints
    chance: Floats
    weighted_aoi: float


class _Outcome(NamedTuple):
    """What thresholds give, for an object of mean weight 1."""

    thresholds: Ints
    age: Floats
    downloads: Floats
    visits: Floats
    """The share of slots spent at the probed age of each mode."""
    length: Floats
    aged: Floats
    following: Floats
    """With `length` and `aged`, one cycle from each starting mode: the mode that starts the next."""
    last: Floats
    """The share of cycles that reach the highest threshold."""

    def part(self, rows: Ints) -> "_Outcome":
        return _Outcome._make(column[rows] for column in self)

    def replaced(self, rows: Ints, other: "_Outcome") -> "_Outcome":
        result = _Outcome._make(column.copy() for column in self)
        for column, values in zip(result, other, strict=True):
            column[rows] = values
        return result


def _times(stack: Floats, right: Floats) -> Floats:
    """stack @ right as one product, which is several times quicker than a small one for each object."""
    return (stack.reshape(-1, len(right)) @ right).reshape(*stack.shape[:2], *right.shape[1:])


class _Chain:
    def __init__(self, popularity: Popularity) -> None:
        self.weight, self.stationary = popularity.relative, popularity.stationary
        self.identity = np.eye(len(self.weight))
        # A trace of mixing keeps a periodic chain from splitting into cycles that never meet.
        self.step = (1 - 1e-9) * popularity.matrix + 1e-9 * self.stationary
        self.fundamental = np.linalg.inv(self.identity - self.step + self.stationary)
        self.band = 32

    def power(self, exponents: Ints) -> Floats:
        result, square = np.tile(self.identity, (len(exponents), 1, 1)), self.step
        for bit in range(int(exponents.max()).bit_length()):
            odd = (exponents >> bit) & 1 == 1
            result[odd] = result[odd] @ square
            square = square @ square
            square /= square.sum(axis=1, keepdims=True)
        return result

    def follow(self, thresholds: Ints, probe: Ints | None = None) -> _Outcome:
        probe = thresholds if probe is None else probe
        skipped = np.minimum(thresholds, probe).min(axis=1) - 1
        alive = self.power(skipped)
        slots = skipped[:, None].astype(np.float64)
        # Σ x·P^(x−1)·ω over the ages at which no mode downloads, in closed form.
        once = self.fundamental @ (self.weight - 1)
        twice = self.fundamental @ once
        aged = slots * (slots + 1) / 2 + twice - alive @ twice - slots * (alive @ once)
        length = slots + np.zeros_like(aged)
        ended, visits, last = np.zeros_like(alive), np.zeros_like(alive), np.zeros_like(aged)
        top, age, rows = thresholds.max(axis=1), skipped + 1, np.arange(len(skipped))
        ones = np.ones(len(self.weight))
        while len(rows):
            mass, ages = _times(alive, ones), age[:, None]
            length[rows] += mass
            aged[rows] += ages * _times(alive, self.weight)
            if (probed := ages == probe[rows]).any():
                visits[rows] += alive * probed[:, None]
            due = alive * (ages >= thresholds[rows])[:, None]
            ended[rows] += due
            going = age < top[rows]
            last[rows[~going]] = mass[~going]
            alive, age, rows = _times((alive - due)[going], self.step), age[going] + 1, rows[going]
        following = ended @ self.step
        balance = np.swapaxes(self.identity - following + 1, 1, 2)
        starts = np.linalg.solve(balance, np.ones((*aged.shape, 1)))[..., 0]
        cycle = (starts * length).sum(axis=1)
        return _Outcome(
            thresholds=thresholds,
            age=(starts * aged).sum(axis=1) / cycle,
            downloads=1 / cycle,
            visits=np.einsum("ns,nsr->nr", starts, visits) / cycle[:, None],
            length=length,
            aged=aged,
            following=following,
            last=(starts * last).sum(axis=1),
        )

    def improve(self, outcome: _Outcome, price: Floats) -> tuple[Ints, np.ndarray]:
        """The best thresholds against this outcome's relative values, and whose were cut to the band."""
        gain = (outcome.age + price * outcome.downloads)[:, None]
        surplus = outcome.aged + price[:, None] - gain * outcome.length
        bias = np.linalg.solve(self.identity - outcome.following + 1, surplus[..., None])[..., 0]
        restart = bias @ self.step.T
        level = gain + restart - restart @ self.step.T
        slope = self.step @ self.weight
        # Waiting one more slot costs slope·(x + 1) − level, so every threshold is among the roots of that.
        roots = np.clip(np.ceil(level / slope - 1), 1, 2.0**60).astype(np.int64)
        bottom = roots.min(axis=1)
        # The first threshold is near the gain, and few cycles last long beyond it: cut the ages there.
        top = np.clip(gain[:, 0].astype(np.int64) + self.band, bottom, roots.max(axis=1))
        thresholds = np.repeat(top[:, None], len(slope), axis=1)
        rows = np.flatnonzero(top > bottom)
        age, regret = top[rows], np.zeros((len(rows), len(slope)))
        while len(rows):
            regret = slope * age[:, None] - level[rows] + np.minimum(regret, 0) @ self.step.T
            age = age - 1
            thresholds[rows] = np.where(regret >= 0, age[:, None], thresholds[rows])
            going = (age > bottom[rows]) & (regret >= 0).any(axis=1)
            rows, age, regret = rows[going], age[going], regret[going]
        return thresholds, top < roots.max(axis=1)

    def optimum(self, price: Floats) -> _Outcome:
        """The least age + price × downloads, for each price."""
        even = np.maximum(np.round(np.sqrt(2 * price)), 1).astype(np.int64)
        best = self.follow(np.repeat(even[:, None], len(self.weight), axis=1))
        rows = np.arange(len(price))
        while len(rows):
            outcome = best.part(rows)
            thresholds, cut = self.improve(outcome, price[rows])
            trial = self.follow(thresholds)
            if (trial.last[cut] > 1e-10).any():
                if self.band >= MAX_BAND:
                    raise CannotRun(f"a popularity mode lasts too long: over {MAX_BAND:,} slots")
                self.band = self.band * 3 // 2
                continue
            old, new = (each.age + price[rows] * each.downloads for each in (outcome, trial))
            better = np.flatnonzero(new < old * (1 - 1e-13))
            rows = rows[better]
            best = best.replaced(rows, trial.part(better))
        return best


def solve_relaxed(weights: Floats, counts: Ints, popularity: Popularity, limit: int) -> Relaxed:
    """`counts[n]` objects each expect `weights[n]` > 0 requests a slot."""
    chain = _Chain(popularity)

    def totals(outcome: _Outcome) -> tuple[float, float]:
        return float(outcome.age @ (counts * weights)), float(outcome.downloads @ counts)

    eager = chain.follow(np.ones((len(weights), len(chain.weight)), dtype=np.int64))
    if counts.sum() <= limit:
        return Relaxed(eager.thresholds, eager.thresholds, np.ones(eager.visits.shape), totals(eager)[0])
    # The square-root law gives the first price.
    price = float(np.sqrt(weights) @ counts / limit) ** 2 / 2
    while totals(lazy := chain.optimum(price / weights))[1] > limit:
        price *= 1.5
    if totals(nearer := chain.optimum(price / 1.5 / weights))[1] > limit:
        eager = nearer
    # The dual is concave and piecewise linear in W: try where the best lines from either side meet.
    while True:
        (eager_age, eager_rate), (lazy_age, lazy_rate) = totals(eager), totals(lazy)
        price = max((lazy_age - eager_age) / (eager_rate - lazy_rate), 0.0)
        # Thresholds that are best on both sides are best in between.
        rows = np.flatnonzero((eager.thresholds != lazy.thresholds).any(axis=1))
        age, rate = totals(between := lazy.replaced(rows, chain.optimum(price / weights[rows])))
        if age + price * rate >= (lazy_age + price * lazy_rate) * (1 - 1e-11):
            break
        eager, lazy = (between, lazy) if rate > limit else (eager, between)
    # Equations 23 to 25: mix the two sides' occupation measures so that the budget is just spent.
    mix = (limit - lazy_rate) / (eager_rate - lazy_rate)
    early = np.minimum(eager.thresholds, lazy.thresholds)
    eager_visits = mix * chain.follow(eager.thresholds, early).visits
    lazy_visits = (1 - mix) * chain.follow(lazy.thresholds, early).visits
    taken = np.where(eager.thresholds == early, eager_visits, lazy_visits)
    visits = eager_visits + lazy_visits
    return Relaxed(
        early=early,
        sure=np.maximum(eager.thresholds, lazy.thresholds),
        chance=np.divide(taken, visits, out=np.ones_like(taken), where=visits > 0),
        weighted_aoi=mix * eager_age + (1 - mix) * lazy_age,
    )
