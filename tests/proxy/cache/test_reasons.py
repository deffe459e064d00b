"""The field that says why."""

import re

import pytest

from tests.proxy.stage import FRESH, STALE, response

DATED = {"Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"}
ITEM = re.compile(r'[a-z-]+; stored=\?[01](; ttl=-?\d+)?(; why="([ !#-\[\]-~]|\\["\\])*")?')


@pytest.mark.parametrize(
    ("asked", "answer", "code", "words"),
    [
        ({}, response(fields={"Cache-Control": "private"}), "private", "says private"),
        ({}, response(fields={"Cache-Control": "no-store"}), "no-store", "response says no-store"),
        ({"Cache-Control": "no-store"}, response(), "no-store", "request says no-store"),
        ({}, response(fields={}), "no-lifetime", "states no lifetime"),
        ({}, response(b"x" * 101), "too-large", "max_object_bytes is 100"),
        ({}, response(fields={}, status=500), "status", "status 500"),
        ({}, response(fields={**FRESH, "Vary": "*"}), "vary", "Vary: *"),
        ({}, response(fields={**FRESH, "Set-Cookie": "sid=SECRET"}), "set-cookie", "the cookie sid"),
        ({}, response(fields={**FRESH, "Set-Cookie": "SECRET=="}), "set-cookie", "sets a cookie"),
        ({"Cookie": "_ga=1; sid=SECRET"}, response(fields=DATED), "credentials", "the cookie sid"),
        ({"Cookie": "SECRET"}, response(fields=DATED), "credentials", "has a cookie"),
        ({"Cookie": 'a"\\\xe9=SECRET'}, response(fields=DATED), "credentials", r"the cookie a\"\\?"),
        ({"Authorization": "SECRET"}, response(), "credentials", "Authorization"),
        ({"X-Api-Key": "SECRET"}, response(fields=DATED), "credentials", "X-Api-Key"),
        ({"If-Match": '"a"'}, response(), "bypass", "If-Match"),
        ({"Cache-Control": "only-if-cached"}, response(), "only-if-cached", "nothing usable"),
        ({}, b"not HTTP\r\n\r\n", "origin-failed", "malformed"),
    ],
)
async def test_a_response_that_is_not_stored_says_why(origin, start_edge, asked, answer, code, words):
    edge = await start_edge(max_object_bytes=100, harmless_cookies="_ga")
    origin.script = answer
    said = (await edge.get(fields=asked))["Freshcdn-Reason"]
    assert said.startswith(f"{code}; stored=?0") and words in said
    assert ITEM.fullmatch(said) and "SECRET" not in said


async def test_a_hit_says_how_long_it_has_left(origin, edge):
    assert (await edge.get())["Freshcdn-Reason"].startswith("stated-lifetime; stored=?1; ttl=")
    await edge.advance(100)
    hit = await edge.get()
    assert hit["Freshcdn-Reason"] == f"fresh; stored=?1; ttl={600 - int(hit['Age'])}"


@pytest.mark.parametrize(
    ("fields", "asked", "words"),
    [
        (STALE, {}, "the stored copy was stale"),
        (FRESH, {"Cache-Control": "no-cache"}, "refused the stored copy"),
        (DATED, {"Cookie": "sid=1"}, "the stored copy is for guests, and the request has the cookie sid"),
        ({**FRESH, "Vary": "X-Kind"}, {"X-Kind": "a"}, "no stored variant matched the request's X-Kind"),
    ],
)
async def test_a_copy_that_is_not_used_says_why(origin, edge, fields, asked, words):
    origin.script = response(fields=fields)
    await edge.get()
    assert words in (await edge.get(fields=asked))["Freshcdn-Reason"]


@pytest.mark.parametrize(("reasons", "lines"), [(True, 1), (False, 0)])
async def test_the_field_is_this_edges_alone_and_can_be_turned_off(origin, start_edge, reasons, lines):
    edge = await start_edge(reasons=reasons)
    origin.script = response(fields={**FRESH, "Freshcdn-Reason": "theirs"})
    for got in (await edge.get(), await edge.get(), await edge.get(method="DELETE")):
        assert got.head.count(b"Freshcdn-Reason") == lines and b"theirs" not in got.head
