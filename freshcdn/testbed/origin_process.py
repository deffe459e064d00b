"""The origin process: the origin itself, with the coordinator, recorder and monitor on its admin port."""

import asyncio
import math
import signal
import socket
from collections.abc import Callable

import uvloop
from aiohttp import web

from freshcdn._loadgen.protocol import ADMIN_ADDRESS
from freshcdn._origin.channel import Channel
from freshcdn._origin.clock import ModelClock
from freshcdn._origin.server import Origin
from freshcdn._origin.signals import Signals
from freshcdn._origin.updates import PoissonUpdates, UpdateLog, Updates, history
from freshcdn.core import wire
from freshcdn.results.records import Document
from freshcdn.scenario.replay import recorded_writes, wall_schedule
from freshcdn.scenario.workload import Workload
from freshcdn.testbed.audit.faults import disruptions
from freshcdn.testbed.audit.recorder import Recorder
from freshcdn.testbed.audit.target_recorder import TargetRecorder
from freshcdn.testbed.coordinator import LoadCoordinator
from freshcdn.testbed.jobs import OriginJob
from freshcdn.testbed.monitor import admin_app, monitor_routes
from freshcdn.testbed.processes.addresses import url_of


def serve_origin(
    job: OriginJob, public: socket.socket, admin: socket.socket, ready: Callable[[], None]
) -> None:
    """Block until SIGTERM or SIGINT."""
    uvloop.run(_OriginProcess(job, admin).serve(public, admin, ready))


def _updates(workload: Workload, speed: float) -> Updates:
    if not workload.recorded_updates:
        return PoissonUpdates(workload.model.update_rate, workload.seed)
    return recorded_writes(wall_schedule(workload, speed), workload.model.objects)


class _OriginProcess:
    def __init__(self, job: OriginJob, admin: socket.socket) -> None:
        self._job, self._admin_url = job, url_of(admin)
        deployment, upsets = job.deployment, disruptions(job.faults, job.warm_up)
        log, self._clock = (
            UpdateLog(
                _updates(job.workload, deployment.speed),
                deployment.start.first_version,
                history(deployment.start),
            ),
            ModelClock(deployment.speed),
        )
        outside = TargetRecorder(job, job.target, log, self._clock) if job.target else None
        self._recorder = outside or Recorder(job, log, self._clock)
        self._purger = outside.purger if outside else None
        self._channel = self._signals = None
        if deployment.plan.signalled:
            assert job.redis
            channel = self._channel = Channel(job.redis, job.prefix, self._recorder.signals_lost)
            self._signals = Signals(deployment, log, self._clock, channel, upsets, self._recorder.transfer)
        # A trace's writes must keep in step with its requests, so only a load starts its clock.
        eager = job.lasting and job.workload.trace is None
        self._origin = Origin(
            deployment,
            log,
            self._clock,
            self._signals,
            upsets,
            self._recorder.transfer,
            start_on_request=eager,
            link=outside.link if outside else None,
            cache_control=job.target.cache_control if job.target else None,
        )

    def _apps(self) -> tuple[web.Application, web.Application]:
        public = web.Application()
        public.add_routes(self._origin.public_routes())
        public.add_routes(
            [web.post(wire.STATUS, self._edge_status), web.get(ADMIN_ADDRESS, self._admin_address)]
        )
        public.router.add_get("/runs/{run}" + ADMIN_ADDRESS, self._admin_address)
        admin = admin_app(self._job.token)
        admin.add_routes(self._origin.admin_routes())
        admin.add_routes(LoadCoordinator(self._job, self._clock, self._recorder).routes())
        admin.add_routes(monitor_routes(self._document, self._recorder.counted))
        admin.add_routes([web.get("/results", self._results), web.post("/start", self._start)])
        return public, admin

    async def serve(self, public: socket.socket, admin: socket.socket, ready: Callable[[], None]) -> None:
        if self._channel:
            await self._channel.check()
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        runners = [web.AppRunner(app, access_log=None, shutdown_timeout=0.1) for app in self._apps()]
        for runner, listener in zip(runners, (public, admin), strict=True):
            await runner.setup()
            await web.SockSite(runner, listener, backlog=4096).start()
        async with asyncio.TaskGroup() as tasks:
            senders = [tasks.create_task(each.run()) for each in (self._signals, self._purger) if each]
            ready()
            await stop.wait()
            for sender in senders:
                sender.cancel()
        for runner in runners:
            await runner.cleanup()

    async def _document(self) -> Document:
        return self._recorder.document()

    async def _results(self, request: web.Request) -> web.Response:
        if self._purger and self._recorder.load and self._recorder.load.closed:
            await self._purger.settle()
        return web.json_response(self._recorder.document())

    async def _start(self, request: web.Request) -> web.Response:
        return web.json_response({"epoch": self._clock.start().zero})

    async def _admin_address(self, request: web.Request) -> web.Response:
        return web.json_response({"url": self._admin_url}, headers={"Cache-Control": "no-store"})

    async def _edge_status(self, request: web.Request) -> web.Response:
        edges = self._job.deployment.plan.model.edges
        try:
            sent = await request.json()
            occupancy = {int(edge): int(copies) for edge, copies in sent["occupancy"].items()}
            offset, peak = float(sent["clock_offset"]), int(sent["peak_occupancy"])
            repairs = int(sent.get("repairs", 0))
            if not (math.isfinite(offset) and occupancy and all(0 <= edge < edges for edge in occupancy)):
                raise ValueError
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError):
            raise web.HTTPBadRequest(text=f"not the status of edges from 0 to {edges - 1}\n") from None
        name = f"edge {min(occupancy)}"
        self._recorder.edge_status(
            {"name": name, "clock_offset": offset, "occupancy": occupancy, "peak_occupancy": peak}
        )
        self._recorder.edge_repairs(name, repairs)
        return web.Response(status=204)
