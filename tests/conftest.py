import ctypes
import mmap
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import suppress
from itertools import cycle, islice
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from freshcdn.testbed.processes.redis_server import redis_command
from tests.stalls import blaming_stalls

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("alone"):
            item.add_marker(pytest.mark.flaky(reruns=3, only_rerun=["MachineStalled"]))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    with blaming_stalls():
        return (yield)


pytest_runtest_setup = pytest_runtest_call  # a fixture may do the measuring


def _own_ports():
    """Below those that the system hands out by itself, and none of another worker's.

    They are ten apart, since an edge takes the next port too.
    """
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    ports = range(11_000 + 10 * worker, 32_000, 10 * int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1)))
    return islice(cycle(ports), os.getpid() % len(ports), None)


_PORTS = _own_ports()


def free_port():
    """It stays free until it is used, even while other tests open connections."""
    for port in _PORTS:
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def eventually(condition, pause=0.01):
    """Wait for another process to make `condition` true, and return its value."""
    deadline = time.monotonic() + 90
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(pause)
    return value


def program(name):
    """A program from the system's packages. CI installs them all, so there a missing one is a failure."""
    path = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def shared_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the real trace {name} is not in ../shared/data")
    return path


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")

    def save(content, name="input"):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(folder / name)

    return save


@pytest.fixture
def faketime():
    """Makes the environment in which a process has libfaketime's wall clock.

    The library needs a semaphore and shared memory. Left to itself it names them by process id, leaks them,
    and aborts a later process that gets the same id. Its wrapper does so too. So the test lends its own.
    """
    folder = Path(program("faketime")).resolve().parents[1] / "lib"
    libc = ctypes.CDLL(None, use_errno=True)
    libc.sem_open.restype = ctypes.c_void_p

    def environment(library="libfaketime", **settings):
        paths = (path for under in ("faketime", "*/faketime") for path in folder.glob(f"{under}/{library}.*"))
        # libc's malloc goes before Varnish's jemalloc, which asks for the time while libfaketime starts up.
        loaded = {"LD_PRELOAD": f"{next(paths)} libc.so.6", "FAKETIME_SHARED": f"{name} {name}"}
        return os.environ | loaded | {"DONT_FAKE_MONOTONIC": "1"} | settings

    with tempfile.NamedTemporaryFile(dir="/dev/shm", prefix="freshcdn-clock-") as memory:
        memory.truncate(mmap.PAGESIZE)
        name = f"/{Path(memory.name).name}"
        semaphore = libc.sem_open(name.encode(), os.O_CREAT | os.O_EXCL, 0o600, 1)
        assert semaphore, os.strerror(ctypes.get_errno())
        libc.sem_close(ctypes.c_void_p(semaphore))
        yield environment
        libc.sem_unlink(name.encode())


class RealRedis:
    """A Redis server that a test may stop and start again on the same port."""

    def __init__(self, folder, *options):
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self._command = [*redis_command(self.port, folder), *options]

    def start(self):
        self.process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL)
        eventually(lambda: self.process.poll() is not None or listening(self.port))
        assert self.process.poll() is None, "Redis did not start"

    def stop(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def redis_server(tmp_path):
    server = RealRedis(tmp_path)
    server.start()
    yield server
    server.stop()
