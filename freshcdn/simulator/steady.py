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
from freshcdn.simulator.phases import EPOCH, draw_phases
from freshcdn.simulator.simulation import Simulation


def starting_state(workload: Workload, plan: CheckedPlan, learners: tuple[Learner, ...]) -> InitialState:
    if not workload.warm:
        return cold_start(workload, plan, learners)
    seed = derived_seed(workload.seed, Stream.BURN_IN)
    before = replace(workload, seed=seed, duration=_burn_in_time(workload, plan), chain_slot=0, surges=())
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
