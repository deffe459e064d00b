"""What cases.json cannot express of Cloudflare, and its common set-ups."""

import asyncio
import re

import pytest

from tests.proxy.stage import FRESH, response

EDGE_TTL = "[[rule]]\nttl = 7200"


async def test_the_reason_is_in_the_vendors_terms(like):
    site = await like("cloudflare")
    assert (
        "`.html` is not on Cloudflare's list of extensions" in (await site.get("/a.html"))["Freshcdn-Reason"]
    )


async def test_what_each_side_is_told(like):
    site = await like("cloudflare")
    site.answers({"Cache-Control": "public, max-age=0, must-revalidate", "ETag": "bare", "Via": "1.1 app"})
    sent = {"X-Forwarded-For": "192.0.2.1", "X-Forwarded-Proto": "https", "CF-Connecting-IP": "x", "A.B": "1"}
    reply = await site.get(fields=sent | {"If-None-Match": '"other"'})
    assert site.saw["X-Forwarded-For"] == "192.0.2.1,127.0.0.1"
    assert (site.saw["X-Forwarded-Proto"], site.saw["CF-Visitor"]) == ("http", '{"scheme":"http"}')
    assert (site.saw["Host"], site.saw["CF-Connecting-IP"], site.saw["CDN-Loop"]) == (
        "edge",
        "127.0.0.1",
        "cloudflare",
    )
    assert site.saw["A.B"] is site.saw["Via"] is site.saw["If-None-Match"] is None
    assert reply["Cache-Control"] == "public, max-age=14400, must-revalidate"
    assert (reply["ETag"], reply["Age"], reply["Via"]) == (None, None, "1.1 app")


async def test_each_hit_has_its_own_ray_and_the_time_of_storing(like):
    site = await like("cloudflare")
    replies = [await site.get() for _ in range(3)]
    assert len({reply["CF-Ray"] for reply in replies}) == 3
    assert re.fullmatch(r"[0-9a-f]{16}-SJC", replies[2]["CF-Ray"])
    assert replies[2]["Last-Modified"] == replies[0]["Last-Modified"] == replies[0]["Date"]
    assert [name for name, _ in replies[2].pairs if name.lower().startswith("freshcdn")] == [
        "Freshcdn-Reason"
    ]


@pytest.mark.parametrize("failure", [response(status=503, fields={}), None], ids=["503", "dropped"])
@pytest.mark.parametrize(
    ("control", "served"),
    [
        ("max-age=5", True),
        ("max-age=5, stale-if-error=9000", True),
        ("max-age=5, stale-if-error=60", False),
        ("max-age=5, stale-if-error=0", False),
        ("s-maxage=5", False),
        ("max-age=5, proxy-revalidate, stale-if-error=9000", False),
    ],
)
async def test_a_stale_copy_stands_in(like, control, served, failure):
    site = await like("cloudflare")
    site.answers({"Cache-Control": control})
    await site.get()
    await site.advance(8000)
    site.origin.script = failure
    reply = await site.get()
    assert (reply.status == 200, reply["CF-Cache-Status"] == "STALE") == (served, served)


async def test_a_silent_origin_is_a_524(like):
    site = await like("cloudflare", upstream_timeout=0.05)
    site.origin.gate.clear()
    assert (await site.get()).status == 524
    site.origin.gate.set()


async def test_a_range_is_cut_only_from_a_body_that_had_a_length(like):
    site, part = await like("cloudflare"), {"Range": "bytes=1-2"}
    assert ((await site.get(fields=part)).body, site.saw["Range"]) == (b"od", None)
    assert (await site.get(fields={"Range": "bytes=2-3,0-2"})).status == 200
    site.origin.script = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nbody\r\n0\r\n\r\n"
    await site.get("/b.css")
    reply = await site.get("/b.css", part)
    assert (reply.status, reply.fetches, reply["Freshcdn-Chunked"]) == (200, 0, None)
    await site.get("/page", part)
    assert site.saw["Range"] == "bytes=1-2"


async def test_a_crowd_shares_one_fetch(like):
    site = await like("cloudflare")
    site.origin.gate.clear()
    crowd = [site.edge.begin("/a.css") for _ in range(5)]
    await site.edge.reaches("connections", 5)
    await site.origin.has_seen(1)
    site.origin.gate.set()
    assert sorted(reply["CF-Cache-Status"] for reply in await asyncio.gather(*crowd)) == ["HIT"] * 4 + [
        "MISS"
    ]


async def test_no_client_gets_a_coding_that_it_did_not_ask_for(like):
    site = await like("cloudflare")
    site.origin.script = lambda asked: response(
        fields=FRESH | ({"Content-Encoding": "br"} if "br" in (asked["Accept-Encoding"] or "") else {})
    )
    assert (await site.get(fields={"Accept-Encoding": "zstd, br"}))["Content-Encoding"] == "br"
    assert (await site.get(fields={"Accept-Encoding": "gzip"}))["Content-Encoding"] is None


