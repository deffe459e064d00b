"""The state in which a run starts.

Timers and push cycles can outlast any affordable burn-in, so their phases are drawn from their stationary
laws. A burn-in on a schedule of its own then settles what has no such law: LRU order, learners, downloads.
"""

from dataclasses import replace

import numpy as np

from freshcdn._policies.interface.plan import CheckedPlan
from freshcdn._policies.interface.policy import Learner
from freshcdn._policies.runtime.deployment import InitialState
from freshcdn._policies.runtime.downloads import Downloader
from freshcdn._policies.runtime.resumed import Resumed
from freshcdn._policies.runtime.streams import Stream, derived_seed, generator
from freshcdn.scenario.workload import MAX_UPDATES, Workload
from freshcdn.simulator.simulation import Simulation

_EPOCH = 1e12
"""Model seconds that stand for "longer than any run"."""


def starting_state(workload: Workload, plan: CheckedPlan, learners: tuple[Learner, ...]) -> InitialState:
    if not workload.warm:
        return cold_start(workload, plan, learners)
    seed = derived_seed(workload.seed, Stream.BURN_IN)
    before = replace(workload, seed=seed, duration=_burn_in_time(workload, plan), chain_slot=0)
    start = cold_start(before, plan, learners)
    if not learners:
        start = draw_phases(start, plan, generator(workload.seed, Stream.START))
    burn_in = Simulation(before, plan, start)
    burn_in.run()
    start = burn_in.end_state()
    return replace(start, learners=tuple(Resumed(learner, before.duration) for learner in start.learners))


def cold_start(workload: Workload, plan: CheckedPlan, learners: tuple[Learner, ...] = ()) -> InitialState:
    shape, objects, rule = plan.hold.shape, plan.model.objects, plan.downloads
    return InitialState(
        first_version=np.ones(objects, np.int64),
        version=np.zeros(shape, np.int64),
        received=np.zeros(shape),
        expires=np.full(shape, np.nan),
        used=np.zeros(shape),
        learners=learners,
        downloader=Downloader(rule, workload.modes(), objects, workload.seed) if rule else None,
    )


def _burn_in_time(workload: Workload, plan: CheckedPlan) -> float:
    """Twenty requests an object, between 200,000 and 2 million, unless other events run out first."""
    model = plan.model
    if model.popularity:
        return workload.chain_slot * model.popularity.slot
    budgets = (
        (min(max(20 * model.objects, 2e5), 2e6), model.request_rate.sum()),
        (2e6, plan.unasked_rate),
        (MAX_UPDATES / 1000, model.update_rate.sum()),
    )
    return min([_EPOCH, *(float(events / rate) for events, rate in budgets if rate > 1 / _EPOCH)])


def draw_phases(cold: InitialState, plan: CheckedPlan, rng: np.random.Generator) -> InitialState:
    model = plan.model
    updates = model.update_rate
    # Under broadcast every request restarts every copy, so the edges share one rate and one draw.
    requests = model.request_rate * (np.ones((1, 1)) if plan.broadcast else model.shares[:, None])
    live_draw, phase, age_draw = rng.random((3, *requests.shape))
    threshold = plan.push_at + plan.notify_at
    timed = np.isfinite(plan.hold_time) & (threshold == 0)
    timer = np.where(timed, np.minimum(plan.hold_time, _EPOCH), 0)
    live = ~timed | (live_draw * (1 + requests * timer) < requests * timer)
    notified = (plan.notify_at > 0) & (live_draw * (requests * threshold + updates) > requests * threshold)
    held = plan.hold & ~notified & (live | (not plan.evict))
    if model.capacity is not None:
        rank = np.argsort(-model.request_rate, kind="stable")
        held[:, rank] &= held[:, rank].cumsum(axis=1) <= model.capacity

    # Copies without a timer are refreshed at Poisson times, by checks or by other edges' fetches.
    refresh_rate = np.broadcast_to(plan.check_rate[:, None], held.shape)
    if plan.broadcast:
        refresh_rate = refresh_rate + model.request_rate * (model.shares @ ~plan.hold)
    refreshed = ~timed & (threshold == 0) & (refresh_rate > 1 / _EPOCH)
    since_refresh = np.divide(-np.log1p(-phase), refresh_rate, out=np.zeros(held.shape), where=refreshed)
    elapsed = np.where(timed, np.where(live, phase, 1) * timer, since_refresh)
    missed = rng.poisson(np.minimum(updates * elapsed, 1e15))
    ages = np.where(held, np.where(updates > 0, (age_draw * threshold).astype(np.int64), 0) + missed, 0)
    first = ages.max(axis=0) + 1
    return replace(
        cold,
        first_version=first,
        version=np.where(held, first - ages, 0),
        received=-elapsed,
        expires=np.where(held, plan.hold_time - elapsed, np.nan),
        used=np.broadcast_to(-1 / (model.request_rate + 1 / _EPOCH), held.shape),
    )
