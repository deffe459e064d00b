"""The processes that carry out one policy."""

import contextlib
import pickle
import socket
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

from freshcdn._loadgen.control import Control
from freshcdn._policies.runtime.deployment import Deployment
from freshcdn.core.errors import InputError, RunError
from freshcdn.report.progress import Advance
from freshcdn.results.records import TARGET, Document
from freshcdn.testbed.child import start_job
from freshcdn.testbed.jobs import SHIELD_NAME, EdgeJob, OriginJob
from freshcdn.testbed.processes.addresses import FREE, address_of, listen, url_of
from freshcdn.testbed.processes.children import Child, Supervisor
from freshcdn.testbed.processes.locusts import start_locust
from freshcdn.testbed.processes.run_redis import PrivateRedis, fresh_prefix, remove_keys

_POLL_SECONDS = 0.1


class Cluster:
    """Redis, origin, shield and edges or, given `targets`, only the origin. They stop with the block."""

    def __init__(
        self,
        job: OriginJob,
        *,
        targets: Sequence[str] = (),
        origin: str = FREE,
        origin_admin: str = FREE,
        edge_addresses: Sequence[str] = (),
    ) -> None:
        self._job = replace(job, prefix=fresh_prefix())
        self.urls = list(targets)
        self._origin_addresses = origin, origin_admin
        edges = job.deployment.plan.model.edges
        self._edge_addresses = [*edge_addresses, *[FREE] * (edges + 1 - len(edge_addresses))]
        self.shield_url = self.shield_admin_url = ""
        self._edge: Child | None = None
        self._locusts: list[Child] = []
        self._actions: list[tuple[float, Callable[[], object]]] = []

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            if self._job.redis:
                stack.callback(remove_keys, self._job.redis, self._job.prefix)
            self._supervisor = stack.enter_context(Supervisor())
            self._start(stack)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _start(self, stack: contextlib.ExitStack) -> None:
        sockets = [stack.enter_context(listen(address)) for address in self._origin_addresses]
        self.origin_url, self.control = url_of(sockets[0]), Control(url_of(sockets[1]), self._job.token)
        waits = {}
        if not self.urls:
            listeners = [stack.enter_context(listen(address)) for address in self._edge_addresses]
            self._edge_addresses = [address_of(listener) for listener in listeners]
            *self.urls, self.edge_admin_url = map(url_of, listeners)
            if self._job.redis is None:
                self._redis = PrivateRedis(self._supervisor)
                self._job = replace(self._job, redis=self._redis.url)
            if (model := self._job.deployment.plan.model).shield:
                ports = [stack.enter_context(listen(FREE)) for _ in ("public", "admin")]
                self.shield_url, self.shield_admin_url = map(url_of, ports)
                settings = {"upstream": self.origin_url, "name": SHIELD_NAME}
                _, waits["the shield"] = self._start_proxy(
                    "the shield", settings, range(model.edges, model.caches), ports
                )
            waits["the edge"] = self._start_edge(listeners)
        deployment = self._job.deployment
        untaught = replace(
            self._job, deployment=replace(deployment, start=replace(deployment.start, learners=()))
        )
        _, waits["the origin"] = start_job(self._supervisor, "the origin", untaught, sockets, self._name)
        for name, ready in waits.items():
            self._supervisor.wait_until(ready, name)
        self._schedule_faults()

    @property
    def _name(self) -> str | None:
        name = self._job.document["policies"][0]["name"]
        return None if name == TARGET else name

    def edge_deployment(self) -> Deployment:
        return self._job.deployment

    def _start_edge(self, listeners: list[socket.socket]) -> Callable[[], bool]:
        settings = {"upstream": self.shield_url or self.origin_url}
        self._edge, ready = self._start_proxy("the edge", settings, range(len(listeners) - 1), listeners)
        return ready

    def _start_proxy(
        self, name: str, settings: dict[str, Any], edges: range, listeners: list[socket.socket]
    ) -> tuple[Child, Callable[[], bool]]:
        shared = {"redis": self._job.redis, "prefix": self._job.prefix, "token": self._job.token}
        job = EdgeJob(self.edge_deployment(), settings | shared, edges)
        try:
            return start_job(self._supervisor, name, job, listeners, self._name)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"plug-in {self._name}: its learner must be picklable to reach the edge: {error}"
            ) from None

    def _schedule_faults(self) -> None:
        for fault in self._job.faults:
            if fault.kind == "edge-restart":
                self._actions += [(fault.at, self._kill_edge), (fault.at + fault.duration, self._revive_edge)]
            elif fault.kind == "redis-restart":
                self._actions += [
                    (fault.at, self._redis.kill),
                    (fault.at + fault.duration, self._redis.start),
                ]
        self._actions.sort(key=lambda action: action[0])

    def _kill_edge(self) -> None:
        if self._edge:
            self._supervisor.stop(self._edge, abruptly=True)
            self._edge = None

    def _revive_edge(self) -> None:
        if self._edge is None:
            self._start_edge([listen(address) for address in self._edge_addresses])

    def start_load(self, workers: int) -> None:
        self._locusts = start_locust(self._supervisor, self.urls, self.control.url, workers, self._job.token)

    def watch(self, advance: Advance = lambda share: None, *, for_ever: bool = False) -> None:
        """Carry out scheduled faults and look for dead children, until the load has finished."""
        while True:
            # Looked at first, because Locust may end as soon as the load has finished.
            failure = self._supervisor.failure(*self._locusts if for_ever else ())
            progress = self._ask("/progress")
            if progress["finished"] and not for_ever:
                return
            if failure:
                raise failure
            advance(progress["share"])
            while self._actions and 0 < progress["now"] >= self._actions[0][0]:
                self._actions.pop(0)[1]()
            ahead = (
                (self._actions[0][0] - progress["now"]) / self._job.deployment.speed if self._actions else 1
            )
            time.sleep(min(max(ahead, 0.005), _POLL_SECONDS))

    def results(self) -> Document:
        return self._ask("/results")

    def _ask(self, path: str) -> Any:
        try:
            return self.control.get(path)
        except RunError:
            time.sleep(_POLL_SECONDS)  # a dying process closes its sockets before it can be waited for
            self._supervisor.check(*self._locusts)
            raise
