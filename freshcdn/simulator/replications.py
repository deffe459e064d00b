"""The interval of a simulated cost: the same run again on other seeds, or the run's own batches."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from freshcdn._policies.interface.plan import CheckedPlan
from freshcdn._policies.learning.learners import Hooked
from freshcdn._policies.runtime.deployment import InitialState
from freshcdn._policies.runtime.resumed import learning_of
from freshcdn._policies.runtime.streams import Stream, derived_seed, generator
from freshcdn.results.intervals import interval, margin
from freshcdn.results.records import Counted, Sampling
from freshcdn.results.sampling import Cycles, Replicator, no_interval, sample
from freshcdn.scenario.workload import Workload
from freshcdn.simulator.phases import EPOCH, draw_phases
from freshcdn.simulator.settling import learnt_hold_times
from freshcdn.simulator.simulation import Simulation
from freshcdn.simulator.steady import cold_start

_PLUG_IN_SLOWDOWN = 30
"""A plug-in's learner sees each request in Python."""


def add_interval(
    answer: Counted,
    workload: Workload,
    plan: CheckedPlan,
    start: InitialState,
    end: InitialState,
    redrawn: Callable[[int], float] | None = None,
) -> None:
    """Where another seed gives other rates too, `redrawn` has the cost on that seed."""
    model = plan.model
    drawn = redrawn or model.edges > 1 or model.link.success < 1 or plan.check_rate.any()
    if workload.recorded_updates and not drawn:
        answer["sampling"] = Sampling(method="replay", costs=[], needed_duration=None)
        return
    cost = redrawn or partial(_cost, workload, plan, start)
    replicator = Replicator(partial(_events, workload, plan, start), partial(_costs, workload.seed, cost))
    # A download rule has no stationary law from which to draw a replication's start.
    sampling = sample(
        answer,
        cycles_of(plan, end),
        None if plan.downloads else replicator,
        steady=not (workload.trace or workload.surges),
    )
    answer["sampling"] = no_interval() if workload.trace and not sampling["method"] else sampling
    answer["cost_ci95"] = interval(answer["cost"], margin(answer))


def cycles_of(plan: CheckedPlan, end: InitialState) -> Cycles:
    """From the plan where it says how a copy is renewed, and otherwise from the copies at the run's end."""
    model = plan.model
    lifetime = learnt_hold_times(end) if end.learners else plan.hold_time
    threshold = (plan.push_at + plan.notify_at).max(axis=0)
    thorough = plan.notify_shield or not model.shield
    overheard = model.request_rate * (model.shares @ ~plan.hold) if plan.broadcast else 0
    refresh_rate = plan.check_rate.min() + overheard + np.zeros(model.objects)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        signalled = np.where((threshold > 0) & thorough, (threshold - 1) / model.update_rate, math.inf)
        memory = np.fmin(lifetime.max(axis=0), np.fmin(signalled, 2 / refresh_rate))
    memory = np.where(memory < math.inf, memory, -2 * end.received.min(axis=0))
    memory += np.minimum(plan.stale_while_revalidate, 1 / (model.request_rate + 1 / EPOCH))
    memory *= 2 if model.shield and not model.shield.honour_age else 1
    memory += model.link.latency + model.link.retry_after * (1 / model.link.success - 1)
    return Cycles(
        model,
        lifetime=np.where(plan.hold.all(axis=0), lifetime.min(axis=0), 0),
        memory=np.where(plan.hold.any(axis=0), memory.clip(0, EPOCH), 0),
        transfers=(threshold > 0) / np.maximum(threshold, 1),
    )


def _run_in(workload: Workload, plan: CheckedPlan) -> float:
    """Time for what drawn phases leave out: the order of eviction, and a shield whose edges ignore `Age`."""
    model, times = plan.model, [0.0]
    hold = plan.hold[: model.edges]
    wanted = hold.sum(axis=1).max()
    places = math.inf if model.capacity is None else model.capacity
    if model.capacity_bytes is not None:
        places = min(places, wanted * model.capacity_bytes / max((hold * model.sizes).sum(axis=1).max(), 1))
    if wanted > places:
        times.append(20 * places * model.edges / max(model.request_rate.sum(), 1 / EPOCH))
    if model.shield and not model.shield.honour_age:
        times.append(3 * np.median(np.nan_to_num(plan.hold_time[-1], posinf=0)))
    return float(min(max(times), EPOCH)) if workload.warm else 0.0


def _events(workload: Workload, plan: CheckedPlan, start: InitialState, duration: float) -> float:
    model = plan.model
    played = replace(workload, duration=duration + _run_in(workload, plan))
    slow = any(isinstance(learning_of(learner), Hooked) for learner in start.learners[:1])
    requests = sum(played.most_requests()) * (_PLUG_IN_SLOWDOWN if slow else 1)
    rate = plan.unasked_rate
    if model.popularity:
        rate += max(model.objects, 100) / model.popularity.slot
    if workload.recorded_updates:
        rate += model.update_rate.sum()
    setting_up = plan.hold.size * (5 * _PLUG_IN_SLOWDOWN if slow else 10 if start.learners else 3)
    return float(requests + rate * played.duration + setting_up)


def _costs(seed: int, cost: Callable[[int], float], count: int) -> list[float]:
    """Every policy's replications have the same seeds, so they are paired as the scored runs are."""
    return list(map(cost, generator(seed, Stream.REPLICATIONS).integers(2**63, size=count).tolist()))


def _cost(workload: Workload, plan: CheckedPlan, start: InitialState, seed: int) -> float:
    other = replace(workload, seed=seed, chain_seed=seed, chain_slot=0)
    simulation = Simulation(other, plan, _drawn_start(other, plan, start) if workload.warm else start)
    simulation.run()
    return simulation.answer()["cost"]


def _drawn_start(workload: Workload, plan: CheckedPlan, scored: InitialState) -> InitialState:
    """Fresh phases in place of a whole burn-in. Learners keep what they learnt in the scored run's."""
    timed = plan
    if scored.learners:
        hold_time = learnt_hold_times(scored)
        timed = replace(plan, hold_time=hold_time, hold=plan.hold & (hold_time > 0))
    cold = cold_start(workload, plan, scored.learners)
    start = draw_phases(cold, timed, generator(workload.seed, Stream.START))
    if scored.learners:  # an object has changed no earlier than its copies went out of date
        return replace(start, published=np.fmax(scored.published, np.fmax.reduce(start.outdated, axis=0)))
    if not (run_in := _run_in(workload, plan)):
        return start
    before = replace(workload, seed=derived_seed(workload.seed, Stream.BURN_IN), duration=run_in, surges=())
    simulation = Simulation(before, plan, start)
    simulation.run()
    return simulation.end_state()
