"""Starts and stops what the edge benchmarks measure. Everything listens on loopback."""

import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple
from urllib.request import ProxyHandler, Request, build_opener

from prometheus_client.parser import text_string_to_metric_families

from freshcdn.testbed.processes.addresses import free_port
from freshcdn.testbed.processes.redis_server import redis_command

EDGE = [sys.executable, "-m", "freshcdn", "edge"]


class Server(NamedTuple):
    port: int
    pid: int

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"


def tool(name: str) -> str:
    found = shutil.which(name, path=os.environ.get("PATH", "") + os.pathsep + "/usr/sbin")
    return found or sys.exit(f"this benchmark needs {name} on PATH")


def pinned(command: Sequence[str], core: int | None) -> list[str]:
    """`core` counts among those that this process may use."""
    if core is None:
        return list(command)
    cores = sorted(os.sched_getaffinity(0))
    return [tool("taskset"), "-c", str(cores[core % len(cores)]), *command]


def fetch(url: str, method: str = "GET") -> bytes:
    with build_opener(ProxyHandler({})).open(Request(url, method=method), timeout=30) as response:
        return response.read()


@contextmanager
def listening(command: Sequence[str], port: int, env: dict[str, str] | None = None) -> Iterator[Server]:
    with TemporaryFile("w+") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, env={**os.environ, **(env or {})})
        try:
            deadline = time.monotonic() + 30
            while not accepts(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    sys.exit(f"this did not start: {' '.join(command)}\n{log.read()}")
                time.sleep(0.02)
            yield Server(port, process.pid)
        finally:
            process.terminate()
            process.wait()
            log.seek(0)
            if "Traceback" in (said := log.read()):
                sys.exit(said)


def accepts(port: int) -> bool:
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False


class Edge(NamedTuple):
    server: Server
    admin: str

    def metric(self, name: str, label: str | None = None) -> float:
        families = text_string_to_metric_families(fetch(self.admin + "/metrics").decode())
        samples = [s for family in families for s in family.samples if s.name == "freshcdn_edge_" + name]
        return sum(s.value for s in samples if label is None or label in s.labels.values())


@contextmanager
def edge(
    upstream: Server, folder: Path, *options: str, core: int | None = None, program: Sequence[str] = EDGE
) -> Iterator[Edge]:
    """`freshcdn edge` with a Redis of its own, on the same core."""
    redis_port, port, admin_port = free_port(), free_port(), free_port()
    with listening(pinned(redis_command(redis_port, folder), core), redis_port):
        command = [*program, "--upstream", upstream.url, "--redis", f"redis://127.0.0.1:{redis_port}"]
        command += ["--listen", f"127.0.0.1:{port}", "--admin", f"127.0.0.1:{admin_port}", *options]
        with listening(pinned(command, core), admin_port) as admin:
            fetch(admin.url + "/healthz")
            yield Edge(Server(port, admin.pid), admin.url)
