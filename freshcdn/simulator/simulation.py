"""Plays one workload against one plan."""

import math
from collections.abc import Callable, Iterator
from copy import deepcopy

import numpy as np

from freshcdn._policies.interface.plan import CheckedPlan
from freshcdn._policies.runtime.awaited import Awaited
from freshcdn._policies.runtime.deployment import InitialState
from freshcdn.results.aoi import AoiMeter
from freshcdn.results.records import Counted
from freshcdn.results.tally import Tally
from freshcdn.scenario.workload import Workload
from freshcdn.simulator.building import build_world
from freshcdn.simulator.events import NO_EVENTS, Events, all_events
from freshcdn.simulator.kernel import rules


class Simulation:
    """`start` is left as it was, so the sockets can begin from it too."""

    def __init__(self, workload: Workload, plan: CheckedPlan, start: InitialState) -> None:
        self.tally = Tally(plan.model, workload.duration)
        self._workload, self._plan = workload, plan
        self._learners, self._downloader = deepcopy(start.learners), deepcopy(start.downloader)
        self._meter = None
        if start.downloader:
            self._meter = AoiMeter(plan.model, workload.modes(), start.downloader.ages)
        self._world = build_world(workload, plan, start, self._learners, self.tally)
        rules.open_caches(self._world)

    def run(
        self, progress: Callable[[float], None] = lambda share: None, events: Iterator[Events] | None = None
    ) -> None:
        """Play the workload's events, or those given in their place."""
        duration = self._workload.duration
        for chunk in events or all_events(self._workload, self._plan, self._downloader, self._meter):
            rules.play(self._world, *chunk, chunk.time[-1])
            progress(chunk.time[-1] / duration)
        rules.play(self._world, *NO_EVENTS, duration)

    def _finish(self) -> None:
        at_the_end = self.tally.counts[-1].copy()
        rules.play(self._world, *NO_EVENTS, math.inf)
        rules.close_caches(self._world)
        self.tally.overdue += self.tally.counts[-1] - at_the_end
        self.tally.staleness.longest = float(self._world.stalest)

    def answer(self) -> Counted:
        """The `simulated` row. Requests still waiting at the end get their fetch first, as on sockets."""
        self._finish()
        model, duration = self._plan.model, self._workload.duration
        answer = self.tally.answer(duration)
        answer["occupancy"] = float(self._world.copy_seconds / duration / model.edges)
        answer["peak_occupancy"] = max((places.peak for places in self._world.places), default=None)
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
        rules.final_versions(self._world, latest, published)
        received = copies["version"] > 0
        ages = np.where(received, latest - copies["version"], 0)
        armed = copies["awaited"] > 0
        overtaken = np.where(armed, latest - copies["awaited"], -1)
        first = np.maximum(ages, overtaken + 1).max(axis=0) + 1
        expires = copies["expires"] - end
        if self._plan.evict:
            expires[expires + self._plan.stale_while_revalidate <= 0] = np.nan
        places = deepcopy(self._world.places)
        for one in places:
            one.rewind(end)
        return InitialState(
            first_version=first,
            version=np.where(received, first - ages, 0),
            received=copies["received"] - end,
            expires=expires,
            used=copies["received"] - end,
            outdated=np.where(ages > 0, np.minimum(copies["outdated"] - end, 0), np.nan),
            published=published - end,
            learners=self._learners,
            downloader=self._downloader,
            places=places,
            awaited=Awaited(
                np.where(armed, first - overtaken, 0), np.where(overtaken >= 0, copies["due"] - end, np.nan)
            ),
        )
