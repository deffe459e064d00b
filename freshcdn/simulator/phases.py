"""Where each copy stands in its cycle when a run starts, drawn from the cycle's stationary law."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from freshcdn._policies.interface.model import Bools, Floats, Ints, Link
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
    held, elapsed, ages, outdated = _one_history(plan, phases, rng) if model.caches > 1 else phases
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
    notify_at = plan.notify_at[rows] * _notified(plan)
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
        if plan.stale_while_revalidate:  # while it waits for a request, it is there unless it has changed
            idle = -np.log1p(-phase) / (requests + 1 / EPOCH)
            since = np.minimum(hold_time, EPOCH) + idle
            kept = purged & gone & (idle < plan.stale_while_revalidate) & (age_draw < np.exp(-rate * since))
            gone, elapsed = gone & ~kept, np.where(kept, since, elapsed)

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
    if not plan.model.limited:
        return
    model, rank = plan.model, np.argsort(-plan.model.request_rate, kind="stable")
    if model.capacity is not None:
        held[:, rank] &= held[:, rank].cumsum(axis=1) <= model.capacity
    if model.capacity_bytes is not None:
        held[:, rank] &= (held * model.sizes)[:, rank].cumsum(axis=1) <= model.capacity_bytes


def _behind_a_shield(plan: CheckedPlan, alone: _Phases, rng: np.random.Generator) -> _Phases:
    """An edge has the shield's copy if it brought that fetch about, or has had a request since.

    Edges that ignore `Age` keep the cycles that they have `alone`, and the burn-in fills the shield.
    """
    model, shares = plan.model, plan.model.shares[:, None]
    assert model.shield
    shield = _draw(plan, slice(model.edges, None), model.request_rate[None], rng)
    by_updates = rng.gamma(shield.ages + 1) / (model.update_rate + 1 / EPOCH)
    since = np.where(np.isfinite(plan.hold_time[-1]), shield.elapsed, by_updates)
    since = np.minimum(since, plan.hold_time[-1])  # any request after the timer would have begun a new cycle
    absent = (1 - shares) * np.exp(-model.request_rate * shares * since)
    follows = model.shield.honour_age | (plan.notify_at[-1] > 0)
    copied = plan.hold[:-1] & shield.held & (rng.random(absent.shape) >= absent)
    edges = _Phases._make(np.broadcast_to(table, copied.shape) for table in shield)._replace(held=copied)
    if plan.stale_while_revalidate or not plan.evict:
        edges = _with_older_copies(plan, edges, shield.held, rng)
    held, elapsed, ages, outdated = (
        np.vstack([np.where(follows, following, own), parent])
        for following, own, parent in zip(edges, alone, shield, strict=True)
    )
    held[-1] &= follows
    _fit_capacity(plan, held[:-1])
    return _Phases(held, elapsed, ages * held, np.where(held, outdated, np.nan))


def _with_older_copies(
    plan: CheckedPlan, edges: _Phases, at_shield: Bools, rng: np.random.Generator
) -> _Phases:
    """An edge that lacks the shield's copy still has that of the last cycle in which it had a request."""
    model, shares = plan.model, plan.model.shares[:, None]
    requests, timer = model.request_rate + 1 / EPOCH, np.minimum(plan.hold_time[-1], EPOCH)
    busy = timer + model.link.latency + _retry_time(model.link)
    visits = 1 - (1 - shares) * np.exp(-requests * shares * busy)
    cycles = rng.geometric(visits.clip(min=1 / EPOCH))
    elapsed = edges.elapsed + cycles * busy + rng.gamma(cycles) / requests
    older = plan.hold[:-1] & ~edges.held & (shares > 0) & np.isfinite(plan.hold_time[-1])
    if plan.evict:
        older &= elapsed < timer + plan.stale_while_revalidate
    if (purged := plan.notify_at[-1] > 0).any():  # one update ends every copy from before it
        older &= ~purged | (at_shield & (elapsed * model.update_rate < rng.exponential(size=model.objects)))
    return edges._replace(held=edges.held | older, elapsed=np.where(older, elapsed, edges.elapsed))


def _retry_time(link: Link) -> float:
    return (1 / link.success - 1) * (link.latency + link.retry_after)


def _one_history(plan: CheckedPlan, phases: _Phases, rng: np.random.Generator) -> _Phases:
    """An object's copies have all missed the same updates, each as far back as its own fetch."""
    by_time = phases.held & (plan.push_at == 0) & ((plan.notify_at == 0) | (not _notified(plan)))
    order = np.argsort(phases.elapsed * by_time, axis=0, kind="stable")
    back = np.take_along_axis(phases.elapsed * by_time, order, axis=0)
    gaps = np.diff(back, axis=0, prepend=0)
    updates = rng.poisson(np.minimum(plan.model.update_rate * gaps, 1e15))
    earliest = (back - gaps * (1 - rng.random(gaps.shape) ** (1 / updates.clip(min=1)))) * (updates > 0)
    ages, outdated = np.empty_like(updates), np.empty_like(earliest)
    np.put_along_axis(ages, order, updates.cumsum(axis=0), axis=0)
    np.put_along_axis(outdated, order, -np.maximum.accumulate(earliest, axis=0), axis=0)
    return phases._replace(
        ages=np.where(by_time, ages, phases.ages),
        outdated=np.where(by_time, np.where(ages > 0, outdated, np.nan), phases.outdated),
    )


def _notified(plan: CheckedPlan) -> bool:
    """Whether a notification leaves no old copy behind."""
    return plan.notify_shield or not plan.model.shield


def _one_time_a_version(ages: Ints, outdated: Floats) -> Floats:
    """Signalled copies of one version went out of date together, though each drew a time of its own."""
    if len(ages) > 1:
        stale = np.nonzero(ages)
        _, first, which = np.unique(stale[1] + 1j * ages[stale], return_index=True, return_inverse=True)
        outdated[stale] = outdated[stale][first][which]
    return outdated
