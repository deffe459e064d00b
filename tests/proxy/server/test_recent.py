"""Why each request went as it did: /requests, the access log, the console's data and the terminal."""

import asyncio
import json
import os
import pty
import sys

from freshcdn._proxy.server.terminal import line
from tests.conftest import free_port
from tests.proxy.stage import FRESH, Edge, request, response, until

FIELDS = {
    "/page": FRESH,
    "/account": {"Cache-Control": "private"},
    "/login": {**FRESH, "Set-Cookie": "sid=secret"},
}


async def json_at(edge, target):
    return json.loads((await edge.admin(target)).body)


async def console_state(edge, query=""):
    answer = await Edge([edge.admin_port], 0).send(
        request("/console/state" + query).replace(b"Host: edge", b"Host: localhost")
    )
    return json.loads(answer.body)


async def test_the_log_and_the_recent_requests_give_the_same_reasons(origin, open_edge, tmp_path):
    origin.script = lambda asked: response(fields=FIELDS[asked.target])
    async with open_edge(access_log=str(tmp_path / "log"), redis=None) as edge:
        for target in ("/page", *FIELDS):
            await edge.get(target)
        await edge.send(b"GET /refused HTTP/1.1\r\n\r\n")
        recent = (await json_at(edge, "/requests"))["requests"]
        assert (await json_at(edge, f"/requests?since={recent[2]['time']}&limit=1"))["requests"] == recent[4:]
    text = (tmp_path / "log").read_text()
    logged = [json.loads(each) for each in text.splitlines()]
    for rows in (recent, logged):
        assert [(row["url"], row["outcome"], row["reason"], row["stored"]) for row in rows] == [
            ("/page", "miss", "stated-lifetime", True),
            ("/page", "hit", "fresh", True),
            ("/account", "pass", "private", False),
            ("/login", "pass", "set-cookie", False),
            ("/refused", "refused", "refused", False),
        ]
        assert 500 < rows[1]["ttl"] <= 600 and rows[2]["ttl"] is None and "sid" in rows[3]["why"]
    assert [row["number"] for row in recent] == [1, 2, 3, 4, 5]
    assert logged[0]["cache_control"] == "max-age=600" and "secret" not in text + str(recent)


async def test_a_stream_is_listed_as_soon_as_its_client_has_the_head(origin, start_edge):
    async def events():
        yield b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n"
        await asyncio.Event().wait()

    origin.script = lambda asked: events()
    edge = await start_edge(redis=None)
    async with edge.connect() as client:
        client.writer.write(request("/events"))
        await client.head()
        assert [row["url"] for row in (await json_at(edge, "/requests"))["requests"]] == ["/events"]


async def test_the_console_has_every_workers_requests_and_each_copy_once(start_edge):
    edge = await start_edge(workers=2)
    targets = ["/a", "/b"] * 10
    for target in targets:
        await edge.get(target)
    state = await console_state(edge)
    assert [row["url"] for row in state["requests"]] == targets[::-1]
    assert sorted(row["url"] for row in state["stored"]) == ["/a", "/b"]
    assert sum(state["outcomes"].values()) == len(targets)
    filtered = await console_state(edge, "?filter=b")
    assert {row["url"] for row in filtered["requests"] + filtered["stored"]} == {"/b"}
    assert b"Recent requests" in (await edge.admin("/")).body


def test_a_terminals_line_has_no_control_character_and_no_credential():
    row = {"time": 0, "outcome": "pass", "status": 200, "method": "GET", "stored": False, "reason": "private"}
    shown = line({**row, "url": "/a\x9b?token=secret&b=1", "why": "it\x1b[2J"})
    assert shown.endswith("200 GET /a??token=…&b=1  it?[2J\n")


async def test_on_a_terminal_the_command_names_the_unsafe_defaults_and_each_request(origin):
    edge, (ours, theirs), printed = Edge([free_port()], free_port()), pty.openpty(), bytearray()
    command = f"-m freshcdn edge --upstream 127.0.0.1:{origin.port} --like cloudflare"
    command += f" --listen 127.0.0.1:{edge.ports[0]} --admin 127.0.0.1:{edge.admin_port}"
    process = await asyncio.create_subprocess_exec(sys.executable, *command.split(), stderr=theirs)
    loop = asyncio.get_running_loop()
    loop.add_reader(ours, lambda: printed.extend(os.read(ours, 4096)))
    try:
        await until(lambda: b"unsafe defaults" in printed and b"Vary" in printed)
        await edge.get("/index.html")
        await until(lambda: b"200 GET /index.html" in printed and b"list of extensions" in printed)
    finally:
        process.terminate()
        await process.wait()
        loop.remove_reader(ours)
        os.close(ours)
        os.close(theirs)
