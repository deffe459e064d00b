"""Stale windows as sites mean them, and what the origin withdrew is gone."""

import asyncio

import pytest

from tests.proxy.stage import FRESH, response, until

WINDOWS = {"Cache-Control": "max-age=1, stale-while-revalidate=600, stale-if-error=600", "Age": "5"}
NO_STORE = {"Cache-Control": "no-store"}


@pytest.mark.parametrize("visitor", [{}, {"Cookie": "id=1"}], ids=["guest", "user"])
async def test_a_refresh_that_is_turned_away_ends_the_old_copy(origin, edge, visitor):
    for status in (200, 301, 302, 303, 307, 308, 401, 403, 404, 410):
        origin.script = response(b"old", WINDOWS)
        await edge.get(f"/{status}", visitor)
        origin.script = response(b"no more", NO_STORE, status)
        assert (await edge.get(f"/{status}", visitor)).body == b"old"

        async def gone(status=status):
            return (await edge.get(f"/{status}", visitor)).body == b"no more"

        await until(gone)


@pytest.mark.parametrize("fields", [NO_STORE, FRESH])
async def test_a_withdrawal_takes_every_variant(origin, edge, fields):
    origin.script = response(b"old", {**FRESH, "Vary": "X-Kind"})
    for kind in "ab":
        await edge.get(fields={"X-Kind": kind})
    origin.script = response(b"", fields, 404)
    await edge.get(fields={"X-Kind": "a", "Cache-Control": "no-cache"})
    assert (await edge.get(fields={"X-Kind": "b"})).status == 404


async def test_a_slow_fetch_does_not_bring_back_what_was_withdrawn_meanwhile(origin, edge):
    withdrawn = asyncio.Event()

    async def slow(asked):
        await withdrawn.wait()
        yield response(b"old")

    origin.script = slow
    first = edge.begin()
    await origin.has_seen(1)
    origin.script = response(b"", NO_STORE, 404)
    await edge.get(fields={"Cache-Control": "no-cache"})
    withdrawn.set()
    assert ((await first).body, (await edge.get()).status) == (b"old", 404)


async def test_a_user_who_is_turned_away_leaves_the_guests_their_copy(origin, edge):
    page = response(fields={"Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"})
    origin.script = lambda asked: response(b"", {}, 302) if asked["Cookie"] else page
    assert [(await edge.get(fields=asked)).note for asked in ({}, {"Cookie": "id=1"}, {})][-1] == "hit"


@pytest.mark.parametrize(("tag", "note"), [('"same"', "hit"), ('"new"', "fwd=uri-miss")])
async def test_a_users_reload_drops_a_fresh_copy_only_if_the_page_has_changed(origin, edge, tag, note):
    origin.script = response(fields={**FRESH, "ETag": '"same"'})
    await edge.get()
    origin.script = response(fields={"Cache-Control": "private", "ETag": tag})
    await edge.get(fields={"Cookie": "id=1", "Cache-Control": "no-cache"})
    assert (await edge.get()).note == note


@pytest.mark.parametrize("new", [response(b"new"), response(b"new", NO_STORE, 410)], ids=["replaced", "gone"])
async def test_what_a_reload_finds_reaches_every_worker(origin, start_edge, new):
    one, other = await start_edge(), await start_edge()
    origin.script = response(b"old")
    assert (await one.get()).body == (await other.get()).body == b"old"
    origin.script = new
    await one.get(fields={"Cache-Control": "no-cache"})

    async def reached():
        return (await other.get()).body == b"new"

    await until(reached)


@pytest.mark.parametrize(
    ("control", "served"),
    [
        ("s-maxage=1, stale-while-revalidate=600", True),
        ("s-maxage=1, stale-if-error=600", True),
        ("s-maxage=1, stale-while-revalidate=2, stale-if-error=2", False),
        ("s-maxage=1, stale-while-revalidate=600, stale-if-error=600, must-revalidate", False),
        ("s-maxage=1, stale-while-revalidate=600, stale-if-error=600, proxy-revalidate", False),
        ("s-maxage=1", False),
    ],
)
async def test_a_stated_window_holds_beside_s_maxage(origin, edge, control, served):
    origin.script = response(b"old", {"Cache-Control": control, "Age": "5"})
    await edge.get()
    origin.script = response(b"sorry", {}, 503)
    assert ((await edge.get()).body == b"old") is served


