"""What clients see of storing, validation, staleness and policies."""

import time
from functools import partial

import pytest

from freshcdn._policies.interface.policy import Learner
from tests.proxy.stage import FRESH, STALE, request, response, set_clock, until


async def test_a_miss_then_hits(origin, edge):
    origin.script = response(b"0123456789", {**FRESH, "Age": "7", "ETag": '"a"'})
    miss, hit = await edge.get(), await edge.get()
    assert (miss.note, hit.note, hit.body, hit["Via"]) == (
        "fwd=uri-miss",
        "hit",
        b"0123456789",
        "1.1 freshcdn",
    )
    assert int(hit["Age"]) >= 7
    async with edge.connect() as client:
        head = await client.send(request(method="HEAD"))
        unchanged = await client.send(request(fields={"If-None-Match": '"a"'}))
        part = await client.send(request(fields={"Range": "bytes=-3"}))
        beyond = await client.send(request(fields={"Range": "bytes=10-"}))
    assert (head["Content-Length"], unchanged.status, unchanged["ETag"]) == ("10", 304, '"a"')
    assert (part.status, part.body, part["Content-Range"]) == (206, b"789", "bytes 7-9/10")
    assert (beyond.status, beyond["Content-Range"], len(origin.seen)) == (416, "bytes */10", 1)


async def test_a_304_freshens_the_stored_response(origin, edge):
    origin.script = response(b"old", {**STALE, "X-Note": "1"})
    await edge.get()
    origin.script = response(fields={**FRESH, "X-Note": "2"}, status=304)
    validated, hit = await edge.get(fields={"If-None-Match": '"theirs"'}), await edge.get()
    assert origin.seen[1]["If-None-Match"] == '"one"'
    assert (validated.status, validated.body, validated.note) == (200, b"old", "fwd=stale; fwd-status=304")
    assert (hit.note, hit["X-Note"]) == ("hit", "2")


async def test_a_304_for_another_version_updates_nothing(origin, edge):
    origin.script = response(b"old", STALE)
    await edge.get()
    origin.script = lambda asked: response(b"new", {"ETag": '"two"'}, 304 if asked["If-None-Match"] else 200)
    assert (await edge.get()).body == b"new"


@pytest.mark.parametrize("fields", [{"Cache-Control": "private"}, {"Set-Cookie": "session=first"}])
async def test_a_304_that_is_for_one_client_is_not_stored(origin, edge, fields):
    origin.script = response(b"old", {"ETag": '"one"'})
    await edge.get()
    origin.script = response(fields=fields, status=304)
    first = await edge.get()
    origin.script = response(fields={}, status=304)
    second = await edge.get()
    assert all(first[name] == value and second[name] is None for name, value in fields.items())


async def test_fields_named_private_reach_only_the_first_client(origin, edge):
    origin.script = response(
        fields={"Cache-Control": 'max-age=60, private="Set-Cookie"', "Set-Cookie": "a=b"}
    )
    first, second = await edge.get(), await edge.get()
    assert (first["Set-Cookie"], second["Set-Cookie"], second.note) == ("a=b", None, "hit")


@pytest.mark.parametrize(("settings", "note"), [({}, "fwd=uri-miss"), ({"store_set_cookie": True}, "hit")])
async def test_a_cookie_is_stored_only_if_so_set(origin, start_edge, settings, note):
    edge = await start_edge(**settings)
    origin.script = response(fields={**FRESH, "Set-Cookie": "a=b"})
    assert [(await edge.get()).note for _ in range(2)] == ["fwd=uri-miss", note]


@pytest.mark.parametrize(
    ("age", "note"), [("7200.0", "hit"), ("-1", "hit"), ("7200", "fwd=stale"), ("0, 7200", "hit")]
)
async def test_9111_5_1_an_unreadable_age_is_ignored(origin, edge, age, note):
    origin.script = response(fields={**FRESH, "Age": age})
    await edge.get()
    assert (await edge.get()).note == note


