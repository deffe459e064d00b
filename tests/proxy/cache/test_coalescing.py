import asyncio

import pytest

from tests.proxy.stage import FRESH, request, response


@pytest.mark.parametrize("workers", [1, 2])
async def test_a_thousand_requests_for_a_cold_url_make_one_fetch(origin, start_edge, workers):
    edge = await start_edge(workers=workers)
    origin.gate.clear()
    asking = [edge.begin() for _ in range(1000)]
    await edge.has_taken(1000)
    origin.gate.set()
    assert {got.body for got in await asyncio.gather(*asking)} == {b"body"}
    assert (len(origin.seen), await edge.metric("requests_total", "miss")) == (1, 1)
    assert await edge.metric("requests_total") == await edge.metric("request_duration_seconds_count") == 1001


@pytest.mark.parametrize("control", ["private, max-age=60", "no-store", "no-cache", "public"])
async def test_waiters_never_get_anothers_cookie(origin, edge, control):
    origin.script = lambda asked: response(fields={"Cache-Control": control, "Set-Cookie": asked["X-User"]})
    origin.gate.clear()
    asking = [edge.begin(fields={"X-User": user}) for user in range(10)]
    await edge.has_taken(10)
    origin.gate.set()
    assert [got["Set-Cookie"] for got in await asyncio.gather(*asking)] == list("0123456789")


async def test_waiters_share_only_their_own_variant(origin, edge):
    origin.script = lambda asked: response(asked["X-Kind"].encode(), {**FRESH, "Vary": "X-Kind"})
    origin.gate.clear()
    asking = [edge.begin(fields={"X-Kind": kind}) for kind in "abc" * 5]
    await edge.has_taken(15)
    origin.gate.set()
    assert b"".join(got.body for got in await asyncio.gather(*asking)) == b"abc" * 5
    assert len(origin.seen) == 3


async def test_waiters_for_an_uncacheable_response_go_upstream_together(origin, edge):
    async def when_all_have_come(count):
        await origin.has_seen(count)
        yield response(fields={"Cache-Control": "no-store"})

    origin.script = lambda asked: when_all_have_come(1 if len(origin.seen) == 1 else 20)
    origin.gate.clear()
    asking = [edge.begin() for _ in range(20)]
    await edge.has_taken(20)
    origin.gate.set()
    await asyncio.gather(*asking)
    # The next ones do not queue even behind a first.
    origin.script = lambda asked: when_all_have_come(25)
    assert {got.status for got in await asyncio.gather(*(edge.get() for _ in range(5)))} == {200}


async def test_the_fetch_outlives_the_client_that_began_it(origin, edge):
    origin.gate.clear()
    async with edge.connect() as first:
        first.writer.write(request())
        await origin.has_seen(1)
        second = edge.begin()
        await edge.has_taken(2)
    await edge.get("/barrier", {"Cache-Control": "only-if-cached"})
    origin.gate.set()
    assert ((await second).note, len(origin.seen)) == ("fwd=uri-miss; collapsed", 1)


async def test_a_first_client_that_does_not_read_holds_nobody_up(origin, edge):
    origin.script = response(b"x" * 8_000_000)
    async with edge.connect() as first:
        first.writer.write(request())
        await origin.has_seen(1)
        assert (len((await edge.get()).body), len(origin.seen)) == (8_000_000, 1)


async def test_waiters_share_a_failure(origin, edge):
    origin.script = b"not HTTP\r\n\r\n"
    origin.gate.clear()
    asking = [edge.begin() for _ in range(10)]
    await edge.has_taken(10)
    origin.gate.set()
    assert ({got.status for got in await asyncio.gather(*asking)}, len(origin.seen)) == ({502}, 1)


async def test_five_hundred_are_in_flight_at_once_upstream_and_in_redis(origin, start_edge):
    edge = await start_edge()
    origin.script = lambda asked: response(asked.target.encode())
    origin.gate.clear()
    targets = [f"/{number}" for number in range(500)]
    asking = [edge.begin(target) for target in targets]
    await origin.has_seen(500)
    origin.gate.set()
    await asyncio.gather(*asking)
    await edge.purge(url="/flushes-the-writes")
    second = await start_edge()
    answers = await asyncio.gather(*map(second.get, targets))
    assert [(got.body.decode(), got.note) for got in answers] == [(t, "hit; detail=redis") for t in targets]
    assert await edge.metric("redis_errors_total") == await second.metric("redis_errors_total") == 0
