"""Redis as people run it: short of memory, failing over, and behind an ACL."""

import asyncio
import contextlib
import re

import pytest
from redis.asyncio import Redis
from redis.exceptions import OutOfMemoryError

from tests.conftest import ROOT, RealRedis
from tests.proxy.stage import FRESH, response, until

FLUSH = {"url": "/flushes-the-writes"}
NEWS = {**FRESH, "Surrogate-Key": "news"}


@pytest.mark.parametrize("what", [{"url": "/"}, {"tag": "news", "soft": 1}], ids=str)
@pytest.mark.parametrize("evicted", ["spaces", "log", "purges", "entries", "keys", "stored"])
async def test_a_purge_holds_whichever_key_was_evicted(origin, open_edge, redis, evicted, what):
    origin.script = response(b"old", NEWS)
    async with open_edge(name="stopped") as stopped:
        await stopped.get()
    async with open_edge(memory_bytes=0) as edge:
        await edge.get()
        await edge.purge(**FLUSH)
        await redis.delete(*await redis.keys(f"*:{evicted}"))
        origin.script = response(b"new", NEWS)
        assert (await edge.purge(**what)).status == 200
        async with open_edge(name="stopped") as stopped:
            assert (await edge.get()).body == (await stopped.get()).body == b"new"


async def test_no_purged_body_comes_back_from_a_server_that_evicts(origin, start_edge, redis):
    edge = await start_edge(memory_bytes=0)
    await redis.config_set("maxmemory-policy", "allkeys-random")
    await redis.config_set("maxmemory", (await redis.info())["used_memory"] + 1_000_000)
    for number in range(300):
        origin.script = response(b"%d" % number)
        assert (await edge.purge(url="/")).status == 200
        assert (await edge.get()).body == b"%d" % number
        await edge.purge(**FLUSH)
        await redis.set(f"theirs:{number}", bytes(100_000))
    assert (await redis.info())["evicted_keys"] > 300


async def fill(redis):
    await redis.config_set("maxmemory", (await redis.info())["used_memory"] - 400_000)


async def test_a_full_server_takes_purges_and_a_new_edge(origin, start_edge, redis, caplog):
    await redis.setrange("theirs", 1_999_999, "x")  # sent whole, it would leave a buffer that is freed later
    edge = await start_edge()
    await edge.get()
    await fill(redis)
    other = await start_edge(name="other")
    assert (await other.purge(url="/")).status == 200
    await edge.reaches("occupancy", 0)
    assert (await edge.get()).note == "fwd=uri-miss"
    await edge.purge(**FLUSH)
    assert (await edge.metric("redis_errors_total"), await edge.metric("redis_bytes")) == (0, 0)
    with pytest.raises(OutOfMemoryError):
        await redis.set("one more", 1)
    assert await redis.strlen("theirs") == 2_000_000 and "is full" in caplog.text


async def test_on_a_full_server_the_edge_frees_its_oldest_entries(origin, start_edge, redis):
    edge = await start_edge(memory_bytes=0, redis_timeout=0.2)
    origin.script = response(bytes(100_000))
    for number in range(40):
        await edge.get(f"/{number}")
        await edge.purge(**FLUSH)
    await fill(redis)

    async def has_room():
        with contextlib.suppress(OutOfMemoryError):
            return await redis.set("theirs", 1)

    await until(has_room)
    assert [(await edge.get(target)).note for target in ("/39", "/0")] == [
        "hit; detail=redis",
        "fwd=uri-miss",
    ]


class Endpoint:
    """An address that leads to the primary. A failover moves it, and leaves open connections as they are."""

    def __init__(self, port):
        self.leads_to, self._relays = port, []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._relay, "127.0.0.1", 0)
        self.url = f"redis://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        await asyncio.gather(*self._relays)

    async def _relay(self, reader, writer):
        async def copy(source, sink):
            with contextlib.closing(sink), contextlib.suppress(OSError):
                while data := await source.read(65536):
                    sink.write(data)

        self._relays.append(asyncio.current_task())
        its_reader, its_writer = await asyncio.open_connection("127.0.0.1", self.leads_to)
        await asyncio.gather(copy(reader, its_writer), copy(its_reader, writer))


