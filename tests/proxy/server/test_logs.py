"""The access log, the lines about failures, and the signals that an operator sends."""

import asyncio
import contextlib
import json
import signal
import sys
import time
from datetime import datetime

import pytest

from freshcdn import InputError
from tests.conftest import free_port
from tests.proxy.stage import FRESH, Edge, request, response, until

MODIFIED = "Mon, 01 Jan 2024 00:00:00 GMT"


def read(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


async def test_each_request_has_a_line_with_its_outcome_and_validators(origin, open_edge, tmp_path):
    origin.script = response(fields={**FRESH, "etag": '"a\\b"', "Last-Modified": MODIFIED})
    began, target = time.time(), '/a?q="\\'
    async with open_edge(access_log=str(tmp_path / "log"), trusted_proxies="127.0.0.1") as edge:
        for fields in ({}, {}, {"Range": "bytes=0-0"}, {"If-None-Match": "*"}):
            await edge.get(target, {"X-Forwarded-For": "198.51.100.1, 192.0.2.1", **fields})
        await edge.send(b"GET /refused HTTP/1.1\r\n\r\n")
        origin.script = None
        await edge.get("/broken", method="POST")
    lines = read(tmp_path / "log")
    assert [(line["outcome"], line["status"], line["bytes"]) for line in lines[:4]] == [
        ("miss", 200, 4),
        ("hit", 200, 4),
        ("hit", 206, 1),
        ("hit", 304, 0),
    ]
    for line in lines[:4]:
        assert (line["freshcdn_log"], line["client"], line["method"]) == (1, "192.0.2.1", "GET")
        assert (line["host"], line["url"]) == ("edge", target)
        assert (line["etag"], line["last_modified"]) == ('"a\\b"', MODIFIED)
        assert began <= datetime.fromisoformat(line["time"]).timestamp() + line["duration"] <= time.time()
    assert [(line["outcome"], line["status"], line["url"], line["etag"]) for line in lines[4:]] == [
        ("refused", 400, "/refused", None),
        ("error", 502, "/broken", None),
    ]


async def test_a_client_that_got_no_answer_is_logged_as_499(origin, open_edge, tmp_path):
    origin.gate.clear()
    async with (
        contextlib.AsyncExitStack() as clients,
        open_edge(access_log=str(tmp_path / "log"), shutdown_grace=0) as edge,
    ):
        (await clients.enter_async_context(edge.connect())).writer.write(request())
        await origin.has_seen(1)
    assert [line["status"] for line in read(tmp_path / "log")] == [499]


async def test_a_log_that_cannot_be_opened_is_named(start_edge, tmp_path):
    with pytest.raises(InputError, match=r"access_log: cannot write to .*missing"):
        await start_edge(access_log=str(tmp_path / "missing" / "log"))


async def test_each_upstream_failure_has_one_line_with_its_cause(origin, start_edge, caplog):
    async def cut_off():
        yield response(b"0123456789")[:-5]
        yield None

    edge = await start_edge(upstream_timeout=0.3)
    origin.script = lambda asked: cut_off()
    await asyncio.gather(edge.get("/cut?token=secret"), return_exceptions=True)
    origin.gate.clear()
    await edge.get("/silent")
    await origin.stop()
    await edge.get("/down")
    assert [line.split(" (")[0] for line in caplog.messages] == [
        "GET /cut failed: the upstream's response was cut off or malformed",
        "GET /silent failed: the upstream did not answer in time",
        "GET /down failed: the upstream cannot be reached",
    ]


@pytest.mark.parametrize("workers", [1, 2])
async def test_sighup_reopens_the_log_and_sigterm_gives_a_grace(origin, redis_server, tmp_path, workers):
    log, edge = tmp_path / "log", Edge([free_port()], free_port())
    command = f"-m freshcdn edge --upstream {origin.url} --redis {redis_server.url} --workers {workers}"
    command += f" --listen 127.0.0.1:{edge.ports[0]} --admin 127.0.0.1:{edge.admin_port}"
    command += " --keep-host --set shutdown_grace=60 --access-log"
    process = await asyncio.create_subprocess_exec(
        sys.executable, *command.split(), log, stderr=asyncio.subprocess.PIPE
    )

    async def refuses():
        try:
            await edge.get("/after")
        except ConnectionRefusedError:
            return True
        except (OSError, EOFError):
            return False

    try:
        assert b"Edge on" in await process.stderr.readline()
        await asyncio.gather(*(edge.get("/after") for _ in range(100)))
        origin.gate.clear()
        slow = edge.begin("/slow", method="POST")
        await until(lambda: origin.seen[-1].target == "/slow")
        log.rename(tmp_path / "old")
        process.send_signal(signal.SIGHUP)
        await until(log.exists)
        process.terminate()
        await until(refuses)
        await asyncio.sleep(2.2 if workers == 1 else 0)  # beyond the default grace
        origin.gate.set()
        assert ((await slow).body, await process.wait()) == (b"body", 0)
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
    assert len(read(tmp_path / "old")) >= 100 and origin.seen[0]["Host"] == "edge"
    assert "/slow" in [line["url"] for line in read(log)]