async def test_a_head_response_for_another_version_drops_the_copy(origin, edge):
    origin.script = response(b"old", {**FRESH, "ETag": '"one"'})
    await edge.get()
    origin.script = response(b"", {**FRESH, "ETag": '"two"'})
    await edge.get(fields={"Cache-Control": "no-cache"}, method="HEAD")
    assert (await edge.get())["ETag"] == '"two"'


async def test_a_conditional_miss_still_fills_the_cache(origin, edge):
    origin.script = response(fields={**FRESH, "ETag": '"a"'})
    assert (await edge.get(fields={"If-None-Match": '"a"'})).status == 304
    assert ((await edge.get()).body, len(origin.seen)) == (b"body", 1)


async def test_only_if_cached_never_goes_upstream(origin, edge):
    assert (await edge.get(fields={"Cache-Control": "only-if-cached"})).status == 504
    assert not origin.seen


async def test_stale_while_revalidate_answers_at_once_and_refreshes_once(origin, edge):
    origin.script = response(b"old", {**STALE, "Cache-Control": "max-age=1, stale-while-revalidate=600"})
    await edge.get()
    origin.script = response(b"new")
    origin.gate.clear()
    for _ in range(3):
        stale = await edge.get()
        assert stale.body == b"old" and stale.note.startswith("hit; ttl=-")
    await origin.has_seen(2)
    origin.gate.set()

    async def refreshed():
        return (await edge.get()).body == b"new"

    await until(refreshed)
    assert len(origin.seen) == 2


@pytest.mark.parametrize(
    ("control", "failure", "status"),
    [
        ("max-age=1", "down", 200),
        ("max-age=1", "error", 503),
        ("max-age=1, stale-if-error=600", "error", 200),
        ("max-age=1, stale-if-error=2", "down", 502),
        ("max-age=1, must-revalidate", "down", 504),
    ],
)
async def test_a_stale_copy_stands_in_only_where_permitted(origin, edge, control, failure, status):
    origin.script = response(b"old", {**STALE, "Cache-Control": control, "Vary": "A"})
    await edge.get()
    origin.script = response(b"sorry", {}, 503)
    if failure == "down":
        await origin.stop()
    got = await edge.get()
    assert (got.status, got.body == b"old") == (status, status == 200)


async def test_a_silent_origin_is_a_504_and_an_absent_one_a_502(origin, start_edge):
    edge = await start_edge(upstream_timeout=0.05)
    origin.gate.clear()
    assert (await edge.get()).status == 504
    await origin.stop()
    assert (await edge.get()).status == 502


async def test_a_206_is_never_served_as_the_whole(origin, edge):
    part = response(b"01", {**FRESH, "Content-Range": "bytes 0-1/10"}, 206)
    origin.script = lambda asked: part if asked["Range"] else response(b"0123456789")
    assert (await edge.get(fields={"Range": "bytes=0-1"})).body == b"01"
    await origin.has_seen(2)
    assert ((await edge.get()).body, len(origin.seen)) == (b"0123456789", 2)


async def test_a_slow_older_fetch_does_not_replace_a_newer_one(origin, edge):
    overtaken = []

    async def slow():
        await until(lambda: overtaken)
        yield response(b"old")

    origin.script = lambda asked: slow()
    first = edge.begin()
    await origin.has_seen(1)
    origin.script = response(b"new")
    overtaken.append(await edge.get(fields={"Cache-Control": "no-cache"}))
    assert [(await first).body, (await edge.get()).body] == [b"old", b"new"]


