"""Purges by tag, soft purges, and purge-and-refetch."""

import asyncio
import json

import pytest

from freshcdn._proxy.store import tiers
from freshcdn._proxy.store.refetch import AT_ONCE
from tests.proxy.stage import FRESH, response, until

NEWS = {**FRESH, "Surrogate-Key": "news", "ETag": '"one"'}
FLUSH = {"url": "/flushes-the-writes"}


async def held(edge, *asks):
    """Which of these the edge has a fresh copy of, in either tier."""
    asks = [ask if isinstance(ask, tuple) else (ask, {}) for ask in asks]
    only = {"Cache-Control": "only-if-cached"}
    return [(await edge.get(target, fields | only)).status == 200 for target, fields in asks]


@pytest.mark.parametrize("memory_bytes", [0, 2**20], ids=["from Redis", "from memory"])
async def test_a_tag_takes_what_has_it_and_nothing_else(origin, start_edge, memory_bytes):
    tags = {
        "/spaces": [("Surrogate-Key", "a news  b")],
        "/commas": [("cache-tag", "a,News, b")],
        "/two-lines": [("Surrogate-Key", "a"), ("Surrogate-Key", "news")],
        "/odd": [("Cache-Tag", "50%[x]")],
        "/longer": [("Surrogate-Key", "newsletter old-news"), ("X-Cache-Tag", "news")],
        "/none": [],
    }
    origin.script = lambda asked: response(fields=[*FRESH.items(), *tags[asked.target]])
    edge, other = await start_edge(memory_bytes=memory_bytes), await start_edge(name="other")
    for target in tags:
        await edge.get(target)
        await edge.purge(**FLUSH)
    answer = await other.admin("/purge?tag=NEWS&tag=50%25%5Bx%5D,unused", method="POST")
    assert json.loads(answer.body) == {"tag": ["news", "50%[x]", "unused"], "delivered": True, "copies": 0}
    await edge.reaches("purges_total", len(tags) + 3)
    assert await held(edge, *tags) == [False] * 4 + [True] * 2


async def test_a_new_response_has_only_its_new_tags_and_its_index_goes_with_it(origin, start_edge, redis):
    edge = await start_edge(memory_bytes=0)
    for tag in ("old", "new"):
        origin.script = response(fields={**FRESH, "Surrogate-Key": tag})
        await edge.get("/", {"Cache-Control": "no-cache"})
        await edge.purge(**FLUSH)
    await edge.purge(tag="old")
    assert await held(edge, "/") == [True]
    origin.script = response()
    await edge.get("/untagged")
    await edge.purge(tag="new")
    (keys,) = await redis.keys("*:keys")
    assert await redis.zrange(keys, 0, -1) == [b"/untagged"]


@pytest.mark.parametrize("soft", [0, 1])
@pytest.mark.parametrize("elsewhere", [False, True])
async def test_a_fetch_that_a_tag_overtakes_is_neither_stored_nor_shared(origin, start_edge, elsewhere, soft):
    edge, other = await start_edge(), await start_edge()
    origin.script = lambda asked: response(b"old", NEWS if asked.target == "/" else FRESH)
    origin.gate.clear()
    before = edge.begin(), edge.begin("/untagged")
    await origin.has_seen(2)
    await (other if elsewhere else edge).purge(tag="news", soft=soft)
    await edge.reaches("purges_total", 1)
    origin.script = response(b"new", NEWS)
    after = edge.begin()
    await edge.has_taken(3)
    origin.gate.set()
    assert [got.body for got in await asyncio.gather(*before, after)] == [b"old", b"old", b"new"]
    assert (await edge.get()).body == (await other.get()).body == b"new"
    assert await held(edge, "/untagged") == [True]


@pytest.mark.parametrize("what", [{"url": "/"}, {"prefix": "/"}, {"tag": "news"}], ids=str)
async def test_after_a_soft_purge_every_edge_revalidates(origin, open_edge, what):
    origin.script = response(b"old", NEWS)
    async with open_edge(name="stopped") as stopped:
        await stopped.get()
    async with open_edge() as edge, open_edge(name="other") as other:
        for each in (edge, edge, other, other):
            await each.get()
        await edge.purge(**what, soft=1)
        await other.reaches("purges_total", 1)
        origin.script = response(fields=NEWS, status=304)
        async with open_edge(name="stopped") as stopped:
            for each in (edge, other, stopped):
                got = await each.get()
                assert (got.body, got.note) == (b"old", "fwd=stale; fwd-status=304")
                assert (await each.get()).note == "hit"


async def test_stale_while_revalidate_counts_from_a_soft_purge(origin, edge):
    origin.script = response(
        b"old", {"Cache-Control": "max-age=600, stale-while-revalidate=60", "Age": "300"}
    )
    await edge.get()
    await edge.purge(url="/", soft=1)
    origin.script = response(b"new")
    origin.gate.clear()
    assert (await edge.get()).body == b"old"
    origin.gate.set()
    await until(lambda: _has(edge, b"new"))


