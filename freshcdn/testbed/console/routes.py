"""The console's page, and the JSON that it polls."""

import math
from typing import Any

from aiohttp import web

from freshcdn._loadgen.protocol import FIGURES
from freshcdn._origin.clock import ModelClock
from freshcdn._origin.updates import UpdateLog
from freshcdn._proxy.admin.guard import CONSOLE
from freshcdn.console.page import asset, console_page
from freshcdn.core import wire
from freshcdn.results.records import look_up
from freshcdn.testbed.audit.recorder import Recorder
from freshcdn.testbed.console.activity import Activity
from freshcdn.testbed.edge_reports import EdgeReports
from freshcdn.testbed.jobs import OriginJob

HANDOVER = CONSOLE + "handover"
"""GET gives JSON {measurements, minute}, and with `?versions=1` each object's version."""
_SILENT_SECONDS = 3
_MEASURED = (
    *("requests", "at_edge", "hit_ratio", "stale_ratio", "mean_aov", "cost"),
    *("cost_ci95", "mean_aov_ci95", "valid"),
)


class Console:
    def __init__(
        self, job: OriginJob, log: UpdateLog, clock: ModelClock, recorder: Recorder, edges: EdgeReports
    ) -> None:
        self._job, self._log, self._clock, self._recorder, self._edges = job, log, clock, recorder, edges
        self._plan = job.deployment.plan
        self.activity = Activity(clock, job.listed.tolist(), job.minute)
        recorder.on_scored, edges.watched = self.activity.add, self.activity.busiest

    def routes(self) -> list[web.RouteDef]:
        files = (asset(name, __package__) for name in ("page.html", "page.js", "page.css"))
        return [
            web.get("/", console_page("freshcdn", *files)),
            web.get(CONSOLE + "state", self._state),
            web.post(CONSOLE + "afresh", self._afresh),
            web.get(HANDOVER, self._handover),
            web.get(FIGURES, self._figures),
        ]

    async def run(self) -> None:
        assert self._recorder.lifetime
        await self.activity.keep_sampling(self._recorder.lifetime.tally)

    def _measurement(self) -> dict[str, Any]:
        document = self._recorder.document()
        (row,) = document["policies"]
        return {
            "policy": row["label"],
            "last_minute": self.activity.summary(),
            "measured": {key: look_up(row, "measured", key) for key in _MEASURED},
            "theory": row["theory"],
            "verdict": document["verdict"],
            "notes": row["notes"],
        }

    async def _figures(self, request: web.Request) -> web.Response:
        return web.json_response(self._measurement())

    async def _state(self, request: web.Request) -> web.Response:
        model, load = self._plan.model, self._recorder.load
        begun = load and self._clock.now() > load.begin
        state = {
            "policies": self._job.steered,
            "speed": self._clock.speed if self._clock.timebase else 0,
            "rate": float(model.request_rate.sum()) * self._clock.speed,
            "load": ("running" if begun else "starting") if self._recorder.loading else None,
            "edges": model.edges,
            "now": self._clock.wall(),
            "minute": [second._asdict() for second in self.activity.minute],
            "objects": [self._object(number) for number in self.activity.busiest()],
            "recent": [each | {"key": self._key(each["number"])} for each in self.activity.recent],
        }
        return web.json_response(self._measurement() | state)

    def _key(self, number: int) -> str | None:
        return None if self._job.workload.keys is None else self._job.workload.key(number)

    def _object(self, number: int) -> dict[str, Any]:
        edges = range(min(self._plan.model.edges, wire.WATCHED_EDGES))
        return {
            "number": number,
            "key": self._key(number),
            "version": self._log.version(number, self._clock.now()),
            "copies": [self._copy(edge, number) for edge in edges],
        }

    def _copy(self, edge: int, number: int) -> dict[str, Any]:
        heard, held = self._edges.copies.get(edge, (-math.inf, {}))
        if self._clock.wall() - heard > _SILENT_SECONDS:
            return {"missing": "no report"}
        if number not in held:
            return {"missing": "no copy" if self._plan.hold[edge, number] else "not cached"}
        version, expires = held[number]
        left = (expires - self._clock.now()) / self._clock.speed
        return {
            "version": version,
            "left": left if math.isfinite(left) else None,
            "push_at": int(self._plan.push_at[edge, number]),
            "notify_at": int(self._plan.notify_at[edge, number]),
        }

    async def _afresh(self, request: web.Request) -> web.Response:
        if self._recorder.loading:
            raise web.HTTPConflict(text="a scheduled load is being measured: stop it first\n")
        self._recorder.start_afresh()
        return web.json_response({})

    async def _handover(self, request: web.Request) -> web.Response:
        now, numbers = self._clock.now(), range(self._plan.model.objects * ("versions" in request.query))
        return web.json_response(
            {
                "measurements": self._recorder.measurements(),
                "minute": list(self.activity.minute),
                "versions": [self._log.version(number, now) for number in numbers],
            }
        )
