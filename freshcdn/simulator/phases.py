"""Where each copy stands in its cycle when a run starts, drawn from the cycle's stationary law."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from freshcdn._policies.interface.model import Bools, Floats, Ints
from freshcdn._policies.interface.plan import CheckedPlan
from freshcdn._policies.runtime.deployment import InitialState

EPOCH = 1e12
"""Model seconds that stand for "longer than any run"."""


class _Phases(NamedTuple):
    held: Bools
    elapsed: Floats
    """Since the copy was received, where its cycle goes by time."""
    ages: Ints
    outdated: Floats


def draw_phases(cold: InitialState, plan: CheckedPlan, rng: np.random.Generator) -> InitialState:
    model = plan.model
    # Under broadcast every request restarts every copy, so the edges share one rate and one draw.
    requests = model.request_rate * (np.ones((1, 1)) if plan.broadcast else model.shares[:, None])
    phases = _draw(plan, slice(model.edges), requests, rng)
    if model.shield:
        phases = _behind_a_shield(plan, phases, rng)
    held, elapsed, ages, outdated = phases
    first = ages.max(axis=0) + 1
    return replace(
        cold,
        first_version=first,
        version=np.where(held, first - ages, 0),
        received=-elapsed,
        expires=np.where(held, plan.hold_time - elapsed, np.nan),
        used=np.broadcast_to(-1 / (model.request_rate + 1 / EPOCH), held.shape),
        outdated=_one_time_a_version(ages, outdated),
    )


def _draw(plan: CheckedPlan, rows: slice, requests: Floats, rng: np.random.Generator) -> _Phases:
    """For caches that fetch from the origin, at these request rates."""
    model, updates, hold_time = plan.model, plan.model.update_rate, plan.hold_time[rows]
    live_draw, phase, age_draw = rng.random((3, *requests.shape))
    notify_at = plan.notify_at[rows] * (plan.notify_shield or not model.shield)
    threshold = plan.push_at[rows] + notify_at
    timed = np.isfinite(hold_time) & (threshold == 0)
    timer = np.where(timed, np.minimum(hold_time, EPOCH), 0)
    live = ~timed | (live_draw * (1 + requests * timer) < requests * timer)
    gone = (notify_at > 0) & (live_draw * (requests * threshold + updates) > requests * threshold)

    # Copies without a timer are refreshed at Poisson times, by checks or by other edges' fetches.
    refresh_rate = np.broadcast_to(plan.check_rate[rows, None], timed.shape)
    if plan.broadcast:
        refresh_rate = refresh_rate + model.request_rate * (model.shares @ ~plan.hold)
    refreshed = ~timed & (threshold == 0) & (refresh_rate > 1 / EPOCH)
    since_refresh = np.divide(-np.log1p(-phase), refresh_rate, out=np.zeros(timed.shape), where=refreshed)
    elapsed = np.where(timed, np.where(live, phase, 1) * timer, since_refresh)
    if plan.stale_while_revalidate:  # an expired copy may still be served, so its age matters
        elapsed = elapsed - ~live * np.log1p(-phase) / (requests + 1 / EPOCH)
        live |= elapsed < hold_time + plan.stale_while_revalidate
    if (purged := np.isfinite(hold_time) & (notify_at == 1)).any():  # held until its timer or an update
        rate = updates + 1 / EPOCH**2
        changes = -np.expm1(-rate * np.minimum(hold_time, EPOCH))
        gone = np.where(purged, live_draw * (rate + requests * changes) > requests * changes, gone)
        elapsed = np.where(purged, -np.log1p(-phase * changes) / rate, elapsed)

    held = plan.hold[rows] & ~gone & (live | (not plan.evict))
    if rows.start is None:
        _fit_capacity(plan, held)
    missed = rng.poisson(np.minimum(updates * elapsed, 1e15) * ~purged)
    ages = np.where(held, np.where(updates > 0, (age_draw * threshold).astype(np.int64), 0) + missed, 0)

    # The first update missed is the earliest of several in the time elapsed, or else `ages` gaps ago.
    stale, outdated = np.nonzero(ages), np.full(ages.shape, np.nan)
    earliest = elapsed[stale] * rng.random(len(stale[0])) ** (1 / ages[stale])
    outdated[stale] = -np.where(threshold[stale] > 0, rng.gamma(ages[stale]) / updates[stale[1]], earliest)
    return _Phases(held, elapsed, ages, outdated)


def _fit_capacity(plan: CheckedPlan, held: Bools) -> None:
    if plan.model.capacity is not None:
        rank = np.argsort(-plan.model.request_rate, kind="stable")
        held[:, rank] &= held[:, rank].cumsum(axis=1) <= plan.model.capacity


def _behind_a_shield(plan: CheckedPlan, alone: _Phases, rng: np.random.Generator) -> _Phases:
    """An edge has the shield's copy if it brought that fetch about, or has had a request since.

    Edges that ignore `Age` keep the cycles that they have `alone`, and the burn-in fills the shield.
    """
    model, shares = plan.model, plan.model.shares[:, None]
    assert model.shield
    shield = _draw(plan, slice(model.edges, None), model.request_rate[None], rng)
    by_updates = rng.gamma(shield.ages + 1) / (model.update_rate + 1 / EPOCH)
    since = np.where(np.isfinite(plan.hold_time[-1]), shield.elapsed, by_updates)
    absent = (1 - shares) * np.exp(-model.request_rate * shares * since)
    follows = model.shield.honour_age | (plan.notify_at[-1] > 0)
    copied = plan.hold[:-1] & shield.held & (rng.random(absent.shape) >= absent)
    held = np.vstack([np.where(follows, copied, alone.held), shield.held & follows])
    _fit_capacity(plan, held[:-1])
    elapsed, ages, outdated = (
        np.vstack([np.where(follows, parent, own), parent])
        for parent, own in zip(shield[1:], alone[1:], strict=True)
    )
    return _Phases(held, elapsed, ages * held, np.where(held, outdated, np.nan))


def _one_time_a_version(ages: Ints, outdated: Floats) -> Floats:
    """Copies of one version went out of date together, though each drew a time of its own."""
    if len(ages) > 1:
        stale = np.nonzero(ages)
        _, first, which = np.unique(stale[1] + 1j * ages[stale], return_index=True, return_inverse=True)
        outdated[stale] = outdated[stale][first][which]
    return outdated
