"""Keeps the CDN of `up` running, and carries out its console's orders."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from freshcdn._policies.interface.model import Ints
from freshcdn._policies.runtime.deployment import InitialState
from freshcdn.core import wire
from freshcdn.core.errors import InputError, RunError
from freshcdn.results.records import Document
from freshcdn.scenario.one_policy import with_policy
from freshcdn.scenario.settings import Scenario
from freshcdn.study.study import Study
from freshcdn.testbed.cluster import Cluster
from freshcdn.testbed.console.orders import ANSWER
from freshcdn.testbed.console.routes import HANDOVER
from freshcdn.testbed.jobs import OriginJob
from freshcdn.testbed.runner import origin_job

_FRESH_START = "Its copies began at the current versions, so at first it costs less than in steady state."


class Steering:
    def __init__(self, scenario: Scenario, job: OriginJob, cluster: Cluster) -> None:
        self._scenario, self._job, self._cluster = scenario, job, cluster
        self._earlier: list[Document] = []
        self._rate = 0.0
        """Of the load that the console started."""

    def run(self, say: Callable[[str], None]) -> None:
        """Until it is interrupted, or a child dies."""
        while True:
            progress = self._cluster.look()
            if failure := self._cluster.failed_load():
                say(f"The load has ended: {failure}")
            if not progress["order"]:
                continue
            try:
                job = self._obey(progress["order"], progress)
            except (InputError, RunError) as error:
                self._cluster.control.post(ANSWER, {"error": str(error)})
                continue
            self._cluster.control.post(ANSWER, {"error": None})
            if job:
                self._replace(job)

    def _obey(self, order: dict[str, Any], progress: dict[str, Any]) -> OriginJob | None:
        """Returns the job with which the CDN must be started again, if it must."""
        ours, running = self._cluster.loading, progress["load"] and not progress["finished"]
        if "policy" in order:
            job = self._job_for(order["policy"])
            self._rate = (self._rate or self._model_rate * self._job.deployment.speed) if ours else 0
            return job
        if not order["rate"] and running and not ours:
            raise InputError("this load was started elsewhere, so it is stopped there")
        if order["rate"] and not self._model_rate:
            raise InputError("the scenario has no requests: catalog.request_rate is 0")
        self._cluster.stop_load()
        self._rate = order["rate"]
        if self._rate and self._job.idle_speed is None:  # its faults or its trace begin again
            return self._job_for(self._job.document["policies"][0]["label"])
        self._start_load()
        return None

    @property
    def _model_rate(self) -> float:
        return float(self._job.workload.model.request_rate.sum())

    def _start_load(self) -> None:
        if self._rate:
            self._cluster.start_load(self._scenario.run.workers, self._rate / self._model_rate)

    def _job_for(self, policy: str) -> OriginJob:
        """It starts warm, as a CDN that has long followed the policy."""
        scenario = with_policy(self._scenario, policy)
        study = Study(scenario.model_copy(update={"run": scenario.run.model_copy(update={"warm": True})}))
        planned, row = study.only_plan()
        if (edges := planned.plan.model.edges) != len(self._cluster.urls):
            raise InputError(f"{policy} needs another number of edges, {edges}: start it with --policy")
        row["notes"] += [_FRESH_START] * study.workload.warm
        job = origin_job(study, row, study.deployment(planned))
        return replace(self._job, deployment=job.deployment, workload=job.workload, document=job.document)

    def _replace(self, job: OriginJob) -> None:
        self._cluster.stop_load()
        handed = self._handover("?versions=1")
        self._earlier += handed["measurements"]
        deployment = job.deployment
        if not job.workload.trace:
            deployment = replace(
                deployment, start=_brought_to(np.array(handed["versions"]), deployment.start)
            )
        if self._rate and job.idle_speed is None:
            deployment = replace(deployment, speed=self._rate / self._model_rate)
        self._job = replace(job, deployment=deployment, minute=tuple(handed["minute"]))
        self._cluster.replace(self._job)
        self._start_load()
        if not (self._rate or job.workload.trace):
            self._cluster.control.post("/start")

    def _handover(self, query: str = "") -> Any:
        time.sleep(2 * wire.REPORT_SECONDS)  # for the edges' last reports
        return self._cluster.control.get(HANDOVER + query, timeout=30)

    def finish(self) -> list[Document]:
        """Every measurement that had a request, oldest first."""
        try:
            self._cluster.stop_load()
            return (
                self._earlier + self._handover()["measurements"] if self._cluster.serving else self._earlier
            )
        except RunError:
            return self._earlier


def _brought_to(versions: Ints, start: InitialState) -> InitialState:
    """The same copies and timers, at these versions, so that no client sees a version go back."""
    held = np.where(start.version > 0, versions, 0)
    return replace(
        start, first_version=versions, version=held, outdated=math.nan, published=math.nan, awaited=None
    )
