"""The admin port, and the edge as a process."""

import asyncio
import json
import shutil
import signal
import socket
import subprocess
import sys

import psutil
import pytest

from freshcdn._proxy.admin.guard import require_token
from freshcdn._proxy.settings import EdgeSettings
from freshcdn.core.errors import InputError, RunError
from tests.proxy.stage import Edge, until

SERVE = """
import socket, sys
from freshcdn._proxy.serve import serve
from freshcdn._proxy.settings import EdgeSettings
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
ports = [each.getsockname()[1] for each in sockets]
assert not {"numba", "scipy"} & set(sys.modules)
settings = EdgeSettings(upstream=sys.argv[1], redis=sys.argv[2])
serve(settings, sockets[:1], sockets[1], workers=int(sys.argv[3]), ready=lambda: print(*ports, flush=True))
"""


@pytest.fixture
async def spawn(origin, redis_server):
    processes = []

    async def started(workers):
        command = sys.executable, "-c", SERVE, origin.url, redis_server.url, str(workers)
        processes.append(process := subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE))
        port, admin = map(int, (await asyncio.to_thread(process.stdout.readline)).split())
        return process, Edge([port], admin)

    yield started
    for process in processes:
        process.kill()
        process.communicate()


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


async def test_sigterm_lets_a_response_under_way_finish(origin, spawn):
    process, edge = await spawn(1)
    origin.gate.clear()
    async with edge.connect() as idle:
        asking = edge.begin()
        await origin.has_seen(1)
        process.terminate()
        assert await idle.reader.read() == b""
    origin.gate.set()
    assert (await asking).body == b"body"
    assert (await asyncio.to_thread(process.wait), process.stderr.read()) == (0, b"")


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
async def test_workers_die_with_their_parent(spawn, how):
    process, _ = await spawn(2)
    children = psutil.Process(process.pid).children(recursive=True)
    assert len(children) >= 2
    process.send_signal(how)
    await until(lambda: all(map(gone, children)))
    assert process.stderr.read() == b""


async def test_a_dead_worker_ends_the_edge_by_name(open_edge):
    before = set(psutil.Process().children())
    with pytest.raises(RunError, match=r"edge worker \d \(pid \d+\) was killed by signal 9"):
        async with open_edge(workers=2) as edge:
            workers = [
                p for p in set(psutil.Process().children()) - before if "spawn_main" in str(p.cmdline())
            ]
            workers[0].kill()
            await edge.failure
    assert all(map(gone, workers))


async def test_the_token_guards_all_but_health(start_edge):
    edge = await start_edge(token="secret")
    assert json.loads((await edge.admin("/healthz")).body) == {"status": "ok", "redis": True, "workers": 1}
    for target, method in (("/metrics", "GET"), ("/learnt", "GET"), ("/purge?url=/", "POST")):
        given = {}, {"Authorization": "Bearer wr\xf6ng"}, {"Authorization": "Bearer secret"}
        assert [(await edge.admin(target, fields, method)).status for fields in given] == [401, 401, 200]


async def test_a_web_page_cannot_purge(edge):
    assert (await edge.admin("/purge?prefix=/", {"Origin": "http://page.test"}, "POST")).status == 403


def test_an_admin_port_off_loopback_needs_a_token():
    settings = EdgeSettings(upstream="http://origin", redis="redis://redis")
    with socket.socket() as everywhere:  # unbound, so its address is 0.0.0.0 and nothing can reach it
        require_token(everywhere, settings.model_copy(update={"token": "secret"}).token)
        with pytest.raises(InputError, match="token"):
            require_token(everywhere, settings.token)


@pytest.mark.parametrize(
    "query", ["", "url=", "url=a", "url=/a&prefix=/", "url=/a&url=/b", "uri=/", "url=/a%0Ab"]
)
async def test_a_bad_purge_is_a_400_and_purges_nothing(edge, query):
    assert (await edge.admin("/purge?" + query, method="POST")).status == 400
    assert await edge.metric("purges_total") == 0


async def test_metrics_have_closed_labels_and_sub_millisecond_buckets(edge):
    def series(text):
        return [line.rpartition(b" ")[0] for line in text.splitlines()]

    before = (await edge.admin("/metrics")).body
    for number in range(20):
        await edge.get(f"/{number % 15}")
    after = (await edge.admin("/metrics")).body
    assert series(after) == series(before) and b'le="0.0001"' in after
    assert [await edge.metric("requests_total", outcome) for outcome in ("miss", "hit")] == [15, 5]


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
async def test_promtool_accepts_the_metrics(edge):
    text = (await edge.admin("/metrics")).body
    checked = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True)
    assert (checked.returncode, checked.stderr) == (0, b"")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("upstream", "ftp://origin:80"),
        ("upstream", "http://origin/app"),
        ("name", "a b"),
        ("idle_timeout", "nan"),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        EdgeSettings(**{"upstream": "http://origin", "redis": "redis://redis", name: value})
