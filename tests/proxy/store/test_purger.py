"""What a purge covers and counts, whichever API it came through, and the copies that an answer supersedes."""

import contextlib
import json
from time import time

import pytest

from freshcdn._proxy.admin.purging import Purger, by_host, by_prefix, by_url
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.server.worker import run_worker
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.keys import Purge
from freshcdn._proxy.tasks import Tasks
from tests.proxy.stage import FRESH, request, response, until
from tests.proxy.store.test_purge_kinds import held


def entry(order, body=b"body"):
    return Entry(200, b"OK", Fields([]), body, time(), 600, order)


async def purged(edge, **what):
    return json.loads((await edge.purge(**what)).body)


@pytest.fixture
async def start_worker(redis_server):
    async with contextlib.AsyncExitStack() as stack:

        async def started(**given):
            settings = EdgeSettings(upstream="http://127.0.0.1:1", redis=redis_server.url, **given)
            return await stack.enter_async_context(run_worker(settings, [], Tasks(), None))

        yield started


@pytest.mark.parametrize("given", ["/café x", "/caf%C3%A9%20x", "https://shop.example/caf%c3%a9 x#top"])
async def test_a_url_is_purged_however_clients_spell_it(edge, given):
    spellings = "/caf%C3%A9%20x", "/caf%c3%a9%20x"
    for target in (*spellings, "/cafe"):
        await edge.get(target)
    assert (await purged(edge, url=given))["copies"] == 2
    assert await held(edge, *spellings, "/cafe") == [False, False, True]


async def test_a_star_is_no_wildcard_and_gets_a_hint(edge):
    for target in ("/img/a", "/img/*"):
        await edge.get(target)
    assert "hint" not in await purged(edge, url="/img/*")
    assert "prefix=/img/" in (await purged(edge, url="/img/*"))["hint"]
    assert await held(edge, "/img/a") == [True]


async def test_a_copy_counts_once_in_however_many_places_it_is(origin, start_edge):
    origin.script = response(fields={**FRESH, "Vary": "X-Kind"})
    edge = await start_edge(workers=2)
    for kind in "ab" * 10:
        await edge.get("/a", {"X-Kind": kind})
    assert [(await purged(edge, prefix="/"))["copies"] for _ in range(2)] == [2, 0]


async def test_a_delayed_purge_waits_but_outlasts_no_edge(open_edge):
    async with open_edge(purge_delay=3600) as edge:
        await edge.get("/a")
        answer = await edge.purge(url="/a")
        assert (answer.status, json.loads(answer.body)["delay"], await held(edge, "/a")) == (
            202,
            3600,
            [True],
        )
    async with open_edge(purge_delay=0.05) as edge:
        assert await held(edge, "/a") == [False]
        await edge.get("/a")
        await edge.purge(url="/a")
        await edge.reaches("purges_total", 1)
        assert await held(edge, "/a") == [False]


KEYS = b"/a\n@one", b"/a\n@one\nvariant", b"/a\n@one:8080", b"/a\n@one o=x", b"/a\n@one.two", b"/b\n@one"


@pytest.mark.parametrize(
    ("purge", "gone"),
    [
        (by_url("/a"), [0, 1, 2, 3, 4]),
        (by_url("/a", "ONE"), [0, 1, 2, 3]),
        (by_prefix("/", "one:8080"), [2]),
        (by_host("one"), [0, 1, 2, 3, 5]),
        (Purge(b"/a", key=KEYS[0]), [0, 1]),
    ],
)
async def test_memory_and_redis_agree_on_hosts_and_keys(start_worker, purge, gone):
    worker, other = await start_worker(), await start_worker()
    stores = worker.context.store, other.context.store
    for store in stores:
        for key in KEYS:
            store.put(key, entry(0))
        await store.redis.flush()
    receipt = await Purger(worker.context.settings, [worker]).purge([purge])
    await stores[1].redis.hear_purges()
    kept = [key for place, key in enumerate(KEYS) if place not in gone]
    assert receipt.copies == len(gone)
    assert [sorted(store.memory.entries) for store in stores] == [sorted(kept)] * 2
    assert [key for key in KEYS if await stores[0].redis.read(key)] == kept


async def test_a_superseded_copy_goes_from_every_worker_of_this_edge_alone(start_worker):
    ours, sibling, stranger = [(await start_worker(name=name)).context.store for name in "aab"]
    for store in (ours, sibling, stranger):
        store.put(b"/a", entry(1))
        store.put(b"/b", entry(1))
        await store.redis.flush()
    with sibling.watch(b"/b") as under_way:
        ours.replace(b"/a", entry(2, b"new"))
        ours.withdraw(b"/b", 2)
        await until(lambda: not sibling.memory.entries)
        assert [sibling.admits(b"/b", entry(order), under_way) for order in (1, 3)] == [False, True]
    await ours.redis.flush()
    await stranger.redis.hear_purges()
    assert ((await sibling.redis.read(b"/a")).body, await sibling.redis.read(b"/b")) == (b"new", None)
    assert len(stranger.memory.entries) == 2 and await stranger.redis.read(b"/b")


@pytest.mark.parametrize(("like", "method"), [("standard", "POST"), ("fastly", "PURGE")])
async def test_a_clients_purge_is_on_every_worker_once_it_is_answered(
    origin, start_edge, redis_server, like, method
):
    edge = await start_edge(workers=2, like=like)
    redis_server.stop()  # so that only the parent can carry the news
    async with contextlib.AsyncExitStack() as stack:
        clients = []
        while (
            len({row["worker"] for row in json.loads((await edge.admin("/requests")).body)["requests"]}) < 2
        ):
            clients.append(await stack.enter_async_context(edge.connect()))
            await clients[-1].send(request())
        origin.script = response(b"new")
        await edge.get(method=method)
        assert {(await client.send(request())).body for client in clients} == {b"new"}


async def test_a_flood_of_reloads_takes_no_other_copy_with_it(start_worker):
    ours, sibling = [(await start_worker()).context.store for _ in range(2)]
    for key in (b"/kept", b"/1499\nvariant"):
        sibling.put(key, entry(1))
    await sibling.redis.flush()
    for number in range(1500):
        ours.withdraw(b"/%d" % number, 2)
    assert await ours.redis.read(b"/1499\nvariant") is None
    await until(lambda: len(sibling.memory.entries) < 2)
    assert list(sibling.memory.entries) == [b"/kept"] and await ours.redis.read(b"/kept")