async def crowd(origin, edge, size=10):
    origin.gate.clear()
    await edge.reaches("connections", 0)
    asking = [edge.begin() for _ in range(size)]
    await edge.has_taken(size)
    return asking


@pytest.mark.parametrize("failure", [response(b"sorry", {}, 503), b"not HTTP\r\n\r\n"], ids=["503", "broken"])
async def test_a_failing_origin_gets_one_fetch_for_each_crowd(origin, edge, failure):
    origin.script = response(b"old", {"Cache-Control": "max-age=1, stale-if-error=600", "Age": "5"})
    await edge.get()
    origin.script = response(b"sorry", {}, 503)
    await edge.get()
    origin.script = failure
    for fetches in (3, 4):
        asking = await crowd(origin, edge)
        origin.gate.set()
        assert ({got.body for got in await asyncio.gather(*asking)}, len(origin.seen)) == ({b"old"}, fetches)


@pytest.mark.parametrize(
    ("fields", "fetches", "pages"),
    [
        ({}, 1, 10),
        ({"Cache-Control": "no-store"}, 1, 1),
        ({"Cache-Control": "max-age=0", "ETag": '"a"'}, 1, 1),
        ({"Cache-Control": "private"}, 10, 10),
        ({"Set-Cookie": "id=1"}, 10, 10),
    ],
)
async def test_with_no_copy_a_crowd_shares_an_error_unless_it_is_personal(
    origin, edge, fields, fetches, pages
):
    origin.script = response(b"sorry", fields, 503)
    asking = await crowd(origin, edge)
    origin.gate.set()
    answers = await asyncio.gather(*asking)
    assert {got.status for got in answers} == {503} and len(origin.seen) == fetches
    assert [got.body for got in answers].count(b"sorry") == pages
    origin.script = response()
    assert (await edge.get()).status == 200


async def test_an_error_is_shared_only_within_its_variant(origin, edge):
    origin.script = lambda asked: response(asked["X-Kind"].encode(), {"Vary": "X-Kind"}, 500)
    origin.gate.clear()
    asking = [edge.begin(fields={"X-Kind": kind}) for kind in "abc" * 3]
    await edge.has_taken(9)
    origin.gate.set()
    assert b"".join(got.body for got in await asyncio.gather(*asking)) == b"abc" * 3


@pytest.mark.parametrize(
    ("status", "vary", "gone"),
    [
        (404, "", True),
        (404, "Accept-Encoding", True),
        (410, "X-Kind", True),
        (404, "X-Kind", False),
        (403, "", False),
    ],
)
async def test_a_miss_can_show_that_the_other_variants_are_gone(origin, edge, status, vary, gone):
    origin.script = response(b"old", {"Cache-Control": "max-age=600", "Vary": "X-Kind, Accept-Encoding"})
    await edge.get()
    origin.script = response(b"", {"Cache-Control": "max-age=600", "Vary": vary}, status)
    for coding in ("br", "gzip", "br"):
        got = await edge.get(fields={"X-Kind": "new", "Accept-Encoding": coding})
    assert got.note == "hit" and ((await edge.get()).body != b"old") is gone


async def test_a_users_404_drops_the_guests_copy(origin, edge):
    origin.script = response(b"old", {"Last-Modified": "Mon, 01 Jan 2001 00:00:00 GMT"})
    await edge.get()
    origin.script = response(b"", {}, 404)
    await edge.get(fields={"Cookie": "id=1"})
    assert (await edge.get()).status == 404


async def test_an_origin_that_is_slower_than_its_lifetime_gets_one_fetch_for_a_crowd(origin, edge):
    origin.script = response(fields={"Cache-Control": "max-age=1"})
    asking = await crowd(origin, edge)
    await asyncio.sleep(1.1)
    origin.gate.set()
    assert ({got.body for got in await asyncio.gather(*asking)}, len(origin.seen)) == ({b"body"}, 1)


async def test_a_hit_for_miss_ages_with_the_clock(origin, edge):
    origin.script = response(fields=NO_STORE)
    await edge.get()
    await edge.advance(121)
    origin.script = response()
    asking = await crowd(origin, edge)
    origin.gate.set()
    await asyncio.gather(*asking)
    assert len(origin.seen) == 2