@pytest.fixture
async def replica(redis_server, redis, tmp_path):
    await redis.config_set("repl-diskless-sync-delay", 0)
    (tmp_path / "replica").mkdir()
    server = RealRedis(tmp_path / "replica", "--replicaof", "127.0.0.1", str(redis_server.port))
    server.start()
    try:
        async with Redis.from_url(server.url) as client:
            yield server.port, client
    finally:
        server.stop()


@pytest.mark.parametrize(
    "lost", [0, 1, 2], ids=["in step", "a purge is lost", "and its number is used again"]
)
async def test_after_a_failover_the_edge_finds_the_new_primary(
    origin, open_edge, redis_server, redis, replica, lost
):
    port, promoted = replica
    origin.script = response(b"old")
    async with open_edge(name="stopped") as stopped:
        await stopped.get()
    async with Endpoint(redis_server.port) as endpoint, open_edge(redis=endpoint.url) as edge:
        await edge.get("/kept")
        await edge.purge(**FLUSH)
        await until(lambda: promoted.xlen("freshcdn:v1:purges"))
        await promoted.replicaof("NO", "ONE")
        origin.script = response(b"new")
        if lost:
            async with open_edge(name="another") as another:
                await another.purge(url="/")
            await edge.reaches("purges_total", 2)
        if lost == 2:
            async with open_edge(name="another", redis=f"redis://127.0.0.1:{port}") as another:
                await another.purge(url="/unrelated")
        endpoint.leads_to = port
        await redis.replicaof("127.0.0.1", port)

        async def is_back():
            return await edge.metric("redis_errors_total") and (await edge.purge(**FLUSH)).status == 200

        await until(is_back)
        assert (await edge.get("/kept")).body == (b"new" if lost else b"old")
        async with open_edge(name="stopped", redis=endpoint.url) as stopped:
            assert (await stopped.get()).body == (b"new" if lost else b"old")


@pytest.mark.parametrize("option", ["protocol=3", "decode_responses=true"])
async def test_an_applications_url_serves_the_edge_too(start_edge, redis_server, option):
    edge, other = [await start_edge(redis=f"{redis_server.url}/1?{option}") for _ in range(2)]
    await edge.get()
    await edge.purge(**FLUSH)
    assert (await other.get()).note == "hit; detail=redis"
    await edge.purge(url="/")
    await other.reaches("occupancy", 0)
    assert not other.failure.done() and await other.metric("redis_errors_total") == 0


def documented_acl():
    (block,) = re.findall(
        r"^ACL SETUSER.*?(?=```)", (ROOT / "docs" / "reference" / "redis.md").read_text(), re.M | re.S
    )
    return block.split()


async def test_the_documented_acl_is_enough(origin, open_edge, redis, redis_server):
    await redis.set("theirs", "kept")
    await redis.execute_command(*documented_acl())
    url = f"redis://freshcdn:PASSWORD@127.0.0.1:{redis_server.port}/2"
    origin.script = response(bytes(1000), NEWS)
    async with open_edge(redis=url, workers=2, redis_bytes=5000) as edge:
        for what in ({"tag": "news", "soft": 1}, {"tag": "news", "refetch": 1}, {"prefix": "/"}):
            for number in range(8):
                await edge.get(f"/{number}")
            assert (await edge.purge(**what)).status == 200
        assert await edge.metric("redis_errors_total") == 0
    assert (await redis.acl_log(), await redis.get("theirs")) == ([], b"kept")


def test_the_documented_acl_has_every_command_of_the_script():
    script = "".join(file.read_text() for file in (ROOT / "proxy" / "store").rglob("*.lua"))
    assert {f"+{name.lower()}" for name in re.findall(r"redis\.p?call\('(\w+)'", script)} <= set(
        documented_acl()
    )
