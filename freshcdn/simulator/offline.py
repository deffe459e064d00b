"""Shows an offline policy the whole schedule, and plays the fetches that it chooses."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from freshcdn._origin.updates import update_processes
from freshcdn._policies.interface.model import Bools, Ints
from freshcdn._policies.interface.offline import Groups, OfflinePolicy
from freshcdn._policies.interface.plan import CheckedPlan
from freshcdn._policies.runtime.deployment import InitialState
from freshcdn.scenario.workload import Workload
from freshcdn.simulator.events import Events, all_events
from freshcdn.simulator.kernel.versions import count_updates
from freshcdn.simulator.kernel.world import RELOAD, REQUEST
from freshcdn.simulator.steady import cold_start


def offline_events(policy: OfflinePolicy, workload: Workload, plan: CheckedPlan) -> Iterator[Events]:
    """The workload's events, with a reload in place of each request that is to fetch."""
    return _with_reloads(all_events(workload, plan, None, None), _chosen_fetches(policy, workload, plan))


def offline_start(workload: Workload, plan: CheckedPlan) -> InitialState:
    """In a warm run other policies start with copies that cost nothing, so a bound gets the best of all."""
    cold = cold_start(workload, plan)
    if not workload.warm:
        return cold
    return replace(cold, version=np.ones_like(cold.version), expires=np.full_like(cold.expires, np.inf))


def _chosen_fetches(policy: OfflinePolicy, workload: Workload, plan: CheckedPlan) -> Bools:
    """For each request in turn, whether it fetches."""
    # A starting copy is the fetch of an imagined request before the run.
    imagined = plan.model.objects if workload.warm else 0
    parts = [(np.arange(imagined), np.zeros(imagined, np.int64)), *_requests(workload, plan)]
    numbers, versions = (np.concatenate(column) for column in zip(*parts, strict=True))
    del parts
    order = np.argsort(numbers, kind="stable")
    numbers, versions = numbers[order], versions[order]
    firsts = np.flatnonzero((np.diff(numbers, prepend=-1) != 0) | (np.diff(versions, prepend=0) != 0))
    groups = Groups(numbers[firsts], versions[firsts], np.diff(firsts, append=len(order)))
    fetches = np.zeros(len(order), bool)
    fetches[order[firsts]] = policy.fetches(groups, plan.model.costs)
    return fetches[imagined:]


def _requests(workload: Workload, plan: CheckedPlan) -> Iterator[tuple[Ints, Ints]]:
    """In chunks, each request's object, and how often that had been updated."""
    model = plan.model
    rates = np.array(model.update_rate) * (not workload.recorded_updates)
    updates, writes = update_processes(workload.seed, model.objects), np.zeros(model.objects, np.int64)
    for events in all_events(workload, plan, None, None):
        asked, versions = events.kind == REQUEST, np.empty(len(events.time), np.int64)
        count_updates(events.time, events.number, asked, rates, updates, writes, versions)
        yield events.number[asked], versions[asked]


def _with_reloads(chunks: Iterator[Events], fetches: Bools) -> Iterator[Events]:
    for events in chunks:
        asked, kind = np.flatnonzero(events.kind == REQUEST), events.kind.copy()
        kind[asked[fetches[: len(asked)]]] = RELOAD
        fetches = fetches[len(asked) :]
        yield events._replace(kind=kind)
