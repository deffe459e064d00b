"""Deals the schedule to Locust's workers, and takes their observations."""

import asyncio
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any

import numpy as np
from aiohttp import web

from freshcdn._loadgen import protocol
from freshcdn._origin.clock import ModelClock
from freshcdn.core.observations import OBSERVATION
from freshcdn.scenario.replay import wall_schedule
from freshcdn.scenario.workload import Workload
from freshcdn.testbed.attendance import Attendance
from freshcdn.testbed.audit.audit import Audit
from freshcdn.testbed.audit.recorder import Recorder
from freshcdn.testbed.jobs import OriginJob

_LEAD_SECONDS = 0.25
"""Between the schedule's being ready and the first request. Twice that if edges must hear of a new speed."""
_PREPARING_SECONDS = 2.0
"""Allowed for preparing a schedule whose beginning must be known first."""
_REVIEW_SECONDS = 0.25
_ENDLESS_SECONDS = 30 * 86400
_MAX_WORKERS = 1024


@dataclass
class _Load:
    name: str
    workers: int
    pace: float | None
    """The speed of a load that has no end."""
    joined: set[int] = field(default_factory=set)
    configured: asyncio.Event = field(default_factory=asyncio.Event)
    begin: float = 0.0
    schedules: list[Iterator[np.ndarray]] = field(default_factory=list)
    outstanding: int = 0
    audit: Audit | None = None
    attendance: Attendance = field(default_factory=lambda: Attendance(0, 0))


