import asyncio
import json

import pytest

from tests.proxy.stage import FRESH, STALE, response, until


async def test_a_purge_takes_every_variant_from_both_tiers_and_nothing_else(origin, open_edge):
    origin.script = response(fields={**FRESH, "Vary": "X-Kind"})
    asks = [(target, {"X-Kind": kind}) for target in ("/a", "/ab", "/b/%2F?q=%C3%A9", "/c") for kind in "12"]
    async with open_edge() as edge:
        for ask in asks:
            await edge.get(*ask)
    async with open_edge() as edge:
        await edge.get(*asks[0])
        assert json.loads((await edge.purge(url="http://any.host/a")).body) == {
            "url": "/a",
            "delivered": True,
            "copies": 2,
        }
        await edge.purge(prefix="/b/%2F")
        hits = [(await edge.get(*ask)).note.startswith("hit") for ask in asks]
    assert hits == [False, False, True, True] * 2


@pytest.mark.parametrize("answer", [response(b"old"), response(fields=FRESH, status=304)], ids=["200", "304"])
@pytest.mark.parametrize("elsewhere", [False, True])
async def test_what_was_asked_for_before_a_purge_is_not_stored_after_it(
    origin, start_edge, answer, elsewhere
):
    edge, other = await start_edge(), await start_edge()
    origin.script = response(b"old", STALE)
    await edge.get()
    origin.script = answer
    origin.gate.clear()
    before = edge.begin()
    await origin.has_seen(2)
    await (other if elsewhere else edge).purge(url="/")
    await edge.reaches("purges_total", 1)
    origin.gate.set()
    assert (await before).body == b"old"
    origin.script = response(b"new")
    assert (await edge.get()).body == (await other.get()).body == b"new"


async def test_a_request_after_a_purge_does_not_join_a_fetch_from_before(origin, edge):
    origin.gate.clear()
    before = edge.begin()
    await origin.has_seen(1)
    await edge.purge(prefix="/")
    origin.script = response(b"new")
    after = edge.begin()
    await origin.has_seen(2)
    origin.gate.set()
    assert [got.body for got in await asyncio.gather(before, after)] == [b"body", b"new"]


async def test_purges_and_unsafe_methods_reach_every_worker(origin, start_edge):
    edge = await start_edge(workers=2)

    async def bodies():
        return {got.body for got in await asyncio.gather(*(edge.get() for _ in range(20)))}

    async def both_hold_it():
        await bodies()
        return await edge.metric("occupancy") == 2

    await until(both_hold_it)
    origin.script = response(b"second")
    await edge.purge(url="/")
    assert await bodies() == {b"second"}
    await edge.reaches("purges_total", 2)
    await until(both_hold_it)
    origin.script = response(b"third")
    await edge.get(method="DELETE")
    await edge.reaches("purges_total", 4)
    assert await bodies() == {b"third"}


async def test_chained_edges(origin, start_edge):
    back = await start_edge(name="back")
    front = await start_edge(name="front", upstream=f"http://127.0.0.1:{back.ports[0]}")
    await back.get()
    assert (await front.get())["Cache-Status"] == "back; hit, front; fwd=uri-miss"
    got = await front.get()
    assert (got["Cache-Status"], got["Via"]) == ("back; hit, front; hit", "1.1 back, 1.1 front")
    origin.script = response(b"new")
    await front.purge(url="/")
    await back.reaches("purges_total", 1)
    assert (await front.get()).body == b"new"


async def test_a_hit_from_a_cache_that_may_not_have_heard_the_purge_is_not_stored(origin, edge):
    origin.script = response(b"old", {**FRESH, "Cache-Status": "back; hit"})
    await edge.purge(url="/")
    await edge.get()
    origin.script = response(b"new")
    assert (await edge.get()).body == b"new"


async def test_a_purge_reaches_an_edge_that_is_stopped(open_edge):
    async with open_edge(name="sleeper") as sleeper:
        await asyncio.gather(*(sleeper.get(f"/{number}") for number in range(1100)))
    async with open_edge() as edge:
        await edge.purge(prefix="/")
    async with open_edge(name="sleeper") as sleeper:
        assert await sleeper.metric("redis_bytes") == 0


async def test_a_missed_purge_is_detected_and_repaired(edge, redis):
    await edge.get()
    await redis.hincrby("freshcdn:v1:log", "last")
    await edge.reaches("repairs_total", 1, "purges_missed")
    assert await edge.metric("occupancy") == 0


async def test_a_purge_made_without_redis_is_delivered_later(edge, redis_server, redis):
    await edge.get()
    redis_server.stop()
    assert (await edge.purge(url="/")).status == 202
    assert (await edge.get()).note == "fwd=uri-miss"
    redis_server.start()
    await until(lambda: redis.xlen("freshcdn:v1:purges"))
