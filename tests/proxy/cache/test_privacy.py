"""Nothing private is shared, and nobody queues for a response that cannot be theirs."""

import asyncio
import time
from functools import partial

import pytest

from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.privacy import Credentials
from freshcdn._proxy.store.entry import Entry
from freshcdn.commands.serving.edge import _Constant
from tests.proxy.stage import FRESH, STALE, lines, request, response, until

DATED = {"Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"}
MEMBER = {"Cookie": "session=member"}
USERS = [MEMBER, {"Authorization": "Bearer member"}, {"X-Api-Key": "member"}]
POLICY = {"learner": partial(_Constant, 600)}


def by_user(fields):
    return lambda asked: response(b"member" if b"member" in asked.head else b"guest", fields)


@pytest.mark.parametrize("user", USERS)
@pytest.mark.parametrize(
    ("fields", "options"),
    [(DATED, {}), ({}, POLICY), ({"Cache-Control": "max-age=0"}, {**POLICY, "override": True})],
    ids=["heuristic", "policy", "override"],
)
async def test_a_made_up_lifetime_carries_nothing_from_or_to_a_user(origin, open_edge, user, fields, options):
    origin.script = by_user(fields)
    async with open_edge(**options) as edge:
        answers = [await edge.get(fields=asked) for asked in (user, {}, user, {})]
    assert [got.body for got in answers] == [b"member", b"guest"] * 2 and answers[-1].note == "hit"
    async with open_edge(**options) as edge:
        assert (await edge.get(fields=user)).body == b"member"
        await origin.stop()
        assert (await edge.get()).body == b"guest"
        assert (await edge.get(fields=user)).status == 502
        assert (await edge.get(fields={**user, "Cache-Control": "max-stale"})).status == 502


@pytest.mark.parametrize("fields", [FRESH, {**DATED, "Cache-Control": "public"}])
async def test_the_origins_own_word_shares_a_response_between_users(origin, edge, fields):
    origin.script = response(fields=fields)
    notes = [(await edge.get(fields=asked)).note for asked in (MEMBER, {"Cookie": "session=other"}, {})]
    assert notes == ["fwd=uri-miss", "hit", "hit"]


async def test_a_policy_does_not_lengthen_the_life_of_a_users_response(origin, start_edge):
    edge = await start_edge(**POLICY, override=True)
    origin.script = by_user({"Cache-Control": "max-age=1", "Age": "5"})
    assert [(await edge.get(fields=asked)).body for asked in (MEMBER, {})] == [b"member", b"guest"]


async def test_harmless_cookies_leave_a_request_a_guests(origin, start_edge):
    edge = await start_edge(harmless_cookies="_ga*, theme")
    origin.script = by_user(DATED)
    await edge.get(fields={"Cookie": "_ga=1; _ga_X1=2"})
    assert (await edge.get(fields={"Cookie": "theme=dark"})).note == "hit"
    assert (await edge.get(fields=[("Cookie", "theme=dark"), *MEMBER.items()])).body == b"member"


@pytest.mark.parametrize(
    ("cookie", "personal"),
    [
        ("", False),
        ("_ga=a=b;_gat=;", False),
        ("_ga=1,2 3", False),
        ("_ga=1; id=2", True),
        ("_ga=1, id=2", True),
        ("_ga=1 id=2", True),
        ("_ga=1; token", True),
        ("x_ga=1", True),
        ("_GA=1", True),
    ],
)
def test_which_cookies_are_harmless(cookie, personal):
    assert Credentials(["_ga*"]).found_in(Fields([(b"Cookie", cookie.encode())])) is personal


async def test_the_cookie_of_a_304_goes_only_to_the_client_that_asked(origin, edge):
    origin.script = response(fields=STALE)
    await edge.get()
    origin.script = lambda asked: response(fields={**FRESH, "Set-Cookie": asked["X-User"]}, status=304)
    assert [(await edge.get(fields={"X-User": user}))["Set-Cookie"] for user in "ab"] == ["a", "b"]