class LoadCoordinator:
    def __init__(self, job: OriginJob, clock: ModelClock, recorder: Recorder) -> None:
        self._job, self._clock, self._recorder = job, clock, recorder
        self._load: _Load | None = None

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post(protocol.JOIN, self._join),
            web.post(protocol.NEXT, self._next),
            web.post(protocol.OBSERVED, self._observed),
            web.post(protocol.DONE, self._done),
        ]

    def progress(self) -> dict[str, Any]:
        load, now = self._load, self._clock.now()
        length = self._job.warm_up + self._job.workload.duration
        return {
            "now": now,
            "load": load and load.name,
            "share": min(max(now - load.begin, 0) / length, 1) if load and load.audit else 0,
            "finished": bool(load and load.audit and load.audit.closed),
        }

    async def _join(self, request: web.Request) -> web.Response:
        try:
            asked = await request.json()
            name, index, count = str(asked["load"]), int(asked["index"]), int(asked["count"])
            pace = float(asked["speed"]) if asked.get("speed") else None
            if not (0 <= index < count <= _MAX_WORKERS and 0 < (pace or 1) < math.inf):
                raise ValueError
        except (ValueError, KeyError, TypeError, OverflowError):
            raise web.HTTPBadRequest(text="a worker joins with JSON {load, index, count}\n") from None
        job = self._job
        if self._load is None or self._load.name != name:
            if job.workload.trace and self._clock.timebase:
                raise web.HTTPConflict(
                    text="a trace's writes have been replayed already: restart the origin\n"
                )
            self._load = _Load(name, count, pace if self._clock.paced else None)
        load = self._load
        if index in load.joined or count != load.workers:
            raise web.HTTPConflict(text=f"worker {index} of {count} does not fit this load\n")
        load.joined.add(index)
        if len(load.joined) == count:
            await self._prepare(load)
        await load.configured.wait()
        link, speed = job.deployment.plan.model.link, self._clock.speed
        # A request outwaits 30 mean fetches with a probability below 1e-13.
        patience = 0 if link.ideal else 30 * (link.latency + link.retry_after) / link.success / speed
        end = load.begin + job.warm_up + self._duration(load)
        config = protocol.LoadConfig(self._clock.start().zero, speed, end, job.path, 10 + patience)
        return web.json_response(config._asdict())

    def _duration(self, load: _Load) -> float:
        return load.pace * _ENDLESS_SECONDS if load.pace else self._job.workload.duration

    async def _prepare(self, load: _Load) -> None:
        workload = replace(self._job.workload, duration=self._duration(load))
        popularity = workload.model.popularity
        if self._recorder.load and self._recorder.loading:
            self._recorder.load.stop(self._clock.now())
        self._recorder.start_afresh()
        self._clock.pace(load.pace or self._job.deployment.speed)
        if (
            self._clock.timebase and popularity
        ):  # keep the traffic's modes in step with those that the edge sees
            slots = math.ceil((self._clock.now() + _PREPARING_SECONDS * self._clock.speed) / popularity.slot)
            load.begin = slots * popularity.slot
            workload = replace(workload, chain_slot=workload.chain_slot + slots)
        workload = workload.after_warm_up(self._job.warm_up)
        for index in range(load.workers):
            schedule = self._schedule(workload, load, index)
            load.schedules.append(chain(await asyncio.to_thread(list, islice(schedule, 1)), schedule))
        if self._clock.timebase and not load.begin:
            load.begin = self._clock.now() + 2 * _LEAD_SECONDS * self._clock.speed
        load.audit = self._recorder.open_load(load.begin, None if load.pace else self._duration(load))
        self._clock.start(_LEAD_SECONDS)
        load.attendance = Attendance(load.workers, self._clock.wall())
        self._keep_reviewing(load, load.audit)
        load.configured.set()

    def _keep_reviewing(self, load: _Load, audit: Audit) -> None:
        if load is self._load and not audit.closed:
            self._review(load, audit)
            asyncio.get_running_loop().call_later(_REVIEW_SECONDS, self._keep_reviewing, load, audit)

    def _review(self, load: _Load, audit: Audit) -> None:
        attendance, now = load.attendance, self._clock.wall()
        audit.evidence.absence = attendance.absence(now)
        if audit.closed or not attendance.over(now):
            return
        if attendance.all_done:
            audit.evidence.unaccounted, audit.closed = load.outstanding, True
        else:
            audit.stop(self._clock.start().model(attendance.last_heard))
            if not self._job.lasting:  # its cost would be ranked beside those of whole runs
                audit.evidence.absence = audit.evidence.absence or "Locust was stopped before the end"
        self._clock.pace(self._job.idle_speed or self._clock.speed)

    def _schedule(self, workload: Workload, load: _Load, index: int) -> Iterator[np.ndarray]:
        dealt = 0
        for arrivals in wall_schedule(workload, self._clock.speed):
            reads = arrivals.only(~arrivals.write)
            mine = reads.only(slice((index - dealt) % load.workers, None, load.workers))
            dealt += len(reads.time)
            if len(mine.time):
                edges = mine.edges(self._job.deployment.plan.model.shares)
                columns = mine.time, mine.number, edges, workload.sizes[mine.number]
                yield np.rec.fromarrays(columns, protocol.SCHEDULE)

    def _worker(self, request: web.Request) -> tuple[_Load, int, Audit]:
        load, index = self._load, request.match_info["index"]
        if not (load and load.audit and load.name == request.match_info["load"]):
            raise web.HTTPGone(text="another load has taken this one's place\n")
        if not (index.isascii() and index.isdigit() and int(index[:6]) < load.workers):
            raise web.HTTPNotFound(text="no such worker\n")
        if load.audit.closed:
            raise web.HTTPGone(
                text=f"this load has ended: {load.audit.evidence.absence or 'it was stopped'}\n"
            )
        load.attendance.hear(int(index), self._clock.wall())
        return load, int(index), load.audit

    async def _next(self, request: web.Request) -> web.Response:
        load, index, _ = self._worker(request)
        rows = await asyncio.to_thread(next, load.schedules[index], np.zeros(0, protocol.SCHEDULE))
        rows["due"] += load.begin
        load.outstanding += len(rows)
        return web.Response(body=rows.tobytes())

    async def _observed(self, request: web.Request) -> web.Response:
        content = await request.read()
        load, _, _ = self._worker(request)
        if len(content) % OBSERVATION.itemsize:
            raise web.HTTPBadRequest(text="these are not observations: run the same release everywhere\n")
        observations = np.frombuffer(content, OBSERVATION)
        load.outstanding -= len(observations)
        self._recorder.observe(observations)
        return web.Response()

    async def _done(self, request: web.Request) -> web.Response:
        said = await request.json()
        load, index, audit = self._worker(request)
        audit.clock_offsets[f"worker {index}"] = float(said["clock_offset"])
        await asyncio.sleep(0.02)  # for signals that fell due just before the end
        load.attendance.leave(index, done=not said.get("stopped"))
        if load is self._load:
            self._review(load, audit)
        return web.json_response({})
