"""Plays one workload against one plan."""

import math
from collections.abc import Callable
from copy import deepcopy

import numpy as np

from freshcdn._policies.interface.plan import CheckedPlan
from freshcdn._policies.interface.policy import Fetch
from freshcdn._policies.runtime.deployment import InitialState
from freshcdn.results.aoi import AoiMeter
from freshcdn.results.records import Counted
from freshcdn.results.tally import Tally
from freshcdn.scenario.workload import Workload
from freshcdn.simulator import kernel
from freshcdn.simulator.events import NO_EVENTS, Events, all_events
from freshcdn.simulator.world import NONE, REQUEST, build_world


class Simulation:
    """`start` is left as it was, so the sockets can begin from it too."""

    def __init__(self, workload: Workload, plan: CheckedPlan, start: InitialState) -> None:
        self.tally = Tally(plan.model, workload.duration)
        self._workload, self._plan = workload, plan
        self._learners, self._downloader = deepcopy(start.learners), deepcopy(start.downloader)
        self._meter = None
        if start.downloader:
            self._meter = AoiMeter(plan.model, workload.modes(), start.downloader.ages)
        self._world = build_world(
            plan, start, self.tally, workload.seed, workload.duration, workload.recorded_updates
        )
        held = np.flatnonzero(~np.isnan(start.expires))
        kernel.fill_caches(self._world, held[np.argsort(start.used.ravel()[held], kind="stable")])

    def run(self, progress: Callable[[float], None] = lambda share: None) -> None:
        duration = self._workload.duration
        for events in all_events(self._workload, self._plan, self._downloader, self._meter):
            self._play(events, events.time[-1])
            progress(events.time[-1] / duration)
        self._play(NO_EVENTS, duration)

    def _play(self, events: Events, until: float) -> None:
        world = self._world
        if not self._learners:
            kernel.play(world, *events, 0, until)
            return
        rows = list(zip(*(column.tolist() for column in events), strict=True))
        position, pending = 0, world.state["pending"]
        while True:
            seen, position = position, kernel.play(world, *events, position, until)
            for time, kind, edge, number in rows[seen:position]:
                if kind == REQUEST:
                    self._learners[edge].on_request(number, time)
            if pending[0] == NONE:
                return
            index, time, elapsed, versions, _ = world.feedback.tolist()
            edge, number = divmod(int(index), self._plan.model.objects)
            fetch = Fetch() if math.isnan(elapsed) else Fetch(elapsed, versions > 0, int(versions))
            hold_time = self._learners[edge].on_fetch(number, time, fetch)
            if not isinstance(hold_time, int | float | np.number) or hold_time != hold_time:
                raise ValueError(f"on_fetch must return a hold time, not {hold_time!r}")
            world.feedback[4] = hold_time

    def answer(self) -> Counted:
        """The `simulated` row. Requests still waiting at the end get their fetch first, as on sockets."""
        self._play(NO_EVENTS, math.inf)
        kernel.close_caches(self._world)
        model, duration, state = self._plan.model, self._workload.duration, self._world.state[0]
        answer = self.tally.answer(duration)
        answer["occupancy"] = float(state["copy_seconds"] / duration / model.edges)
        answer["peak_occupancy"] = None if model.capacity is None else int(state["peak"])
        if self._meter:
            self._meter.complete(answer, duration)
        elif model.popularity:
            answer["weighted_aoi"] = None
        return answer

    def end_state(self) -> InitialState:
        """Where the run stopped, as the start of another: times from its end, and versions from 1 again."""
        model, end = self._plan.model, self._workload.duration
        copies = self._world.copies.reshape(model.edges, model.objects)
        latest = np.empty(model.objects, np.int64)
        kernel.final_versions(self._world, latest)
        received = copies["version"] > 0
        ages = np.where(received, latest - copies["version"], 0)
        first = ages.max(axis=0) + 1
        expires = copies["expires"] - end
        if self._plan.evict:
            expires[expires <= 0] = np.nan
        return InitialState(
            first_version=first,
            version=np.where(received, first - ages, 0),
            received=copies["received"] - end,
            expires=expires,
            used=copies["used"] - end,
            learners=self._learners,
            downloader=self._downloader,
        )
