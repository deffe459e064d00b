"""What cases.json cannot express of CloudFront, and its managed policies."""

import asyncio

import pytest

from tests.proxy.stage import FRESH, response

OPTIMIZED, ORIGIN_HEADERS = "cloudfront:caching-optimized", "cloudfront:use-origin-cache-control-headers"
SENT = {
    "Cookie": "a=1",
    "Origin": "o",
    "Referer": "r",
    "User-Agent": "u",
    "Accept": "x",
    "Authorization": "t",
}


@pytest.mark.parametrize(
    ("name", "target", "fields", "own_host"),
    [
        ("caching-optimized", "/a", "", True),
        ("caching-optimized+all-viewer", "/a?m=1&q=2", " ".join(SENT), False),
        ("caching-disabled+all-viewer-except-host-header", "/a?m=1&q=2", " ".join(SENT), True),
        ("caching-optimized+all-viewer-and-cloudfront-headers-2022-06", "/a?m=1&q=2", " ".join(SENT), False),
        ("caching-optimized+cors-custom-origin", "/a", "Origin", True),
        ("caching-optimized-for-uncompressed-objects+cors-s3-origin", "/a", "Origin", True),
        ("caching-optimized+user-agent-referer-headers", "/a", "Referer User-Agent", True),
        ("use-origin-cache-control-headers+cors-s3-origin", "/a", "Cookie Origin", False),
        ("amplify", "/a?m=1&q=2", "Cookie Authorization", False),
        ("elemental-media-package", "/a?m=1", "Origin", True),
    ],
)
async def test_the_origin_gets_what_the_policies_name(like, name, target, fields, own_host):
    site = await like(f"cloudfront:{name}")
    await site.get("/a?m=1&q=2", SENT | {"X-Forwarded-For": "192.0.2.1"})
    assert site.saw.target == target
    assert [each for each in SENT if site.saw[each] == SENT[each]] == fields.split()
    assert site.saw["Host"] == (f"127.0.0.1:{site.origin.port}" if own_host else "edge")
    assert site.saw["User-Agent"] in ("u", "Amazon CloudFront")
    assert (site.saw["X-Forwarded-For"], len(site.saw["X-Amz-Cf-Id"])) == ("192.0.2.1,127.0.0.1", 56)


async def test_all_viewer_gives_one_users_answer_and_cookie_to_everyone(like):
    site = await like(OPTIMIZED + "+all-viewer")
    site.answers({"Set-Cookie": "session=one"})
    await site.get("/me?q=1", {"Cookie": "session=one"})
    reply = await site.get("/me?q=2", {"Cookie": "session=two"})
    assert (reply.fetches, reply["Set-Cookie"]) == (0, "session=one")


async def test_a_withheld_cookie_goes_only_to_the_first(like):
    site = await like(ORIGIN_HEADERS)
    site.answers({"Cache-Control": 'max-age=60, no-cache="Set-Cookie"', "Set-Cookie": "a=b"})
    miss, hit = await site.get(), await site.get()
    assert (miss["Set-Cookie"], hit["Set-Cookie"], hit.fetches) == ("a=b", None, 0)


async def test_vary_is_cut_and_via_replaced(like):
    site = await like(OPTIMIZED + "+cors-custom-origin")
    site.answers({"Vary": "Accept-Language, Origin, Cookie, *", "Via": "1.1 app"})
    for reply in (await site.get(), await site.get()):
        assert reply["Vary"] == "Origin, Cookie"
        assert reply["Via"].endswith(".cloudfront.net (CloudFront)") and "," not in reply["Via"]
    assert (reply.fetches, reply["Age"]) == (0, "0")


@pytest.mark.parametrize(("sent", "seen"), [({"Accept-Encoding": "zstd"}, "identity"), ({}, None)])
async def test_no_known_coding(like, sent, seen):
    site = await like(OPTIMIZED)
    await site.get(fields=sent)
    assert site.saw["Accept-Encoding"] == seen
    assert await site.is_hit("/a.css", {"Accept-Encoding": "deflate"})
    assert not await site.is_hit("/a.css", {"Accept-Encoding": "gzip"})


async def test_refusals(like):
    site = await like(OPTIMIZED)
    await site.get()
    replies = [
        await site.get(method="POST", body=b"x"),
        await site.get(body=b"x"),
        await site.get("/a.css?" + "x" * 8192),
        await site.get("/b.css", {"X-Long": "x" * 20480}),
    ]
    assert [(reply.status, reply.fetches) for reply in replies] == [(403, 0), (403, 0), (413, 0), (413, 0)]
    assert {reply["X-Cache"] for reply in replies} == {"Error from cloudfront"}


async def test_a_post_keeps_its_content(like):
    site = await like("cloudfront:caching-disabled")
    site.answers({"Set-Cookie": "a=b"})
    reply = await site.get("/form", {"Content-Type": "text/plain"}, "POST", b"text")
    assert (site.saw.body, site.saw["Content-Type"], reply["Set-Cookie"]) == (b"text", "text/plain", None)


@pytest.mark.parametrize("status", [501, 503, 599])
async def test_a_failing_origin_is_left_alone_for_ten_seconds(like, still_clock, status):
    site = await like(OPTIMIZED)
    await site.get()
    await site.advance(700)
    site.answers(status=status)
    first, second = await site.get(), await site.get()
    assert [(reply.status, reply.fetches) for reply in (first, second)] == [(200, 1), (200, 0)]
    await site.advance(11)
    site.answers(status=404)
    assert (await site.get()).status == 404


async def test_no_stale_copy_outlives_the_maximum_ttl(like):
    site = await like("cloudfront:amplify")
    site.answers({"Cache-Control": "max-age=5, stale-while-revalidate=9000"})
    await site.get()
    await site.advance(601)
    site.answers(status=503)
    assert (await site.get()).status == 503


async def test_a_get_has_three_attempts(like):
    site = await like(OPTIMIZED)
    site.origin.script = None
    reply = await site.get()
    assert (reply.status, reply.fetches) == (502, 3)


@pytest.mark.parametrize(
    ("name", "fetches"), [(OPTIMIZED, 1), (ORIGIN_HEADERS, 3), ("cloudfront:caching-disabled", 3)]
)
async def test_requests_are_joined_unless_cookies_are_forwarded(like, name, fetches):
    site = await like(name)
    site.origin.gate.clear()
    crowd = [site.edge.begin("/a") for _ in range(3)]
    await site.edge.reaches("connections", 3)
    await site.origin.has_seen(fetches)
    site.origin.gate.set()
    await asyncio.gather(*crowd)
    assert len(site.origin.seen) == fetches


@pytest.mark.parametrize(("name", "status"), [(OPTIMIZED, 304), (ORIGIN_HEADERS, 200)])
async def test_conditions_are_answered_unless_cookies_are_forwarded(like, name, status):
    site = await like(name)
    site.origin.script = response(fields=FRESH | {"ETag": '"a"'})
    await site.get()
    assert (await site.get(fields={"If-None-Match": '"a"'})).status == status


async def test_the_example(like):
    site = await like("examples/profiles/cloudfront-app.toml")
    for _ in range(2):
        assert not await site.is_hit("/api/me?a=1", {"Authorization": "t"})
    assert (site.saw.target, site.saw["Authorization"]) == ("/api/me?a=1", "t")
    await site.get("/assets/a.js?v=1&t=2", {"Cookie": "a=1"})
    assert (site.saw.target, site.saw["Cookie"]) == ("/assets/a.js?v=1", None)
    assert await site.is_hit("/assets/a.js?v=1")
    await site.get("/API/me")
    assert await site.is_hit("/API/me")
