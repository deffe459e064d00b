"""Real nginx, real Varnish and our edge load the written files, on a wall clock that the test sets."""

import asyncio
import contextlib
import os
import time
from collections import Counter

import numpy as np
import pytest

import freshcdn
from benchmarks.support import advice_sites as sites
from freshcdn._proxy.http.privacy import CREDENTIALS
from freshcdn._proxy.routes import Rule
from freshcdn.advice.configuration.files import configurations
from freshcdn.advice.sample import START
from tests.commands import FRESHCDN, running
from tests.conftest import free_port, listening, program
from tests.proxy.stage import Client, Origin, lines, request, response, until

CACHES = ["nginx", "varnish", "edge"]


class Clock:
    """Stands still between two calls of `set`, for the processes that get its `env`."""

    def __init__(self, path, faketime):
        self._path, self.now = path, None
        self.set(0)
        self.env = faketime(
            "libfaketimeMT", FAKETIME_TIMESTAMP_FILE=str(path), FAKETIME_NO_CACHE="1", TZ="UTC"
        )

    def set(self, seconds):
        if seconds != self.now:
            self.now, text = seconds, time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(START + seconds))
            descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT)  # never empty, as truncating would be
            os.write(descriptor, text.encode())
            os.close(descriptor)


@pytest.fixture
def clock(tmp_path, faketime):
    return Clock(tmp_path / "clock", faketime)


@pytest.fixture
async def origin():
    server = Origin()
    await server.start()
    yield server
    await server.stop()


@pytest.fixture(params=CACHES)
def cache(request, tmp_path, clock, origin, redis_server):
    """Starts the cache on the given files, with only the addresses that they ask for changed."""
    port = free_port()

    def written(name, files):
        (tmp_path / name).write_text(files[name].replace(":8080;", f":{port};"))
        for old in (":8000;", '"8000";'):
            text = (tmp_path / name).read_text().replace(old, old.replace("8000", str(origin.port)))
            (tmp_path / name).write_text(text)
        return tmp_path / name

    def nginx(files):
        folders = "".join(
            f"{name}_temp_path {name};" for name in ["client_body", "fastcgi", "proxy", "scgi", "uwsgi"]
        )
        (tmp_path / "main.conf").write_text(
            "".join(f"env {name};" for name in clock.env if "FAKE" in name)
            + f"daemon off; master_process off; pid pid; events {{}} http {{ {folders} access_log off; "
            f"keepalive_requests 1000000; include {written('nginx.conf', files)}; }}"
        )
        return [program("nginx"), "-p", tmp_path, "-e", "stderr", "-c", tmp_path / "main.conf"]

    def varnish(files):
        # Its timeouts go by the wall clock, which leaps here.
        patient = [f"-p{name}=1000000" for name in ("timeout_idle", "backend_idle_timeout", "clock_step")]
        options = ["-F", "-n", tmp_path / "varnish", "-j", "none", "-a", f"127.0.0.1:{port}", *patient]
        return [program("varnishd"), *options, "-f", written("varnish.vcl", files)]

    def edge(files):
        options = ["--upstream", origin.url, "--listen", f"127.0.0.1:{port}", "--redis", redis_server.url]
        options += ["--admin", f"127.0.0.1:{free_port()}", "--rules", written("rules.json", files)]
        return [*FRESHCDN, "edge", *options]

    @contextlib.asynccontextmanager
    async def started(files):
        command = {"nginx": nginx, "varnish": varnish, "edge": edge}[request.param](files)
        with running(command, env=clock.env) as process:
            await until(lambda: listening(port) or process.poll() is not None)
            assert process.poll() is None, process.stdout.read()
            async with Client(port) as client:
                client.another = lambda: Client(port)
                yield client

    return started


async def test_a_later_day_costs_what_was_predicted_and_keeps_the_target(cache, clock, origin, tmp_path):
    """The margins are those that the advice promises: 10% in origin requests, and 1.25 × the target."""
    site, target = sites.made_up("small", seed=1, reads=24_000), 0.03
    log, changes = site.write(tmp_path)
    advice = freshcdn.advise(log, changes=changes, stale=target, out=tmp_path / "advice")
    assert not advice.warnings
    versions, counts = np.zeros(len(site.urls), int), Counter()
    number = {url: at for at, url in enumerate(site.urls)}
    origin.script = lambda asked: response(b"%d" % versions[number[asked.target]], {})
    # Half a day fills the cache, as the earlier part of the log did for the prediction.
    reads, applied = sites.between(site.reads, site.seconds - sites.DAY / 2, site.seconds + sites.DAY), 0
    async with cache({path.name: path.read_text() for path in advice.folder.iterdir()}) as client:
        for now, url in zip(reads.time.tolist(), reads.url.tolist(), strict=True):
            due = np.searchsorted(site.changes.time, now, side="right")
            np.add.at(versions, site.changes.url[applied:due], 1)
            applied, fetched = due, len(origin.seen)
            clock.set(now)
            served = int((await client.send(request(site.urls[url]))).body)
            if now >= site.seconds:
                counts.update(reads=1, fetches=len(origin.seen) - fetched, stale=int(served < versions[url]))
    assert counts["fetches"] == pytest.approx(
        advice.to_dict()["totals"]["advice"]["origin_requests"], rel=0.1
    )
    assert 0 < counts["stale"] / counts["reads"] <= 1.25 * target
    # The clock is exact, so nothing excuses any difference from an ideal cache.
    assert (
        len(origin.seen)
        == sites.play(reads, site.changes, sites.lifetimes_of(site.urls, advice.rules))[0].sum()
    )


