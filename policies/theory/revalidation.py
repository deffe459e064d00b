"""The cycle of a timed copy under stale-while-revalidate.

After expiry the next request comes X later and its fetch lasts D, as in `renewal`, so a cycle is as long as
before. But for the first w seconds requests get the old copy. With S(t) = P(X + D > t), a cycle has

    hits     = b·(τ + ∫S)                    all integrals from 0 to w
    versions = λ·b·(τ²/2 + ∫(τ + t)·S)
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from freshcdn._policies.interface.model import Floats, Link, Model
from freshcdn._policies.interface.plan import Prediction
from freshcdn._policies.theory.ageing import evenly_aged, stale_at
from freshcdn._policies.theory.limits import decaying, product, quotient
from freshcdn._policies.theory.predictions import cost_of, either
from freshcdn._policies.theory.renewal import Renewal

INSTANT = 1e-9
"""The hold time of a copy that is stored, but only ever served stale. One of 0 would not be stored."""
_MOST_TERMS = 200


def renewal_with(window: float, model: Model) -> Renewal:
    return Revalidation(model, window) if window else Renewal(model)


class Revalidation(Renewal):
    def __init__(self, model: Model, window: float) -> None:
        super().__init__(model)
        terms = list(_fetch_times(model.link, window))
        self._exact = len(terms) <= _MOST_TERMS
        sums = sum(chance * _in_the_window(model, window, mean, variance) for chance, mean, variance in terms)
        self.span, self._age, self._stale, self._seconds, waited = np.asarray(sums)
        self.refresh_cost = (
            model.costs.fetch / model.link.success + model.costs.wait / model.link.retry_after * waited
        )

    def best_hold_time(self, extra_cost: ArrayLike = 0.0) -> Floats:
        """C(τ) is still a quadratic over a line, so τ* is the plain one for a cheaper miss."""
        model = self.model
        ageing = model.costs.age * model.update_rate
        lead = quotient(model.request_rate, self.fetch_rate) * self.span - model.request_rate * self._age
        cheaper = self.refresh_cost - ageing * lead - self.miss_cost
        hold_time = np.maximum(super().best_hold_time(cheaper + np.asarray(extra_cost)), INSTANT)
        return np.where(cost_of(self.predict(hold_time), model) < self.uncached_cost, hold_time, 0.0)

    def versions_missed(self, hold_time: ArrayLike) -> Floats:
        """By all the responses of one window."""
        return product(
            self.model.request_rate * self.model.update_rate, product(hold_time, self.span) + self._age
        )

    def predict(self, hold_time: ArrayLike, mean_held: ArrayLike | None = None) -> Prediction:
        plain, updates = super().predict(hold_time), self.model.update_rate
        assert plain.origin_load is not None
        # Of the windows, in requests a second for each second that one lasts.
        density = plain.origin_load * self.model.request_rate
        stale, seconds = stale_at(updates, hold_time)
        more = {
            "occupancy": plain.origin_load * self.span,
            "hit_rate": density * self.span,
            "aov_rate": product(plain.origin_load, self.versions_missed(hold_time)),
            "stale_rate": density * (stale * self.span + (1 - stale) * self._stale),
            "stale_seconds_rate": product(
                density, product(seconds, self.span) + stale * self._age + (1 - stale) * self._seconds
            ),
        }
        held = replace(
            plain,
            transfer_cost=plain.origin_load * self.refresh_cost,
            kind="exact" if self._exact else "approximation",
            **{name: getattr(plain, name) + rate for name, rate in more.items()},
        )
        return either(np.greater(hold_time, 0), held, plain)


def _fetch_times(link: Link, window: float) -> Iterator[tuple[float, float, float]]:
    """The chance, mean and variance of D, for each number of failed attempts.

    Fetches that outlast the window differ only by those two moments, so they make one term. Where that still
    leaves too many, neighbours share a term.
    """
    loss, retry = 1 - link.success, link.latency + link.retry_after
    count = 0
    if loss:
        count = int(np.ceil(np.clip((window - link.latency) / retry, 0, -32 / np.log(loss))))
    for failures in np.array_split(np.arange(count), min(count, _MOST_TERMS) or 1):
        if len(failures):
            chances = link.success * loss**failures
            yield chances.sum(), link.latency + retry * np.average(failures, weights=chances), 0.0
    yield loss**count, link.latency + retry * (count + loss / link.success), retry**2 * loss / link.success**2


def _in_the_window(model: Model, window: float, fetch: float, variance: float) -> np.ndarray:
    """For fetches of one length: ∫S, ∫t·S, ∫(1 − e^(−λt))·S, ∫g·S, and the waiting that remains in a cycle.

    S is 1 for as long as a fetch takes, and then decays at the request rate.
    """
    requests, updates = model.request_rate, model.update_rate
    sure, rest, beyond = min(fetch, window), max(window - fetch, 0), max(fetch - window, 0)
    moments = [decaying(power, requests, rest) for power in range(4)]
    changed = moments[0] - decaying(0, requests + updates, rest)
    # Where few updates are expected, the closed forms cancel to nothing.
    few = updates * moments[1] < 1e-4 * moments[0]
    aged = np.where(
        few,
        updates * (moments[2] / 2 - updates * moments[3] / 6),
        moments[1] - quotient(changed, updates + few),
    )
    changed = np.where(few, updates * (moments[1] - aged), changed)
    (early_share, early_seconds), (stale, seconds) = evenly_aged(updates, sure), stale_at(updates, sure)

    # A first request after the window waits for the whole fetch. An earlier one leaves a part to wait for.
    whole = np.exp(-requests * window) * (fetch + requests * (fetch**2 + variance) / 2)
    parts = (beyond**2 + variance, 2 * beyond, 1)
    part = sum(weight * decaying(power, requests, sure) for power, weight in enumerate(parts))
    return np.array(
        [
            sure + moments[0],
            sure**2 / 2 + sure * moments[0] + moments[1],
            sure * early_share + stale * moments[0] + (1 - stale) * changed,
            sure * early_seconds + seconds * moments[0] + stale * moments[1] + (1 - stale) * aged,
            whole + np.exp(-requests * rest) * requests**2 / 2 * part,
        ]
    )
