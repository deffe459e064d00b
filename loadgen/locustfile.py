"""Sends the origin's seeded schedule through the edges: `locust -f locustfile.py --host EDGE_URL`.

The schedule, not a count of users, sets the rate. So there is one user on each worker, which keeps as many
requests in flight as the schedule needs. The workers take the schedule's requests in turn.
"""

import gc
import logging
import os
import secrets
import signal
from typing import Any

import gevent
import numpy as np
from flask import request
from gevent.event import AsyncResult
from locust import LoadTestShape, User, events, runners, task
from locust.env import Environment
from locust.runners import MasterRunner, WorkerRunner
from locust.stats import RequestStats, StatsEntry

from freshcdn._loadgen.panel import admin_port, edge_urls
from freshcdn._loadgen.protocol import PACE
from freshcdn._loadgen.worker import LoadWorker, Partition, Report
from freshcdn.core.errors import InputError, RunError
from freshcdn.core.observations import FIRST_ERROR, Observed


class _Test:
    """This process's view of the running test."""

    share = AsyncResult()
    """On a worker: what the master gave it."""
    worker: LoadWorker | None = None
    users = 1
    """On the master: how many workers got a share. With fewer users, Locust would stop one that has work."""
    working: set[str] | None = None
    """Those of them that have not ended. None until they are dealt."""


# By default, a worker that is paused for three seconds is given up. The origin's audit judges a pause.
runners.HEARTBEAT_LIVENESS = 30


@events.init.add_listener
def _listen(environment: Environment, **_: Any) -> None:
    def take_share(msg: Any, **_: Any) -> None:
        _Test.share.set(Partition(**msg.data))

    def note_end(msg: Any, **_: Any) -> None:
        _Test.working = set() if msg.data else (_Test.working or set()) - {msg.node_id}
        if msg.data:
            environment.process_exit_code = 1
            logging.error("freshcdn: %s", msg.data)

    def note_start(msg: Any, **_: Any) -> None:
        environment.stats.total.start_time = msg.data

    def terminate() -> None:
        _stop()
        if environment.runner:
            environment.runner.quit()

    # Locust sets its own handler later, and with --headless only once the shape has ended.
    if getattr(environment.parsed_options, "headless", False) and not isinstance(
        environment.runner, WorkerRunner
    ):
        gevent.signal_handler(signal.SIGTERM, terminate)
    gc.freeze()  # a full collection of all that Locust imports would hold requests back
    if environment.runner:
        environment.runner.register_message("freshcdn_share", take_share)
        environment.runner.register_message("freshcdn_start", note_start)
        environment.runner.register_message("freshcdn_end", note_end)


@events.init.add_listener
def _let_scripts_stop(environment: Environment, **_: Any) -> None:
    """Some releases of Locust take GET /stop, and others only POST. A script's GET works here with both.

    A browser's does not, since any web page could cause it.
    """
    if app := environment.web_ui and environment.web_ui.app:

        @app.before_request
        def stop() -> Any:
            browser = "Sec-Fetch-Site" in request.headers or "Mozilla" in request.user_agent.string
            if (request.method, request.path) == ("GET", "/stop") and not browser:
                return app.view_functions["locust.stop"]()
            return None


@events.test_start.add_listener
def _deal_shares(environment: Environment, **_: Any) -> None:
    runner, load = environment.runner, secrets.token_hex(8)
    if isinstance(runner, MasterRunner):
        workers = [*runner.clients.ready, *runner.clients.spawning, *runner.clients.running]
        _Test.users, _Test.working = len(workers), {worker.id for worker in workers}
        for index, worker in enumerate(workers):
            runner.send_message(
                "freshcdn_share", Partition(load, index, len(workers))._asdict(), client_id=worker.id
            )
    elif not isinstance(runner, WorkerRunner):
        _Test.share.set(Partition(load, 0, 1))


@events.quitting.add_listener
@events.test_stopping.add_listener
def _stop(**_: Any) -> None:
    if _Test.worker:
        _Test.worker.stop()


@events.test_stop.add_listener
def _reset(**_: Any) -> None:
    _Test.working = _Test.worker = None


class OneUserEach(LoadTestShape):
    """Ends the test with the schedule."""

    def tick(self) -> tuple[int, float] | None:
        working, users = _Test.working, 1
        if isinstance(self.runner, MasterRunner):
            clients = self.runner.clients
            users = self.runner.worker_count if working is None else _Test.users
            working = working and working & (set(clients) - {worker.id for worker in clients.missing})
        return (users, users) if working is None or working else None


class ScheduleUser(User):
    """The host is an edge's URL, or several with commas between."""

    @task
    def send_schedule(self) -> None:
        share, failure = _Test.share.get(), ""
        _Test.share, self._started = AsyncResult(), False
        try:
            worker = LoadWorker(admin_port(self.environment, self.host), share, self._add_to_statistics)
            _Test.worker = worker
            worker.work(edge_urls(self.host), float(os.environ.get(PACE) or 0) or None)
        except (InputError, RunError) as error:
            failure = str(error)
        if not (_Test.worker and _Test.worker.stopped):
            self.environment.runner.send_message("freshcdn_end", failure)
        AsyncResult().wait()  # a user that ended would be replaced

    def _add_to_statistics(self, report: Report) -> None:
        """Fill Locust's tables and charts in batches, as its master does: one by one is too slow."""
        statistics, outcomes = self.environment.stats, report.observations["outcome"]
        if not self._started:  # Locust's rates would count the wait for the other workers and the schedule
            self._started, statistics.total.start_time = True, report.due.min().item()
            self.environment.runner.send_message("freshcdn_start", statistics.total.start_time)
        for outcome in map(Observed, np.unique(outcomes).tolist()):
            name, chosen = outcome.name.lower(), outcomes == outcome
            batch = _batch(statistics, name, report.due[chosen], report.observations["latency"][chosen])
            batch.total_content_length = report.body_bytes[outcome]
            statistics.total.extend(batch)
            statistics.get(name, "GET").extend(batch)
            for _ in range(batch.num_requests if outcome >= FIRST_ERROR else 0):
                statistics.log_error("GET", name, name)


def _batch(statistics: RequestStats, name: str, due: np.ndarray, latency: np.ndarray) -> StatsEntry:
    batch, milliseconds, ended = StatsEntry(statistics, name, "GET"), latency * 1000, due + latency
    batch.response_times = _counted(milliseconds.round())
    batch.num_requests, batch.num_reqs_per_sec = len(latency), _counted(ended)
    batch.last_request_timestamp = ended.max().item()
    batch.total_response_time = milliseconds.sum().item()
    batch.min_response_time, batch.max_response_time = milliseconds.min().item(), milliseconds.max().item()
    return batch


def _counted(values: np.ndarray) -> dict[int, int]:
    whole, counts = np.unique(values.astype(int), return_counts=True)
    return dict(zip(whole.tolist(), counts.tolist(), strict=True))
