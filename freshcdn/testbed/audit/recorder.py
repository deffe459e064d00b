"""What the origin records: the audit of each load, and the results that they make."""

import math
from typing import Any

import numpy as np

from freshcdn._origin.clock import ModelClock
from freshcdn._origin.transfer import Transfer
from freshcdn._origin.updates import UpdateLog
from freshcdn.results.aoi import AoiMeter
from freshcdn.results.intervals import interval, margin, student_t
from freshcdn.results.records import Counted, Document, Measured, ObjectCost, Row
from freshcdn.results.sampling import Cycles, sample
from freshcdn.scenario.workload import Workload
from freshcdn.testbed.audit.audit import Audit
from freshcdn.testbed.audit.faults import effects, excused_windows, fault_windows
from freshcdn.testbed.jobs import OriginJob
from freshcdn.verdict.agreement import sockets_agree
from freshcdn.verdict.verdict import verdict

_UNPAIRED = (
    "This load joined a running origin, so it met other updates than the simulation: expect sampling noise."
)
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
        self._lifetime = self._audit(0.0, None) if job.lasting else None
        """Of everything since the start, so that counters never go back."""
        downloader = job.deployment.start.downloader
        self._meter = downloader and AoiMeter(self._model, job.workload.modes(), downloader.ages)
        self._end = math.inf if job.lasting else job.workload.duration
        self._repairs: dict[str, int] = {}
        student_t(1, 0.95)  # imports SciPy now, not under traffic

    def _audit(self, begin: float, duration: float | None) -> Audit:
        excused = excused_windows(self._job.faults, self._job.warm_up, self._clock.speed)
        return Audit(self._model, self._log, self._clock.speed, begin, duration, excused)

    @property
    def _audits(self) -> list[Audit]:
        return [audit for audit in (self._lifetime, self.load) if audit]

    def open_load(self, begin: float) -> Audit:
        self.load = self._audit(begin + self._job.warm_up, self._job.workload.duration)
        return self.load

    def transfer(self, kind: Transfer, number: int, now: float, sent_in: str | None = None) -> None:
        for audit in self._audits:
            audit.transfer(kind, number, now)
        if self._meter and kind is Transfer.DOWNLOAD and now < self._end:
            self._meter.download(number, now, sent_in)

    def observe(self, observations: np.ndarray) -> None:
        for audit in self._audits:
            audit.observe(observations)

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
        job, load, now = self._job, self.load, self._clock.now()
        windows = fault_windows(job.faults, job.warm_up, self._clock.speed)
        if (
            load
            and now > load.begin
            and not load.closed
            and not any(start <= now < end for start, end in windows)
        ):
            load.evidence.lost_signals = load.evidence.lost_signals or reason

    def document(self) -> Document:
        finished = bool(self.load and self.load.closed)
        document: Document = {
            **self._job.document,
            "complete": finished,
            "policies": [self._row(self.load or self._lifetime)],
        }
        return {**document, "verdict": verdict(document)}

    def counted(self) -> list[Row]:
        return [self._row(self._lifetime or self.load)]

    def _row(self, audit: Audit | None) -> Row:
        job, now = self._job, self._clock.now()
        (row,) = job.document["policies"]
        if audit is None:
            return row
        measured = audit.answer(now)
        if self._meter:
            self._meter.complete(measured, min(now, self._end))
        elif self._model.popularity:
            measured["weighted_aoi"] = None
        # Only a load that began with the clock had the simulation's updates and starting state.
        paired = row["simulated"] if audit is self.load and audit.begin == 0 else None
        if audit is self.load:
            measured["faults"] = effects(job.faults, self._clock.speed, measured, paired)
        if audit.closed and measured["valid"] and not job.faults:
            measured["agrees"] = sockets_agree(measured, paired, self._clock.speed) if paired else None
            _add_interval(measured, row["simulated"], job.workload, paired=bool(paired))
        costs = audit.tally.object_cost[job.listed] / (measured["duration"] or math.inf)
        objects: list[ObjectCost] = [
            {**entry, "measured": cost} for entry, cost in zip(row["objects"], costs.tolist(), strict=True)
        ]
        unpaired = row["simulated"] and audit is self.load and not paired
        return {
            **row,
            "measured": measured,
            "objects": objects,
            "notes": row["notes"] + [_UNPAIRED] * bool(unpaired),
        }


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