def files_for(lifetimes):
    rules = [Rule(match=match, max_age=seconds).model_dump() for match, seconds in lifetimes.items()]
    return configurations({"rules": rules, "target": 0.01, "promised": True})


async def fetches_for(client, origin, *requests):
    before = len(origin.seen)
    for each in requests:
        await client.send(each)
    return len(origin.seen) - before


async def test_punctuation_in_a_route_stays_text(cache, origin):
    paths = [
        '/a"b',
        "/a'b",
        "/$host",
        "/a;b",
        "/a{b}",
        '/"};{"',
        "/a.b+(c)|[d]",
        "/a?b=c&d",
        "/a%2Fb",
        "/caf%C3%A9",
    ]
    routes = [path.replace("%C3%A9", "é") + "/*" for path in paths]
    origin.script = response(fields={})
    async with cache(files_for(dict.fromkeys(routes, 60) | {"*": 0})) as client:
        for path in paths:
            assert await fetches_for(client, origin, *[request(path + "/1")] * 2) == 1, path
        for other in ("/edge/1", "/ab/1", "/aXb+(c)|[d]/1", "/a/b/1", "/a/1"):
            assert await fetches_for(client, origin, *[request(other)] * 2) == 2, other


async def test_nothing_private_is_stored_and_no_error(cache, origin):
    answers = [{"Cache-Control": word} for word in ("private", "no-store", "no-cache", "private, max-age=60")]
    for words in ("no-store", "private", "no-cache", "max-age=0"):
        answers += [{"CDN-Cache-Control": words}, {"CDN-Cache-Control": words, "Cache-Control": "max-age=60"}]
    answers = [response(fields=fields) for fields in (*answers, {"Set-Cookie": "session=1"})]
    async with cache(files_for({"*": 60})) as client:
        for number, origin.script in enumerate([*answers, response(fields={}, status=404)]):
            assert await fetches_for(client, origin, *[request(f"/{number}")] * 2) == 2, origin.script
        origin.script = response(fields={})
        for name in (name.decode().title() for name in CREDENTIALS):
            user, guest = request(f"/{name}", {name: "a=1"}), request(f"/{name}")
            assert await fetches_for(client, origin, user, guest, guest, user) == 3, name


@pytest.mark.parametrize("seconds", [1, 5])
async def test_a_copy_lasts_exactly_its_lifetime(cache, clock, origin, seconds):
    origin.script = response(fields={})
    async with cache(files_for({"*": seconds})) as client:
        for now, fetches in ((0, 1), (seconds - 1, 0), (seconds, 1)):
            clock.set(now)
            assert await fetches_for(client, origin, request()) == fetches, now


async def test_the_origins_own_lifetime_wins(cache, clock, origin):
    async with cache(files_for({"*": 60})) as client:
        for name, seconds, later, fetches in (
            ("Cache-Control", 5, 30, 1),
            ("Cache-Control", 600, 300, 0),
            ("CDN-Cache-Control", 59, 59, 1),
            ("CDN-Cache-Control", 60, 30, 0),
        ):
            origin.script, asked = response(fields={name: f"max-age={seconds}"}), request(f"/{seconds}")
            await client.send(asked)
            clock.set(clock.now + later)
            assert await fetches_for(client, origin, asked) == fetches, (name, seconds)


async def test_a_crowd_causes_one_fetch_when_the_copy_is_missing_or_expired(cache, clock, origin):
    origin.script = response(fields={})
    async with cache(files_for({"*": 60})) as client, contextlib.AsyncExitStack() as stack:
        crowd = [await stack.enter_async_context(client.another()) for _ in range(8)]
        for fetched in (0, 1):
            origin.gate.clear()
            for each in crowd:
                each.writer.write(request("/crowd"))
            await until(lambda: sum(asked.target == "/crowd" for asked in origin.seen) > fetched)  # noqa: B023
            # A barrier: a request that was sent after theirs has reached the origin.
            client.writer.write(request("/barrier", {"Cookie": "a=1"}))
            await until(lambda: sum(asked.target == "/barrier" for asked in origin.seen) > fetched)  # noqa: B023
            origin.gate.set()
            answers = await asyncio.gather(*(each.read() for each in (client, *crowd)))
            assert {answer.body for answer in answers} == {b"body"}
            assert sum(asked.target == "/crowd" for asked in origin.seen) == fetched + 1
            clock.set(61)


async def test_a_websocket_passes_even_where_its_url_is_stored(cache, origin):
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket"}

    def script(asked):
        if asked["Upgrade"] == "websocket" and asked["Connection"].lower() == "upgrade":
            return b"HTTP/1.1 101 Switching Protocols\r\n%b\r\n" % lines(upgrade)
        return b"pong" if asked.head == b"a ping frame\r\n\r\n" else response(fields={})

    origin.script = script
    async with cache(files_for({"*": 60})) as client:
        await client.send(request("/live"))
        client.writer.write(request("/live", upgrade | {"Sec-WebSocket-Version": "13"}))
        assert (await client.head()).status == 101
        client.writer.write(b"a ping frame\r\n\r\n")
        assert await client.reader.readexactly(4) == b"pong"
