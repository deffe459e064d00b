"""Sets up the simulator's world from a plan, a workload and a starting state."""

import numpy as np

from freshcdn._origin.updates import update_processes
from freshcdn._policies.eviction.start import starting_places
from freshcdn._policies.interface.plan import CheckedPlan
from freshcdn._policies.interface.policy import Learner
from freshcdn._policies.runtime.awaited import thresholds
from freshcdn._policies.runtime.deployment import InitialState
from freshcdn._policies.runtime.resumed import learning_of
from freshcdn._policies.runtime.streams import Stream, derived_seed
from freshcdn.core.compiled import table
from freshcdn.results.tally import AGE_BOUNDS, Tally
from freshcdn.scenario.replay import recorded_writes
from freshcdn.scenario.workload import Workload
from freshcdn.simulator.kernel.world import Copy, Published, QueuedEvent, World

_AGE_BUCKETS = AGE_BOUNDS.searchsorted(np.arange(AGE_BOUNDS[-1] + 2))


def build_world(
    workload: Workload, plan: CheckedPlan, start: InitialState, learners: tuple[Learner, ...], tally: Tally
) -> World:
    model, seed = plan.model, workload.seed
    published, write_times = table(Published, model.objects), np.empty(0)
    published["rate"], published["version"] = model.update_rate, start.first_version
    published["since"] = start.published
    if workload.recorded_updates and model.link.latency and plan.push_at.any():
        writes = recorded_writes(workload.arrivals(), model.objects)
        published["last_write"], write_times = writes.starts[:-1] - 1, writes.times

    world = World(_copies(plan, start), published, table(QueuedEvent, 3 * plan.hold.size))
    world.write_times, world.updates = write_times, update_processes(seed, model.objects)
    world.look_ahead = update_processes(seed, model.objects) if plan.signalled else world.updates
    world.end, world.recorded = workload.duration, workload.recorded_updates
    world.link_key = derived_seed(seed, Stream.LINK)
    # A cursor that goes back far starts again from 0, as it would for one edge's copy after another's.
    world.read_at_once = model.edges > 1 and model.update_rate.max() * workload.duration > 1e6
    world.places, world.limited = starting_places(plan, start), model.limited
    world.learners, world.learning = tuple(map(learning_of, learners)), bool(learners)
    _set_rules(world, plan)
    _set_tally(world, tally)
    return world


def _copies(plan: CheckedPlan, start: InitialState) -> np.ndarray:
    copies = table(Copy, plan.hold.shape)
    for name in ("expires", "outdated", "version", "received"):
        copies[name] = getattr(start, name)
    copies["hold_time"] = np.where(plan.hold, plan.hold_time, 0)
    copies["threshold"] = thresholds(plan)
    if plan.signalled:
        copies["awaited"], copies["due"] = start.signals_owed(plan)
    return copies


def _set_rules(world: World, plan: CheckedPlan) -> None:
    model, link = plan.model, plan.model.link
    world.objects, world.edges, world.caches = model.objects, model.edges, model.caches
    world.sizes, world.sized = np.array(model.sizes, np.int64), bool(np.ptp(model.sizes))
    world.success, world.retry_after, world.latency = link.success, link.retry_after, link.latency
    world.evict, world.broadcast = plan.evict, plan.broadcast
    world.stale_while_revalidate = plan.stale_while_revalidate
    world.shielded, world.notify_shield = model.shield is not None, plan.notify_shield
    world.honour_age = model.shield is not None and model.shield.honour_age


def _set_tally(world: World, tally: Tally) -> None:
    world.width, world.counts, world.prices = tally.width, tally.counts, tally.prices
    world.ages, world.age_buckets = tally.ages, _AGE_BUCKETS
    world.staleness, world.object_cost = tally.staleness.counts, tally.object_cost
