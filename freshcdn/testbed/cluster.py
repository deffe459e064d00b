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
from freshcdn._proxy.settings import EdgeSettings
from freshcdn.core.errors import InputError, RunError
from freshcdn.core.validation import validated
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
        self._edge_ports: list[socket.socket] = []
        self._shield_ports: list[socket.socket] = []
        self._servers: dict[str, Child] = {}
        self._locusts: list[Child] = []
        self._actions: list[tuple[float, Callable[[], object]]] = []

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            if self._job.redis:
                stack.callback(remove_keys, self._job.redis, self._job.prefix)
            self._supervisor = stack.enter_context(Supervisor())
            self._bind(stack)
            self._start()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _bind(self, stack: contextlib.ExitStack) -> None:
        def bound(addresses: Sequence[str]) -> list[socket.socket]:
            return [stack.enter_context(listen(address)) for address in addresses]

        self._origin_ports = bound(self._origin_addresses)
        self.origin_url, admin = map(url_of, self._origin_ports)
        self.control = Control(admin, self._job.token)
        if self.urls:
            return
        self._edge_ports = bound(self._edge_addresses)
        self._edge_addresses = [address_of(listener) for listener in self._edge_ports]
        *self.urls, self.edge_admin_url = map(url_of, self._edge_ports)
        if self._job.redis is None:
            self._redis = PrivateRedis(self._supervisor)
            self._job = replace(self._job, redis=self._redis.url)
        if self._job.deployment.plan.model.shield:
            self._shield_ports = bound([FREE, FREE])
            self.shield_url, self.shield_admin_url = map(url_of, self._shield_ports)

    def _start(self) -> None:
        deployment, waits = self._job.deployment, {}
        if self._shield_ports:
            model, settings = deployment.plan.model, {"upstream": self.origin_url, "name": SHIELD_NAME}
            edges = range(model.edges, model.caches)
            waits["the shield"] = self._start_proxy("the shield", settings, edges, self._shield_ports)
        if self._edge_ports:
            waits["the edge"] = self._start_edge()
        untaught = replace(
            self._job, deployment=replace(deployment, start=replace(deployment.start, learners=()))
        )
        waits["the origin"] = self._start_server("the origin", untaught, self._origin_ports)
        for name, ready in waits.items():
            self._supervisor.wait_until(ready, name)
        self._schedule_faults()

    def replace(self, job: OriginJob) -> None:
        """Carry out another job on the same ports, where new connections wait meanwhile."""
        for name in ("the edge", "the shield", "the origin"):
            if server := self._servers.pop(name, None):
                self._supervisor.stop(server)
        self._job = replace(job, redis=self._job.redis, prefix=self._job.prefix)
        self._start()

    @property
    def serving(self) -> bool:
        origin = self._servers.get("the origin")
        return origin is not None and origin.process.poll() is None

    def _start_server(
        self, name: str, job: OriginJob | EdgeJob, ports: list[socket.socket]
    ) -> Callable[[], bool]:
        """A lasting job's ports stay open here too, for `replace`."""
        given = [port.dup() for port in ports] if self._job.lasting else ports
        self._servers[name], ready = start_job(self._supervisor, name, job, given, self._name)
        return ready

    @property
    def _name(self) -> str | None:
        name = self._job.document["policies"][0]["name"]
        return None if name == TARGET else name

    def edge_deployment(self) -> Deployment:
        return self._job.deployment

    def _start_edge(self) -> Callable[[], bool]:
        if self._edge_ports[0].fileno() < 0:  # a fault closed them
            self._edge_ports = [listen(address) for address in self._edge_addresses]
        settings = {"upstream": self.shield_url or self.origin_url}
        return self._start_proxy("the edge", settings, range(len(self.urls)), self._edge_ports)

    def _start_proxy(
        self, name: str, settings: dict[str, Any], edges: range, listeners: list[socket.socket]
    ) -> Callable[[], bool]:
        shared = {"redis": self._job.redis, "prefix": self._job.prefix, "token": self._job.token}
        validated(EdgeSettings, settings | shared, "edge")  # here, where a bad token gets a clear message
        job = EdgeJob(self.edge_deployment(), settings | shared, edges)
        try:
            return self._start_server(name, job, listeners)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"plug-in {self._name}: its learner must be picklable to reach the edge: {error}"
            ) from None

    def _schedule_faults(self) -> None:
        self._actions.clear()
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
        if edge := self._servers.pop("the edge", None):
            self._supervisor.stop(edge, abruptly=True)
            for port in self._edge_ports:
                port.close()

    def _revive_edge(self) -> None:
        if "the edge" not in self._servers:
            self._start_edge()

    def start_load(self, workers: int, pace: float | None = None) -> None:
        """With a pace, the load runs at that speed until it is stopped."""
        admin, token = self.control.url, self._job.token
        self._locusts = start_locust(self._supervisor, self.urls, admin, workers, token, pace)

    @property
    def loading(self) -> bool:
        return any(child.process.poll() is None for child in self._locusts)

    def failed_load(self) -> Exception | None:
        """Why our load has failed, if it has. What is left of it is then stopped."""
        failure = next((child.failure() for child in self._locusts if child.process.poll()), None)
        if failure:
            self.stop_load()
        return failure

    def stop_load(self) -> None:
        self._supervisor.stop(*self._locusts)
        self._locusts = []

    def look(self) -> dict[str, Any]:
        """Carry out the faults that are due, wait a moment, and give the origin's progress.

        Raises if a child has died.
        """
        if self._job.lasting:  # its load may fail, as when another takes its place, and the CDN goes on
            self._supervisor.check(ignored=self._locusts)
        # Looked at first, because Locust may end as soon as the load has finished.
        failure = None if self._job.lasting else self._supervisor.failure()
        progress = self._ask("/progress")
        if progress["finished"] and not self._job.lasting:
            return progress
        if failure:
            raise failure
        while self._actions and 0 < progress["now"] >= self._actions[0][0]:
            self._actions.pop(0)[1]()
        ahead = (self._actions[0][0] - progress["now"]) / self._job.deployment.speed if self._actions else 1
        time.sleep(min(max(ahead, 0.005), _POLL_SECONDS))
        return progress

    def watch(self, advance: Advance = lambda share: None) -> None:
        """Until the load has finished."""
        while not (progress := self.look())["finished"]:
            advance(progress["share"])

    def results(self) -> Document:
        return self._ask("/results")

    def _ask(self, path: str) -> Any:
        try:
            return self.control.get(path)
        except RunError:
            time.sleep(_POLL_SECONDS)  # a dying process closes its sockets before it can be waited for
            self._supervisor.check(*self._locusts)
            raise
