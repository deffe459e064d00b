"""The origin process: the origin itself, with the coordinator, recorder and monitor on its admin port."""

import asyncio
import signal
import socket
from collections.abc import Callable

import uvloop
from aiohttp import web

from freshcdn._loadgen.protocol import ADMIN_ADDRESS
from freshcdn._origin.channel import Channel
from freshcdn._origin.clock import ModelClock
from freshcdn._origin.server import NO_STORE, Origin
from freshcdn._origin.signals import Signals
from freshcdn._origin.updates import PoissonUpdates, UpdateLog, Updates, history
from freshcdn.core import wire
from freshcdn.results.records import Document
from freshcdn.scenario.replay import recorded_writes, wall_schedule
from freshcdn.scenario.workload import Workload
from freshcdn.testbed.audit.faults import disruptions
from freshcdn.testbed.audit.recorder import Recorder
from freshcdn.testbed.audit.target_recorder import TargetRecorder
from freshcdn.testbed.console.orders import Orders
from freshcdn.testbed.console.routes import Console
from freshcdn.testbed.coordinator import LoadCoordinator
from freshcdn.testbed.edge_reports import EdgeReports
from freshcdn.testbed.jobs import OriginJob
from freshcdn.testbed.monitor import LARGEST_REPORT, admin_app, monitor_routes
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
            ModelClock(job.idle_speed or deployment.speed, paced=job.idle_speed is not None),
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
        self._origin.on_publish.append(lambda number: self._recorder.published())
        self._edges = EdgeReports(deployment.plan.model, self._clock, self._recorder)
        self._coordinator = LoadCoordinator(job, self._clock, self._recorder)
        self._orders = Orders(job.steered)
        self._console = Console(job, log, self._clock, self._recorder, self._edges) if job.lasting else None
        if self._console:
            self._origin.on_publish.append(self._console.activity.published)

    def _apps(self) -> tuple[web.Application, web.Application]:
        public = web.Application(client_max_size=LARGEST_REPORT)
        public.add_routes(self._origin.public_routes())
        public.add_routes([web.post(wire.STATUS, self._edges.take), web.get(wire.CATALOG, self._catalog)])
        for prefix in ("", "/runs/{run}"):
            public.router.add_get(prefix + ADMIN_ADDRESS, self._admin_address)
        admin = admin_app(self._job.token)
        admin.add_routes([*self._origin.admin_routes(), *self._coordinator.routes()])
        admin.add_routes(monitor_routes(self._document, self._recorder.counted, page="/report"))
        admin.add_routes([web.get("/results", self._results), web.get("/progress", self._progress)])
        admin.router.add_post("/start", self._start)
        if self._console:
            admin.add_routes(self._console.routes())
        if self._job.steered:
            admin.add_routes(self._orders.routes())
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
            senders = [
                tasks.create_task(each.run()) for each in (self._signals, self._purger, self._console) if each
            ]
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
        return web.json_response(self._recorder.document(of_load=request.query.get("of") == "load"))

    async def _progress(self, request: web.Request) -> web.Response:
        return web.json_response(self._coordinator.progress() | {"order": self._orders.waiting})

    async def _start(self, request: web.Request) -> web.Response:
        return web.json_response({"epoch": self._clock.start().zero})

    async def _admin_address(self, request: web.Request) -> web.Response:
        return web.json_response({"url": self._admin_url}, headers=NO_STORE)

    async def _catalog(self, request: web.Request) -> web.Response:
        model, scenario = self._job.deployment.plan.model, self._job.document["scenario"]
        catalog: dict[str, object] = {"objects": model.objects, "shares": model.shares.tolist()}
        if scenario["trace"] or scenario["catalog"]["rates"]:
            catalog["weights"] = model.request_rate.tolist()
        else:
            catalog["zipf"] = scenario["catalog"]["zipf"]
        return web.json_response(catalog, headers=NO_STORE)
