"""`run`: each policy in turn over real sockets, or a cache that is not ours."""

import contextlib
import math
import os
import secrets
import time
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

from freshcdn._loadgen.control import Control, split_url
from freshcdn._loadgen.protocol import ADMIN_ADDRESS
from freshcdn._origin.purges import purge_steps
from freshcdn._policies.interface.plan import Plan, check_plan
from freshcdn._policies.runtime.deployment import Deployment
from freshcdn._proxy.admin.guard import require_token
from freshcdn._proxy.server.process import allow_many_sockets
from freshcdn.core import wire
from freshcdn.core.errors import InputError, RunError
from freshcdn.report.metrics import exposition
from freshcdn.report.progress import Advance, Progress
from freshcdn.report.results import Results
from freshcdn.results.output import write_atomically
from freshcdn.results.records import TARGET, Document, Row
from freshcdn.scenario.settings import PolicyChoice
from freshcdn.simulator.steady import cold_start
from freshcdn.study.study import Study
from freshcdn.testbed.audit.faults import check_faults
from freshcdn.testbed.cluster import Cluster
from freshcdn.testbed.jobs import OriginJob, TargetJob
from freshcdn.testbed.monitor import monitor_links, monitoring
from freshcdn.testbed.processes.addresses import FREE, listen
from freshcdn.testbed.processes.run_redis import check_redis

MAX_RATE = 10**6
MAX_PURGE_RATE = 10**4
MAX_WALL_SECONDS = 30 * 86400
_RETRIES, _SLOWDOWN, _LONGEST_RETRY_SECONDS = 2, 3, 600
_PROBE_SECONDS = 2
"""A cache that started before our origin, as Squid does, may take it for dead until its next probe."""


def check_sockets(study: Study, redis: str | None, *, own_edges: bool = True) -> None:
    """Refuse, before anything starts, what cannot be run on sockets."""
    workload, speed = study.workload, study.scenario.run.speed
    workload.check_size()
    if (rate := workload.peak_request_rate * speed) > MAX_RATE:
        raise InputError(
            f"{rate:,.0f} requests a wall second pass the limit of {MAX_RATE:,}: lower run.speed"
        )
    if workload.duration / speed > MAX_WALL_SECONDS:
        raise InputError("the run would pass the limit of 30 days: lower run.duration or raise run.speed")
    check_faults(study.scenario, workload.duration, own_redis=redis is None, own_edges=own_edges)
    if redis is not None:
        check_redis(redis)
    allow_many_sockets()


def sets_speed(overrides: Mapping[str, Any]) -> bool:
    table = overrides.get("run")
    return "run.speed" in overrides or (isinstance(table, Mapping) and "speed" in table)


def origin_job(study: Study, row: Row, deployment: Deployment, **options: Any) -> OriginJob:
    document = study.document(complete=False, rows=[row])
    return OriginJob(
        deployment, study.workload, document, study.listed, faults=study.scenario.fault, **options
    )


class Runner:
    def __init__(self, study: Study, progress: Progress, redis: str | None) -> None:
        self._study, self._progress, self._redis = study, progress, redis
        self._live: tuple[Row, Cluster] | None = None

    def document(self) -> Document:
        """The results so far, with the running policy's figures of this moment."""
        rows = list(self._study.rows)
        if live := self._live:
            with contextlib.suppress(RunError):  # it has just finished, and `rows` has its figures
                (latest,) = live[1].control.get("/results")["policies"]
                rows = [latest if row is live[0] else row for row in rows]
        return self._study.document(complete=False, rows=rows)

    def measure_policies(self, may_slow: bool = False) -> None:
        study = self._study
        for planned, row in self._progress.each("Planning", study.plans()):
            with self._progress.step(self._title(row, study.workload.duration)) as advance:
                deployment = study.simulate(planned, row, lambda share: None)
                if planned.offline:
                    continue
                job = origin_job(study, deepcopy(row), deployment, redis=self._redis)
                with Cluster(job) as cluster:
                    self._measure(row, cluster, advance)
            if may_slow:
                self._measure_slower(row, job)
        study.require_a_plan()

    def _measure_slower(self, row: Row, job: OriginJob) -> None:
        """For as long as lateness spoils the measurement, and the bounds allow."""
        first = speed = job.deployment.speed
        for _ in range(_RETRIES):
            speed /= _SLOWDOWN
            seconds = job.workload.duration / speed
            if not (row["measured"] and row["measured"].get("late")) or seconds > _LONGEST_RETRY_SECONDS:
                return
            title = (
                f"{row['label']} ran late, so it is measured again at run.speed {speed:.3g} "
                f"({seconds:,.0f} s of traffic)"
            )
            slower = replace(job, deployment=replace(job.deployment, speed=speed))
            with self._progress.step(title) as advance, Cluster(slower) as cluster:
                self._measure(row, cluster, advance)
            row["notes"].append(f"Measured at run.speed {speed:.3g}, since requests ran late at {first:g}.")

    def measure_target(self, targets: Sequence[str], origin: str, target: TargetJob) -> None:
        study, workload, run = self._study, self._study.workload, self._study.scenario.run
        for planned, row in self._progress.each("Planning", study.plans()):
            with self._progress.waiting(f"Simulating {row['label']}"):
                study.simulate(planned, row, lambda share: None)
        study.require_a_plan()
        labels = {row["label"] for row in study.rows}
        label = next(name for name in ("target" + "'" * marks for marks in range(101)) if name not in labels)
        row = study.add_row(PolicyChoice(name=TARGET, label=label), {"urls": list(targets)})
        plan = check_plan(Plan(hold=False), workload.model)
        deployment = Deployment(plan, cold_start(workload, plan), workload.sizes, workload.seed, run.speed)
        warm_up = (workload.duration if run.warm_up is None else run.warm_up) if workload.warm else 0.0
        path = f"/runs/{secrets.token_hex(8)}{wire.OBJECTS}"
        job = origin_job(study, row, deployment, warm_up=warm_up, path=path, target=target)
        with (
            self._progress.step(self._title(row, warm_up + workload.duration)) as advance,
            Cluster(job, targets=targets, origin=origin) as cluster,
        ):
            for url in targets:
                _check_target(url, cluster, job.path)
            self._measure(row, cluster, advance)

    def _title(self, row: Row, duration: float) -> str:
        return f"Measuring {row['label']} ({duration / self._study.scenario.run.speed:,.0f} s of traffic)"

    def _measure(self, row: Row, cluster: Cluster, advance: Advance) -> None:
        self._live = row, cluster
        try:
            cluster.start_load(self._study.scenario.run.workers)
            cluster.watch(advance)
            row.update(cluster.results()["policies"][0])
        finally:
            self._live = None
        self._study.save(complete=False, report=False)


