"""The state in which a run starts.

Timers and push cycles can outlast any affordable burn-in, so their phases are drawn from their stationary
laws. A burn-in on a schedule of its own then settles what has no such law: LRU order, learners, downloads.
"""

from dataclasses import replace

import numpy as np

from freshcdn._policies.interface.model import Floats, Model
from freshcdn._policies.interface.plan import CheckedPlan
from freshcdn._policies.interface.policy import Learner
from freshcdn._policies.runtime.deployment import InitialState
from freshcdn._policies.runtime.downloads import Downloader
from freshcdn._policies.runtime.resumed import Resumed
from freshcdn._policies.runtime.streams import Stream, derived_seed, generator
from freshcdn.results.records import Counted
from freshcdn.scenario.workload import MAX_UPDATES, Workload
from freshcdn.simulator.phases import EPOCH, draw_phases
from freshcdn.simulator.settling import has_settled, stretch
from freshcdn.simulator.simulation import Simulation

_MOST_WORK = 2e7
"""A learner's burn-in is not doubled beyond the work of this many requests."""


def starting_state(workload: Workload, plan: CheckedPlan, learners: tuple[Learner, ...]) -> InitialState:
    if not workload.warm:
        return cold_start(workload, plan, learners)
    seed = derived_seed(workload.seed, Stream.BURN_IN)
    before = replace(workload, seed=seed, duration=_burn_in_time(workload, plan), chain_slot=0, surges=())
    start, rng = cold_start(before, plan, learners), generator(workload.seed, Stream.START)
    if learners:
        return _settle(before, plan, replace(start, published=_last_changes(plan.model, rng)))
    return _burn_in(before, plan, draw_phases(start, plan, rng))[0]


def _burn_in(workload: Workload, plan: CheckedPlan, start: InitialState) -> tuple[InitialState, Counted]:
    simulation = Simulation(workload, plan, start)
    simulation.run()
    end = simulation.end_state()
    learners = tuple(Resumed(learner, workload.duration) for learner in end.learners)
    return replace(end, learners=learners), simulation.tally.answer(workload.duration)


def _settle(before: Workload, plan: CheckedPlan, start: InitialState) -> InitialState:
    """Double the burn-in until the learners have settled, or it would take too long."""
    start, answer = _burn_in(before, plan, start)
    earlier, latest = stretch(answer["timeline"], 0.25, 0.5), stretch(answer["timeline"], 0.5)
    work = _work(answer)
    while not has_settled(plan.model, earlier, latest, start):
        # Popularity chains must stand at the slot where the scored run begins.
        if 2 * work > _MOST_WORK or latest.seconds > EPOCH or plan.model.popularity:
            return start
        seed = derived_seed(before.seed, Stream.BURN_IN)
        before = replace(before, seed=seed, duration=2 * latest.seconds)
        start, answer = _burn_in(before, plan, start)
        earlier, latest = latest, stretch(answer["timeline"])
        work += max(_work(answer), work / 2)
    return replace(start, settled=True)


def _work(answer: Counted) -> float:
    """A fetch takes a learner about as long as twenty requests."""
    return max(answer["requests"] + 20 * answer["fetches"], 2e5)


def _last_changes(model: Model, rng: np.random.Generator) -> Floats:
    """When each object last changed, in steady state. A static one has been as it is for ever."""
    return -np.minimum(rng.exponential(size=model.objects) / (model.update_rate + EPOCH**-2), EPOCH)


def cold_start(workload: Workload, plan: CheckedPlan, learners: tuple[Learner, ...] = ()) -> InitialState:
    shape, objects, rule = plan.hold.shape, plan.model.objects, plan.downloads
    trace = workload.trace if workload.recorded_updates else None
    return InitialState(
        first_version=np.ones(objects, np.int64),
        version=np.zeros(shape, np.int64),
        received=np.zeros(shape),
        expires=np.full(shape, np.nan),
        used=np.zeros(shape),
        published=trace.last_write if trace else np.nan,
        learners=learners,
        downloader=Downloader(rule, workload.modes(), objects, workload.seed) if rule else None,
    )


def _burn_in_time(workload: Workload, plan: CheckedPlan) -> float:
    """Twenty requests an object, between 200,000 and 2 million, unless other events run out first."""
    model = plan.model
    if model.popularity:
        return workload.chain_slot * model.popularity.slot
    requests = min(max(20 * model.objects, 2e5), 2e6)
    if model.shield and not model.shield.honour_age:  # the two tiers' timers take some cycles to mesh
        longest = plan.hold_time[-1].max(initial=0, where=plan.hold[-1] & np.isfinite(plan.hold_time[-1]))
        requests = max(requests, min(5 * longest * model.request_rate.sum(), 5e6))
    budgets = (
        (requests, model.request_rate.sum()),
        (2e6, plan.unasked_rate),
        (MAX_UPDATES / 1000, model.update_rate.sum()),
    )
    return min([EPOCH, *(float(events / rate) for events, rate in budgets if rate > 1 / EPOCH)])
