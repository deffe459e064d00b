"""Plays one workload against one plan."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from copy import deepcopy
from itertools import islice

import numpy as np

from freshcdn._policies.interface.plan import CheckedPlan
from freshcdn._policies.interface.policy import Fetch
from freshcdn._policies.runtime.deployment import InitialState
from freshcdn.results.aoi import AoiMeter
from freshcdn.results.records import Counted
from freshcdn.results.tally import Tally
from freshcdn.scenario.workload import Workload
from freshcdn.simulator import kernel
from freshcdn.simulator.building import build_world
from freshcdn.simulator.events import NO_EVENTS, Event, Events, all_events
from freshcdn.simulator.world import NONE, REQUEST


class Simulation:
    """`start` is left as it was, so the sockets can begin from it too."""

    def __init__(self, workload: Workload, plan: CheckedPlan, start: InitialState) -> None:
        self.tally = Tally(plan.model, workload.duration)
        self._workload, self._plan = workload, plan
        self._learners, self._downloader = deepcopy(start.learners), deepcopy(start.downloader)
        self._meter = None
        if start.downloader:
            self._meter = AoiMeter(plan.model, workload.modes(), start.downloader.ages)
        self._world = build_world(workload, plan, start, self.tally)
        self._unreported: Counter[tuple[int, int]] = Counter()
        held = np.flatnonzero(~np.isnan(start.expires))
        held = held[np.argsort(start.used.ravel()[held], kind="stable")]
        kernel.fill_caches(self._world, held)

    def run(
        self, progress: Callable[[float], None] = lambda share: None, events: Iterator[Events] | None = None
    ) -> None:
        """Play the workload's events, or those given in their place."""
        duration = self._workload.duration
        for chunk in events or all_events(self._workload, self._plan, self._downloader, self._meter):
            self._play(chunk, chunk.time[-1])
            progress(chunk.time[-1] / duration)
        self._play(NO_EVENTS, duration)

    def _play(self, events: Events, until: float) -> None:
        world, fetched = self._world, np.zeros(len(events.time), bool)
        if not self._learners:
            kernel.play(world, *events, fetched, 0, until)
            return
        rows = zip(*(column.tolist() for column in events), strict=True)
        hooks = [learner.on_request for learner in self._learners]
        position, shielded = 0, self._plan.model.shield is not None
        while True:
            seen, position = position, kernel.play(world, *events, fetched, position, until)
            if shielded:
                self._report_requests(islice(rows, position - seen), fetched[seen:position].tolist())
            else:
                for time, kind, edge, number in islice(rows, position - seen):
                    if kind == REQUEST:
                        hooks[edge](number, time)
            if world.pending == NONE:
                return
            self._learn()

    def _report_requests(self, rows: Iterator[Event], fetched: list[bool]) -> None:
        """The shield's learner hears of an edge's requests when that edge next fetches the object."""
        for (time, kind, edge, number), reports in zip(rows, fetched, strict=True):
            if kind == REQUEST:
                self._unreported[edge, number] += 1
                for _ in range(self._unreported.pop((edge, number)) if reports else 0):
                    self._learners[0].on_request(number, time)

    def _learn(self) -> None:
        index, time, elapsed, versions, published, _ = np.asarray(self._world.feedback).tolist()
        cache, number = divmod(int(index), self._plan.model.objects)
        learner = self._learners[0 if self._plan.model.shield else cache]
        if not math.isnan(published):
            learner.on_last_modified(number, time, max(time - published, 0.0))
        fetch = Fetch() if math.isnan(elapsed) else Fetch(elapsed, versions > 0, int(versions))
        hold_time = learner.on_fetch(number, time, fetch)
        if not isinstance(hold_time, int | float | np.number) or hold_time != hold_time:
            raise ValueError(f"on_fetch must return a hold time, not {hold_time!r}")
        self._world.feedback[5] = hold_time

    def _finish(self) -> None:
        at_the_end = self.tally.counts[-1].copy()
        self._play(NO_EVENTS, math.inf)
        kernel.close_caches(self._world)
        self.tally.overdue += self.tally.counts[-1] - at_the_end
        self.tally.staleness.longest = float(self._world.stalest)

    def answer(self) -> Counted:
        """The `simulated` row. Requests still waiting at the end get their fetch first, as on sockets."""
        self._finish()
        model, duration = self._plan.model, self._workload.duration
        answer = self.tally.answer(duration)
        answer["occupancy"] = float(self._world.copy_seconds / duration / model.edges)
        answer["peak_occupancy"] = None if model.capacity is None else self._world.peak
        if self._meter:
            self._meter.complete(answer, duration)
        elif model.popularity:
            answer["weighted_aoi"] = None
        return answer

    def end_state(self) -> InitialState:
        """Where the run stopped, as the start of another: times from its end, and versions from 1 again."""
        model, end = self._plan.model, self._workload.duration
        copies = self._world.copy_table
        latest, published = np.empty(model.objects, np.int64), np.full(model.objects, np.nan)
        kernel.final_versions(self._world, latest, published)
        received = copies["version"] > 0
        ages = np.where(received, latest - copies["version"], 0)
        first = ages.max(axis=0) + 1
        expires = copies["expires"] - end
        if self._plan.evict:
            expires[expires + self._plan.stale_while_revalidate <= 0] = np.nan
        return InitialState(
            first_version=first,
            version=np.where(received, first - ages, 0),
            received=copies["received"] - end,
            expires=expires,
            used=copies["used"] - end,
            outdated=np.where(ages > 0, np.minimum(copies["outdated"] - end, 0), np.nan),
            published=published - end,
            learners=self._learners,
            downloader=self._downloader,
        )