@pytest.mark.parametrize(
    ("fields", "age", "served"),
    [
        (FRESH, 0, True),
        ({**DATED, "Cache-Control": "public"}, 0, True),
        ({**FRESH, "Set-Cookie": "session=member"}, 0, False),
        (DATED, 0, False),
        (FRESH, 700, False),
    ],
    ids=["stated", "public", "cookie", "made up", "overridden"],
)
async def test_a_record_of_format_1_is_served_only_on_the_origins_word(open_edge, redis, fields, age, served):
    async with open_edge() as edge:
        await edge.get()
    pairs, born = [(name.encode(), value.encode()) for name, value in fields.items()], time.time() - age
    record = Entry(200, b"OK", Fields(pairs), b"old", born, 9000, born).encode()
    await redis.hset(*await redis.keys("*:entries"), "/", b"\x01" + record[1:])
    async with open_edge() as edge:
        assert (await edge.get()).body == (b"old" if served else b"body")


@pytest.mark.parametrize("workers", [1, 2])
async def test_users_and_guests_do_not_queue_for_an_unknown_url(origin, start_edge, workers):
    edge = await start_edge(workers=workers)
    origin.script = by_user({"Cache-Control": "no-store"})
    origin.gate.clear()
    asking = []
    for asked in (MEMBER, {}, *USERS, {"Accept": "text/event-stream"}):
        asking.append(edge.begin(fields=asked))
        await origin.has_seen(len(asking))
    origin.gate.set()
    await asyncio.gather(*asking)


@pytest.mark.parametrize(("vary", "fetches"), [("Accept-Language", 1), ("Cookie", 5)])
async def test_users_share_a_fetch_once_the_url_has_proved_public(origin, edge, vary, fetches):
    origin.script = response(fields={**FRESH, "Vary": vary})
    await edge.get()
    await edge.purge(url="/")
    origin.gate.clear()
    asking = [edge.begin(fields={"Cookie": f"session={user}"}) for user in range(5)]
    await edge.has_taken(5)
    await origin.has_seen(1 + fetches)
    origin.gate.set()
    await asyncio.gather(*asking)
    assert len(origin.seen) == 1 + fetches


def streaming(fields, end):
    async def pieces(asked):
        yield b"HTTP/1.1 200 OK\r\n%bTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n" % lines(fields)
        await end.wait()
        yield b"0\r\n\r\n"

    return pieces


@pytest.mark.parametrize(
    "fields",
    [{"Content-Type": "text/event-stream"}, {"Cache-Control": "no-cache"}, {}],
    ids=["events", "no-cache", "unlabelled"],
)
async def test_a_second_reader_does_not_wait_for_the_end_of_a_stream(origin, start_edge, fields):
    edge = await start_edge(**POLICY)
    origin.script = streaming(fields, asyncio.Event())
    async with edge.connect() as first, edge.connect() as second, asyncio.timeout(10):
        for reader in (first, second):
            reader.writer.write(request())
            assert (await reader.head()).note == "fwd=uri-miss"


@pytest.mark.parametrize("fields", [{}, FRESH])
async def test_an_event_stream_that_ends_is_not_stored(origin, start_edge, fields):
    edge = await start_edge(**POLICY, override=True)
    origin.script = response(b"data: x\n\n", {**fields, "Content-Type": "text/event-stream; charset=utf-8"})
    assert [(await edge.get()).note for _ in range(2)] == ["fwd=uri-miss"] * 2


async def test_a_slow_body_with_a_stated_lifetime_is_still_shared(origin, edge):
    end = asyncio.Event()
    origin.script = streaming(FRESH, end)
    asking = [edge.begin() for _ in range(3)]
    await edge.has_taken(3)
    await until(lambda: origin.seen)
    end.set()
    assert ({got.body for got in await asyncio.gather(*asking)}, len(origin.seen)) == ({b"x"}, 1)