async def test_surrogate_control_hides_cache_control(like):
    site = await like("cloudflare")
    site.answers({"Cache-Control": "private", "Surrogate-Control": "content=x"})
    await site.get()
    assert await site.is_hit()


async def test_a_scheme_is_in_the_key_only_if_it_is_odd(like):
    site = await like("cloudflare")
    await site.get()
    assert await site.is_hit("/a.css", {"X-Forwarded-Scheme": "https"})
    assert not await site.is_hit("/a.css", {"X-Forwarded-Scheme": "nothttps"})


async def test_an_edge_ttl_beats_private_and_removes_the_cookie(like):
    site = await like("cloudflare", EDGE_TTL)
    site.answers({"Cache-Control": "private, no-store", "Set-Cookie": "session=one"})
    miss, hit = await site.get("/account"), await site.get("/account")
    assert (miss["Set-Cookie"], hit["Set-Cookie"], hit["CF-Cache-Status"]) == (None, None, "HIT")
    assert hit["Cache-Control"] == "private, no-store"
    await site.advance(7201)
    assert (await site.get("/account"))["CF-Cache-Status"] == "EXPIRED"


@pytest.mark.parametrize(
    ("changes", "status", "fields", "second"),
    [
        ("override.by_status = { 500-599 = 60, 503 = -1 }", 500, {}, "HIT"),
        ("override.by_status = { 500-599 = 60, 503 = -1 }", 503, FRESH, "BYPASS"),
        ("override.by_status = { 200 = 0 }", 200, FRESH | {"ETag": '"a"'}, "REVALIDATED"),
        ("lifetime.needs_cache_control = true", 200, {}, "BYPASS"),
        ("urls.match_content_type = true", 200, {"Content-Type": "text/html"}, "BYPASS"),
        ("urls.match_content_type = true", 200, {"Content-Type": "text/css; charset=utf-8"}, "HIT"),
        ('vary.refused = ["Cookie"]', 200, {"Vary": "Cookie"}, "BYPASS"),
        ('directives.no_cache = "refuse"', 200, {"Cache-Control": "no-cache"}, "BYPASS"),
        ('credentials.set_cookie = "remove"', 200, {"Set-Cookie": "a=b"}, "HIT"),
        ("", 200, {"Cache-Control": "no-cache"}, "EXPIRED"),
        ("", 500, FRESH, "HIT"),
    ],
)
async def test_set_ups(like, changes, status, fields, second):
    site = await like("cloudflare", changes)
    site.answers(fields, status)
    await site.get()
    assert (await site.get())["CF-Cache-Status"] == second


async def test_a_vary_rule_holds_on_its_path(like):
    site = await like(
        "cloudflare", '[[rule]]\npath = "/i/*"\nvary = { obeyed = ["Accept"], normalized = ["Accept"] }'
    )
    site.answers({"Vary": "Accept"})
    for path in ("/i/a.png", "/a.png"):
        await site.get(path, {"Accept": "a, b"})
        assert await site.is_hit(path, {"Accept": "B,a"})
        assert await site.is_hit(path, {"Accept": "c"}) == (path == "/a.png")


async def test_a_cookie_counts_on_any_line(like):
    site = await like("cloudflare", '[[rule]]\ncookie = "session"\neligible = false')
    await site.get()
    assert not await site.is_hit("/a.css", {"Cookie": "a=1", "cookie": "session=2"})


async def test_a_key_of_the_sites_own_keeps_hosts_apart(like):
    site = await like("cloudflare", 'key.fields = ["X-Device"]')
    assert [await site.is_hit(f"http://{host}/a.css") for host in "aba"] == [False, False, True]


async def test_the_example(like):
    site, member = await like("examples/profiles/cloudflare-shop.toml"), {"Cookie": "a=1; cart_7=x"}
    await site.get("/products/1?b=2&a=1&utm_source=x")
    assert site.saw.target == "/products/1?b=2&a=1&utm_source=x"
    assert await site.is_hit("/products/1?a=1&b=2", {"Cookie": "theme=dark"})
    assert not await site.is_hit("/products/1?a=1&b=2", {"Cookie": "currency=EUR"})
    assert (await site.get("/products/1?a=1&b=2", member))["CF-Cache-Status"] == "DYNAMIC"
    await site.get("/static/app.mjs?v=1")
    assert await site.is_hit("/static/app.mjs?v=2", member)
    assert (await site.get("/checkout/a.css"))["CF-Cache-Status"] == "DYNAMIC"