def _check_target(url: str, cluster: Cluster, path: str) -> None:
    target, address = Control(url, what="the target"), path.removesuffix(wire.OBJECTS) + ADMIN_ADDRESS
    deadline = time.monotonic() + _PROBE_SECONDS
    while True:
        try:
            answer = target.get(address, timeout=10)
            break
        except RunError as error:
            if time.monotonic() > deadline:
                why = f"{error}; it must forward requests to the origin at {cluster.origin_url}"
                raise InputError(why) from None
            time.sleep(0.2)
    if answer != {"url": cluster.control.url}:
        raise InputError(f"the target at {url} does not forward to this run's origin, {cluster.origin_url}")


def run_study(
    study: Study,
    progress: Progress,
    redis: str | None,
    metrics: str | None = None,
    linger: float = 0.0,
    targets: Sequence[str] = (),
    origin: str | None = None,
    purge: Sequence[str] = (),
    cache_control: str | None = None,
    may_slow: bool = False,
) -> Results:
    if bool(targets) != bool(origin):
        raise InputError(
            "--target URL and --origin HOST:PORT go together: the cache, and where it fetches from"
        )
    if not 0 <= linger < math.inf:
        raise InputError("--linger must be 0 or more seconds")
    if (purge or cache_control is not None) and not origin:
        raise InputError("--purge and --cache-control are for a cache that is not ours: give --target too")
    target = TargetJob(purge_steps(purge, targets), cache_control)
    if origin:
        _check_outside(study, targets, origin, target)
    check_sockets(study, redis, own_edges=not targets)
    runner, token = Runner(study, progress, redis), os.environ.get("FRESHCDN_TOKEN") or None
    with listen(metrics or FREE) as listener:
        require_token(listener, token)
        progress.say(monitor_links(listener, token))
        with monitoring(listener, runner.document, token):
            try:
                if origin:
                    runner.measure_target(targets, origin, target)
                else:
                    runner.measure_policies(may_slow)
            except BaseException:
                _keep_finished(study, progress)
                raise
            results = study.save(complete=True)
            if study.folder:
                write_atomically(study.folder / "metrics.prom", exposition(study.rows))
            if linger:
                progress.say(f"Metrics stay up for {linger:g} s")
                time.sleep(linger)
    return results


def _check_outside(study: Study, targets: Sequence[str], origin: str, target: TargetJob) -> None:
    for url in targets:
        split_url(url)
    model, control = study.workload.model, target.cache_control
    if model.link.success < 1:
        raise InputError("link.success is emulated by our own edges, so it cannot be used with --target")
    if control is not None and not (control.strip() and control.isascii() and control.isprintable()):
        raise InputError("--cache-control must be one line of ASCII, as in 'max-age=2'")
    if (rate := model.update_rate.sum() * study.scenario.run.speed * len(target.purge)) > MAX_PURGE_RATE:
        raise InputError(
            f"{rate:,.0f} purge requests a wall second pass the limit of {MAX_PURGE_RATE:,}: "
            "lower run.speed or catalog.update_rate"
        )
    listen(origin).close()


def _keep_finished(study: Study, progress: Progress) -> None:
    study.rows = [row for row in study.rows if row["measured"] or row["skipped"]]
    if study.folder and study.rows:
        study.save(complete=False)
        progress.say(f"The policies that finished are in {study.folder}")
