"""What the origin records: an audit of each measurement, and the results that they make.

A measurement is a scheduled load or, between loads, the traffic of other clients.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from freshcdn._origin.clock import ModelClock
from freshcdn._origin.transfer import Transfer
from freshcdn._origin.updates import UpdateLog
from freshcdn.results.aoi import AoiMeter
from freshcdn.results.intervals import interval, margin
from freshcdn.results.records import Counted, Document, Measured, ObjectCost, Row
from freshcdn.results.sampling import Cycles, sample
from freshcdn.scenario.workload import Workload
from freshcdn.testbed.audit.audit import Audit
from freshcdn.testbed.audit.clients import ClientsAudit
from freshcdn.testbed.audit.comparison import Comparison, compared
from freshcdn.testbed.audit.expectation import NoTheory
from freshcdn.testbed.audit.faults import effects, excused_windows, fault_windows
from freshcdn.testbed.audit.scoring import Scored, score
from freshcdn.testbed.jobs import OriginJob
from freshcdn.verdict.agreement import sockets_agree
from freshcdn.verdict.verdict import verdict

KEPT_MEASUREMENTS = 20
_STRAY = 0.01
"""The share of a load's requests that may be other clients', for it to count as the scenario's traffic."""
_UNPAIRED = (
    "This load joined a running origin, so it met other updates than the simulation: expect sampling noise."
)
_AT_EDGE = "Taken at the edge: the age and latency of {:,} of {:,} requests, which no scheduled load sent."
_CUT_OFF = (
    "an edge missed signals from Redis and dropped its copies, as happens when a push or a backlog passes "
    "Redis's client-output-buffer-limit, or the connection breaks"
)