async def _has(edge, body, *ask):
    target, fields = ask or ("/", {})
    return (await edge.get(target, fields | {"Cache-Control": "only-if-cached"})).body == body


async def test_a_soft_purge_leaves_a_copy_for_an_outage_and_a_hard_one_does_not(origin, edge):
    await edge.get()
    origin.script = None
    await edge.purge(url="/", soft=1)
    assert (await edge.get()).note.endswith("detail=stale-if-error")
    await edge.purge(url="/")
    assert (await edge.get()).status == 502


async def test_a_refetch_brings_each_variant_to_every_edge_but_replays_no_credentials(origin, start_edge):
    def script(version):
        fields = {**NEWS, "Cache-Control": "public, max-age=600", "Vary": "Accept-Language, Cookie"}
        return lambda asked: response(f"{version} {asked['Accept-Language']}".encode(), fields)

    edges = await start_edge(), await start_edge(name="other")
    asks = {language: ("/", {"Accept-Language": language}) for language in ("en", "fr")}
    origin.script = script("old")
    for edge in edges:
        for target, fields in asks.values():
            await edge.get(target, fields | {"X-Request-Id": "1"})
        await edge.get("/", {"Accept-Language": "de", "Cookie": "session=secret"})
    origin.script, origin.seen = script("new"), []
    await edges[0].purge(tag="news", refetch=1)
    for edge in edges:
        for language, ask in asks.items():
            await until(lambda: _has(edge, f"new {language}".encode(), *ask))  # noqa: B023
    assert [(asked["Cookie"], asked["X-Request-Id"]) for asked in origin.seen] == [(None, None)] * 4


@pytest.mark.parametrize("keep_host", [False, True])
async def test_a_refetch_of_a_url_that_is_not_held_fetches_it(origin, start_edge, keep_host):
    edge = await start_edge(keep_host=keep_host)
    await edge.purge(url="http://edge/", refetch=1)
    await until(lambda: _has(edge, b"body"))
    origin.script = response(b"new")
    await edge.purge(url="/", refetch="true")
    await until(lambda: _has(edge, b"new"))
    assert [asked["Host"] == "edge" for asked in origin.seen] == [keep_host] * 2


@pytest.mark.parametrize("what", [{"prefix": "/"}, {"tag": "news"}], ids=str)
async def test_a_refetch_that_a_second_one_overtakes_is_made_again(origin, edge, what):
    origin.script = response(b"first", NEWS)
    await edge.get()
    origin.script = response(b"second", NEWS)
    origin.gate.clear()
    await edge.purge(**what, refetch=1)
    await origin.has_seen(2)
    origin.script = response(b"third", NEWS)
    await edge.purge(**what, refetch=1)
    origin.gate.set()
    await until(lambda: _has(edge, b"third"))


async def test_a_refetch_through_a_shield_that_has_not_heard_yet_is_made_again(origin, edge, monkeypatch):
    monkeypatch.setattr(tiers, "_SPREAD_SECONDS", 0.3)
    answers = iter([(b"old", "shield; hit"), (b"new", "shield; hit")])

    def script(asked):
        body, status = next(answers)
        return response(body, {**FRESH, "Cache-Status": status})

    origin.script = script
    await edge.purge(url="/", refetch=1)
    await until(lambda: _has(edge, b"new"))


async def test_refetches_go_a_few_at_a_time(origin, edge):
    targets = [f"/{number}" for number in range(3 * AT_ONCE)]
    await asyncio.gather(*map(edge.get, targets))
    origin.gate.clear()
    await edge.purge(prefix="/", refetch=1, soft=1)
    await origin.has_seen(len(targets) + AT_ONCE)
    await edge.has_taken(0)
    assert len(origin.seen) == len(targets) + AT_ONCE
    origin.gate.set()
    await origin.has_seen(2 * len(targets))


async def test_each_kind_reaches_every_worker(origin, start_edge):
    edge = await start_edge(workers=2)

    async def bodies():
        return {got.body for got in await asyncio.gather(*(edge.get() for _ in range(20)))}

    async def both_hold_it():
        await bodies()
        return await edge.metric("occupancy") == 2

    origin.script = response(fields=NEWS)
    for number, how in enumerate([{}, {"soft": 1}, {"refetch": 1}]):
        await until(both_hold_it)
        origin.script, origin.seen = response(b"%d" % number, NEWS), []
        await edge.purge(tag="news", **how)
        if "refetch" in how:
            await edge.reaches("occupancy", 2)
        assert (await bodies(), len(origin.seen)) == ({b"%d" % number}, 1)


@pytest.mark.parametrize(
    "query",
    [
        "",
        "soft=1",
        "url=/&tag=a",
        "url=/&url=/a",
        "tag=",
        "tag=a%0Ab",
        "tag=%FF%00",
        "url=/&soft=maybe",
        "url=/&sfot=1",
    ],
)
async def test_a_purge_that_is_not_clear_is_refused(edge, query):
    assert (await edge.admin(f"/purge?{query}", method="POST")).status == 400
    assert await edge.metric("purges_total") == 0