@pytest.mark.parametrize("size", [10, 10_000])
@pytest.mark.parametrize(
    "fields",
    [
        FRESH,
        STALE,
        {**FRESH, "Vary": "X-Kind"},
        {**FRESH, "Cache-Status": "back; hit", "Age": "30"},
        {"Cache-Control": "max-age=600, no-cache"},
        {"Cache-Control": 'max-age=600, no-cache="X-Secret"', "X-Secret": "1"},
        {"CDN-Cache-Control": "max-age=20", "Cache-Control": "no-store"},
        {"Cache-Control": "max-age=20, stale-while-revalidate=20"},
        {"Last-Modified": "Sun, 06 Nov 1994 08:49:37 GMT"},
        {},
    ],
)
async def test_the_fast_path_answers_as_the_slow_one_does(origin, start_edge, monkeypatch, fields, size):
    """One story at the same instants, three ways: repeated bytes, parsed anew, and by the general path."""
    edge = await start_edge(learner=None if fields else partial(Constant, 19.5))
    now = float(int(time.time()))
    set_clock(monkeypatch, lambda: now)
    origin.script = lambda asked: response(asked["X-Kind"].encode() * size, fields)
    ways = {
        "/repeated": lambda step: {},
        "/parsed": lambda step: {"X-Step": step},
        "/general": lambda step: {"Cache-Control": "means-nothing"},
    }
    story = [
        (0, "a"),
        (0, "a"),
        (0.5, "a"),
        (0.5, "a"),
        (0, "b"),
        (0, "b"),
        (0, "b"),
        (18.2, "b"),
        (0.7, "b"),
    ]
    story += [
        (0, "a"),
        (0.1, "a"),
        (549.9, "a"),
        (0, "a"),
        (0.1, "a"),
        (100, "a"),
        (90_000, "a"),
        (0, "a"),
        (0, "a"),
    ]
    async with edge.connect() as one, edge.connect() as two, edge.connect() as three:
        for step, (pause, kind) in enumerate(story):
            now += pause
            answers = []
            for client, (target, extra) in zip((one, two, three), ways.items(), strict=True):
                answers.append(await client.send(request(target, {"X-Kind": kind, **extra(step)})))
                if answers[-1].note.startswith("hit; ttl="):  # wait for the refresh behind it
                    await edge.get(target, {"X-Kind": kind, "Cache-Control": "min-fresh=1"})
            assert answers[0] == answers[1] == answers[2], step


class Constant(Learner):
    def __init__(self, seconds):
        self.seconds, self.requests, self.fetches = seconds, {}, []

    def on_request(self, key, now):
        self.requests[key] = self.requests.get(key, 0) + 1

    def on_fetch(self, key, now, fetch):
        self.fetches.append(fetch)
        return self.seconds

    def describe(self, key, now):
        return {"hold_time": self.seconds, "requests": self.requests[key], "rate": float("inf")}

    def forget(self, key):
        del self.requests[key]


@pytest.mark.parametrize(
    ("fields", "override", "hit"),
    [
        ({}, False, True),
        ({"Cache-Control": "max-age=0"}, False, False),
        ({"Cache-Control": "max-age=0"}, True, True),
        ({"Cache-Control": "no-cache"}, True, False),
        ({"Cache-Control": "no-store"}, True, False),
        ({"Cache-Control": "private"}, True, False),
        ({"Set-Cookie": "a=b"}, True, False),
        ({"Set-Cookie": "a=b", "Cache-Control": "max-age=0"}, True, False),
    ],
)
async def test_a_policy_sets_lifetimes_but_stores_nothing_forbidden(
    origin, start_edge, fields, override, hit
):
    edge = await start_edge(learner=partial(Constant, 60), override=override)
    origin.script = response(fields=fields)
    await edge.get()
    assert ((await edge.get()).note == "hit") is hit


async def test_the_learner_sees_every_request_and_change_within_its_bound(origin, start_edge):
    learner = Constant(59.6)
    edge = await start_edge(learner=lambda: learner, learnt_urls=2)
    for body in (b"1", b"1", b"2"):
        origin.script = response(body, {})
        await edge.get("/a", {"Cache-Control": "no-cache"})
    assert [fetch.changed for fetch in learner.fetches] == [None, False, True]
    async with edge.connect() as client:
        for target in ("/b", "/c", "/c", "/c", "/c"):
            await client.send(request(target))
    assert learner.requests == {"/b": 1, "/c": 4}
    (row,) = await edge.learnt("?prefix=/c")
    assert (row["url"], row["max_age"], row["requests"], row["rate"]) == ("/c", 60, 4, None)
