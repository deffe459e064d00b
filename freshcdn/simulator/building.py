"""Sets up the simulator's world from a plan, a workload and a starting state."""

import numpy as np

from freshcdn._origin.updates import update_processes
from freshcdn._policies.interface.plan import CheckedPlan
from freshcdn._policies.runtime.deployment import InitialState
from freshcdn._policies.runtime.streams import Stream, derived_seed
from freshcdn.core.compiled import table
from freshcdn.results.tally import AGE_BOUNDS, Tally
from freshcdn.scenario.replay import recorded_writes
from freshcdn.scenario.workload import Workload
from freshcdn.simulator.world import NONE, Copy, EdgeOrder, Published, QueuedEvent, World

_AGE_BUCKETS = AGE_BOUNDS.searchsorted(np.arange(AGE_BOUNDS[-1] + 2))


def build_world(workload: Workload, plan: CheckedPlan, start: InitialState, tally: Tally) -> World:
    model, seed = plan.model, workload.seed
    published, write_times = table(Published, model.objects), np.empty(0)
    published["rate"], published["version"] = model.update_rate, start.first_version
    published["since"] = start.published
    if workload.recorded_updates and model.link.latency and plan.push_at.any():
        writes = recorded_writes(workload.arrivals(), model.objects)
        published["last_write"], write_times = writes.starts[:-1] - 1, writes.times
    orders = table(EdgeOrder, model.edges)
    orders["oldest"] = orders["newest"] = NONE

    world = World(_copies(plan, start), published, orders, table(QueuedEvent, 3 * plan.hold.size))
    world.write_times, world.updates = write_times, update_processes(seed, model.objects)
    world.look_ahead = update_processes(seed, model.objects) if plan.signalled else world.updates
    world.end, world.recorded = workload.duration, workload.recorded_updates
    world.link_key = derived_seed(seed, Stream.LINK)
    # A cursor that goes back far starts again from 0, as it would for one edge's copy after another's.
    world.read_at_once = model.edges > 1 and model.update_rate.max() * workload.duration > 1e6
    world.learning, world.pending, world.feedback = bool(start.learners), NONE, np.zeros(6)
    _set_rules(world, plan)
    _set_tally(world, tally)
    return world


def _copies(plan: CheckedPlan, start: InitialState) -> np.ndarray:
    copies = table(Copy, plan.hold.shape)
    for name in ("expires", "outdated", "version", "used", "received"):
        copies[name] = getattr(start, name)
    copies["hold_time"] = np.where(plan.hold, plan.hold_time, 0)
    copies["threshold"] = np.where(plan.hold, plan.push_at - plan.notify_at, 0)
    if plan.model.shield:  # the origin knows only the shield's copies
        copies["threshold"][: plan.model.edges] = 0
    return copies


def _set_rules(world: World, plan: CheckedPlan) -> None:
    model, link = plan.model, plan.model.link
    world.objects, world.edges, world.caches = model.objects, model.edges, model.caches
    world.capacity = NONE if model.capacity is None else model.capacity
    world.success, world.retry_after, world.latency = link.success, link.retry_after, link.latency
    world.evict, world.broadcast = plan.evict, plan.broadcast
    world.stale_while_revalidate = plan.stale_while_revalidate
    world.shielded, world.notify_shield = model.shield is not None, plan.notify_shield
    world.honour_age = model.shield is not None and model.shield.honour_age


def _set_tally(world: World, tally: Tally) -> None:
    world.width, world.counts, world.prices = tally.width, tally.counts, tally.prices
    world.ages, world.age_buckets = tally.ages, _AGE_BUCKETS
    world.staleness, world.object_cost = tally.staleness.counts, tally.object_cost