class Recorder:
    def __init__(self, job: OriginJob, log: UpdateLog, clock: ModelClock) -> None:
        self._job, self._log, self._clock = job, log, clock
        self._model = job.deployment.plan.model
        self.load: Audit | None = None
        """Of the latest load."""
        self.lifetime = Audit(self._model, clock.speed, 0.0, None) if job.lasting else None
        """Of everything since the start, so that counters never go back."""
        self._clients: ClientsAudit | None = None
        self._earlier: deque[Document] = deque(maxlen=KEPT_MEASUREMENTS)
        self.on_scored: Callable[[Scored], None] = lambda scored: None
        self._comparison = Comparison(job)
        downloader = job.deployment.start.downloader
        self._meter = downloader and AoiMeter(self._model, job.workload.modes(), downloader.ages)
        self._end = math.inf if job.lasting else job.workload.duration
        self._repairs: dict[str, int] = {}

    @property
    def loading(self) -> bool:
        return bool(self.load and not self.load.closed)

    def _running(self) -> Audit | None:
        """The measurement that takes what happens now."""
        if self.loading or not self._job.lasting:
            return self.load
        self._clients = self._clients or ClientsAudit(self._model, self._clock.speed)
        return self._clients

    def _shown(self) -> Audit | None:
        running = self._running()
        return running if running and running.at_edge else self.load or running

    @property
    def _audits(self) -> list[Audit]:
        return [audit for audit in (self.lifetime, self._running()) if audit]

    def measurements(self) -> list[Document]:
        """Those that had a request, oldest first."""
        used = [audit for audit in (self.load, self._clients) if audit and audit.evidence.requests]
        return [*self._earlier, *map(self._document, used)]

    def start_afresh(self) -> None:
        self._earlier = deque(self.measurements(), KEPT_MEASUREMENTS)
        self.load = self._clients = None

    def open_load(self, begin: float, duration: float | None) -> Audit:
        self.start_afresh()
        job, speed = self._job, self._clock.speed
        excused = excused_windows(job.faults, job.warm_up, speed)
        self.load = Audit(self._model, speed, begin + job.warm_up, duration, excused)
        return self.load

    def transfer(self, kind: Transfer, number: int, now: float, sent_in: str | None = None) -> None:
        for audit in self._audits:
            audit.transfer(kind, number, now)
        if self._meter and kind is Transfer.DOWNLOAD and now < self._end:
            self._meter.download(number, now, sent_in)

    def observe(self, observations: np.ndarray, *, at_edge: bool = False) -> None:
        if len(observations):
            scored = score(self._log, observations, self._clock.speed, at_edge=at_edge)
            for audit in self._audits:
                audit.observe(scored)
            self.on_scored(scored)

    def published(self) -> None:
        """A version by hand."""
        if audit := self._running():
            audit.published += audit is self.load or audit.at_edge > 0

    def unreported(self, requests: int) -> None:
        if audit := self._running():
            audit.evidence.unreported += requests

    def edge_status(self, status: dict[str, Any]) -> None:
        for audit in self._audits:
            audit.edge_status(status, self._clock.now())

    def edge_repairs(self, name: str, repairs: int) -> None:
        """How often an edge has found signals missing, since it started."""
        if repairs > self._repairs.get(name, 0):
            self.signals_lost(_CUT_OFF)
        self._repairs[name] = repairs

    def signals_lost(self, reason: str) -> None:
        """Edges then drop their copies, so the cost is no longer the policy's."""
        job, audit, now = self._job, self._running(), self._clock.now()
        windows = fault_windows(job.faults, job.warm_up, self._clock.speed)
        under_way = audit and not audit.closed and audit.elapsed(now) > 0
        if audit and under_way and not any(start <= now < end for start, end in windows):
            audit.evidence.lost_signals = audit.evidence.lost_signals or reason

    def document(self, *, of_load: bool = False) -> Document:
        return self._document(self.load if of_load else self._shown())

    def _document(self, audit: Audit | None) -> Document:
        row, complete = self._row(audit), bool(audit and audit.closed and not audit.cut_short)
        document: Document = {**self._job.document, "complete": complete, "policies": [row]}
        if audit and not audit.evidence.requests and not audit.closed:
            return {**document, "verdict": "No request has been measured yet."}
        beside_theory = [compared(row)] if isinstance(audit, ClientsAudit) and row["theory"] else []
        return {**document, "verdict": " ".join([verdict(document), *beside_theory])}

    def counted(self) -> list[Row]:
        """For Prometheus: the totals since the start, with the present measurement's verdict and rates."""
        row = self._row(self._shown())
        if self.lifetime and (measured := row["measured"]):
            totals = self.lifetime.answer(self._clock.now())
            gauges = "valid", "cost", "cost_ci95", "mean_aov", "mean_aov_ci95"
            row["measured"] = totals | {key: measured.get(key) for key in gauges}  # type: ignore[typeddict-item]
        return [row]

    def _row(self, audit: Audit | None) -> Row:
        job, now = self._job, self._clock.now()
        row = job.document["policies"][0].copy()
        if audit is None:
            return row
        measured = row["measured"] = audit.answer(now)
        if self._meter:
            self._meter.complete(measured, min(now, self._end))
        elif self._model.popularity:
            measured["weighted_aoi"] = None
        notes = [_AT_EDGE.format(audit.at_edge, audit.evidence.requests)] * bool(audit.at_edge)
        costs = audit.tally.object_cost[job.listed] / (measured["duration"] or math.inf)
        objects: list[ObjectCost] = [
            {**entry, "measured": cost} for entry, cost in zip(row["objects"], costs.tolist(), strict=True)
        ]
        if audit.at_edge > _STRAY * audit.evidence.requests:
            row["theory"] = row["simulated"] = None
            objects = [{**entry, "theory": None, "simulated": None} for entry in objects]
            notes += self._beside_theory(audit, row, measured)
        elif audit is self.load:
            notes += self._beside_simulation(audit, row["simulated"], measured)
        return {**row, "objects": objects, "notes": row["notes"] + notes}

    def _beside_theory(self, audit: Audit, row: Row, measured: Measured) -> list[str]:
        if not isinstance(audit, ClientsAudit):
            return ["Not compared with theory or simulation: other clients added to the scheduled load."]
        try:
            row["theory"] = self._comparison.theory(audit, measured)
        except NoTheory as why:
            return [f"Not compared with theory: {why}."]
        return []

    def _beside_simulation(self, audit: Audit, simulated: Counted | None, measured: Measured) -> list[str]:
        job = self._job
        # Only a whole load that began with the clock had the simulation's updates and starting state.
        paired = simulated if audit.begin == 0 and not (audit.cut_short or audit.published) else None
        measured["faults"] = effects(job.faults, audit.speed, measured, paired)
        notes = [f"{audit.published:,} of its versions were published by hand."] * bool(audit.published)
        if audit.cut_short:
            return [*notes, f"The load was stopped after {measured['duration']:,.0f} model seconds."]
        if audit.closed and measured["valid"] and not job.faults:
            measured["agrees"] = sockets_agree(measured, paired, audit.speed) if paired else None
            _add_interval(measured, simulated, job.workload, paired=bool(paired))
        return notes + [_UNPAIRED] * bool(simulated and audit.begin > 0)


def _add_interval(measured: Measured, simulated: Counted | None, workload: Workload, *, paired: bool) -> None:
    if simulated:  # the sockets have the simulation's sampling noise, and if paired, the very same luck
        measured["sampling"] = simulated["sampling"]
        half_width = margin(simulated if paired else measured) if simulated["cost_ci95"] else None
    else:  # all that is known of an outside cache's lifetimes is the oldest copy that it served
        oldest = np.full(workload.model.objects, (measured["stale_seconds"] or {"max": 0.0})["max"])
        cycles = Cycles(workload.model, lifetime=oldest, memory=oldest)
        measured["sampling"] = sample(measured, cycles, steady=not (workload.trace or workload.surges))
        half_width = margin(measured)
    measured["cost_ci95"] = interval(measured["cost"], half_width)
