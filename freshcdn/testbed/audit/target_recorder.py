"""What the origin records of a cache that is not ours: besides the usual audit, its waits and its purges."""

import numpy as np

from freshcdn._origin.clock import ModelClock
from freshcdn._origin.purges import Purger
from freshcdn._origin.slow_link import SlowLink
from freshcdn._origin.updates import UpdateLog
from freshcdn.core.observations import FIRST_ERROR
from freshcdn.results.records import Row
from freshcdn.testbed.audit.audit import Audit
from freshcdn.testbed.audit.purge_audit import PurgeAudit
from freshcdn.testbed.audit.recorder import Recorder
from freshcdn.testbed.jobs import OriginJob, TargetJob


class TargetRecorder(Recorder):
    def __init__(self, job: OriginJob, target: TargetJob, log: UpdateLog, clock: ModelClock) -> None:
        super().__init__(job, log, clock)
        self.link = SlowLink(self._model.link.latency, clock)
        self._purges = PurgeAudit(self.link, job.path, clock.speed, begin=job.warm_up)
        self.purger: Purger | None = None
        if target.purge:
            end, objects = job.warm_up + job.workload.duration, self._model.objects
            self.purger = Purger(target.purge, job.path, objects, log, clock, end, self._purges.purged)

    def observe(self, observations: np.ndarray, *, at_edge: bool = False) -> None:
        if at_edge:  # an edge of ours is the target, but it follows no plan of this run
            return
        if self._model.link.latency:
            # Our own edges say how long a request waited on the link. Here only the origin knows.
            observations, speed = observations.copy(), self._clock.speed
            observations["waited"] = [
                self.link.waited(number, due + lag * speed, due + latency * speed)
                if outcome < FIRST_ERROR
                else 0
                for due, lag, latency, number, outcome in observations[
                    ["due", "lag", "latency", "number", "outcome"]
                ].tolist()
            ]
        super().observe(observations)
        if self.purger:
            self._purges.observe(observations)

    def _row(self, audit: Audit | None) -> Row:
        row = super()._row(audit)
        if self.purger and (measured := row["measured"]):
            measured["purges"] = self._purges.answer()
            measured["problems"] += self._purges.problems()
        return row
