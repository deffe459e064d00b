"""A 304 never widens who gets a response, and variants stay apart."""

import pytest

from tests.proxy.stage import FRESH, STALE, response

RELOAD = {"Cache-Control": "max-age=0"}
TAGGED = {**FRESH, "ETag": '"a"'}
APP = {"Origin": "http://app.test"}


def confirming(whole, confirmation):
    """Greets each user, and answers a condition with a 304 that has other fields."""

    def script(asked):
        if asked["If-None-Match"]:
            return response(fields=confirmation, status=304)
        return response((asked["Cookie"] or "guest").encode(), whole)

    return script


@pytest.mark.parametrize("narrower", [{"Vary": "Accept-Language"}, {"Vary": ""}, {}])
async def test_a_304_does_not_narrow_vary(origin, edge, narrower):
    origin.script = confirming({**TAGGED, "Vary": "Accept-Language, Cookie"}, TAGGED | narrower)
    await edge.get(fields={"Cookie": "user=one"})
    reloaded = await edge.get(fields={"Cookie": "user=one", **RELOAD})
    assert "Cookie" in reloaded["Vary"] and reloaded.note == "fwd=request; fwd-status=304"
    seen = [await edge.get(fields=asked) for asked in ({}, {"Cookie": "user=two"}, {"Cookie": "user=one"})]
    assert [got.body for got in seen] == [b"guest", b"user=two", b"user=one"] and seen[-1].note == "hit"


async def test_a_304_does_not_hand_the_guests_copy_to_users(origin, edge):
    origin.script = confirming({"ETag": '"a"'}, {"Cache-Control": "public, max-age=600"})
    assert [(await edge.get()).note for _ in range(3)][1:] == ["fwd=stale; fwd-status=304", "hit"]
    assert (await edge.get(fields={"Cookie": "user=one"})).body == b"user=one"


@pytest.mark.parametrize("control", ["no-cache, max-age=600", "public, max-age=0"])
async def test_a_users_304_does_not_spare_others_the_origins_check(origin, edge, control):
    origin.script = confirming({"ETag": '"a"', "Cache-Control": control}, FRESH)
    for _ in range(2):
        assert (await edge.get(fields={"Cookie": "user=one"})).body == b"user=one"
    origin.script = response(b"", {}, 403)
    assert (await edge.get()).status == 403


async def test_a_304_does_not_share_a_field_that_was_withheld(origin, edge):
    withholding = {**STALE, "Cache-Control": 'max-age=1, private="X-User"', "X-User": "one"}
    origin.script = confirming(withholding, {**FRESH, "X-User": "two"})
    assert [(await edge.get())["X-User"] for _ in range(3)] == ["one", "two", None]


@pytest.mark.parametrize(
    "terms", [{"Vary": "*"}, {"Cache-Control": "no-cache"}, {"Vary": "Cookie", "Set-Cookie": "id=1"}]
)
async def test_a_304_that_cannot_be_stored_still_ends_the_old_terms(origin, edge, terms):
    origin.script = confirming(TAGGED, terms)
    await edge.get()
    await edge.get(fields={"Cookie": "user=one", **RELOAD})
    assert (await edge.get()).note == "fwd=uri-miss"


async def test_our_304_keeps_all_but_what_describes_the_body(origin, edge):
    kept = {
        "Access-Control-Allow-Origin": "*",
        "Content-Security-Policy": "default-src 'self'",
        "Cache-Tag": "a",
    }
    origin.script = response(fields={**TAGGED, **kept, "Content-Type": "text/html", "Content-Encoding": "br"})
    for _ in ("miss", "hit"):
        got = await edge.get(fields={"If-None-Match": '"a"'})
        assert (got.status, got["Content-Type"], got["Content-Encoding"]) == (304, None, None)
        assert {name: got[name] for name in kept} == kept


@pytest.mark.parametrize("always", [[], ["Accept-Encoding"]])
async def test_a_response_that_varies_by_less_hides_no_variant(origin, open_edge, always):
    def cors(asked):
        vary = ", ".join(always + ["Origin"] * bool(asked["Origin"]))
        return response((asked["Origin"] or "plain").encode(), FRESH | ({"Vary": vary} if vary else {}))

    origin.script = cors
    for _ in ("from the origin", "from Redis"):
        async with open_edge() as edge:
            bodies = [(await edge.get(fields=asked)).body for asked in (APP, {}, APP, {})]
        assert (bodies, len(origin.seen)) == ([b"http://app.test", b"plain"] * 2, 2)


async def test_an_origin_can_stop_varying(origin, edge):
    origin.script = response(fields={**FRESH, "Vary": "User-Agent"})
    await edge.get()
    origin.script = response(b"new")
    await edge.get(fields=RELOAD)
    got = await edge.get(fields={"User-Agent": "another"})
    assert (got.body, got.note) == (b"new", "hit")


async def test_harmless_cookies_do_not_split_a_page_that_varies_by_cookie(origin, start_edge):
    edge = await start_edge(harmless_cookies="_ga*")
    origin.script = response(fields={**FRESH, "Vary": "Cookie"})
    for cookies, fetches in [
        (["_ga=1", "_ga=2; _gat=3", None], 1),
        (["_ga=1; id=one", "id=one", "id=one; _ga=2"], 2),
        (["_ga=1; id=two"], 3),
        (["_ga=1, id=three"], 4),
    ]:
        for cookie in cookies:
            await edge.get(fields={"Cookie": cookie} if cookie else {})
        assert len(origin.seen) == fetches
