"""The facts that cache-tests measured at Fastly, and what else cases.json cannot express."""

import asyncio
import json
from email.utils import formatdate
from time import time

import pytest

from tests.proxy.server.test_tls import connected
from tests.proxy.stage import FRESH, request, response, set_clock, until

MEASURED = "fastly:no-fallback"


def date(offset):
    return formatdate(time() + offset, usegmt=True)


async def test_which_responses_are_reused(like):
    site = await like(MEASURED)
    reused = ["max-age=60, max-age=0", "max-age=60, no-cache", "max-age=60, Private", "max-age = 60"]
    fetched = ["MaX-aGe=60", 'max-age="60"', "max-age=60.5", "max-age=0, max-age=60", "no-store", "public"]
    table = [({"Cache-Control": said}, 200, said in reused) for said in reused + fetched]
    table += [(FRESH, status, False) for status in (204, 206, 303, 307, 308, 400, 502, 504)]
    table += [(FRESH, status, True) for status in (203, 300, 301, 302, 404, 410)]
    table += [
        ({"Cache-Control": 'max-age=60, private="Name"'}, 200, False),
        ({"Cache-Control": "max-age=60", "Age": "61"}, 200, False),
        ({"CDN-Cache-Control": "max-age=60"}, 200, False),
        ({"Last-Modified": date(-9000)}, 200, False),
        ({"Expires": "0"}, 200, False),
        ({"Expires": "Sat, 1  Jan  2101 0:00:00 GMT"}, 200, True),
        ({"Expires": f"{date(60)}, {date(-60)}"}, 200, True),
        ({"Expires": "Sat Jan  1 00:00:00 2101"}, 200, True),
        ({"Expires": date(60).lower()}, 200, False),
        ({"Expires": date(-60), "Date": date(-120)}, 200, False),
        ({"Expires": date(60), "Date": date(120), "Age": "9000"}, 200, True),
        ({"Surrogate-Control": "max-age=0", "Cache-Control": "s-maxage=60"}, 200, False),
    ]
    for number, (fields, status, hit) in enumerate(table):
        site.answers(fields, status)
        await site.get(f"/{number}")
        assert await site.is_hit(f"/{number}") == hit, (fields, status)


async def test_what_a_client_says_counts_for_nothing(like):
    site = await like(MEASURED)
    site.answers(FRESH | {"ETag": '"a"'})
    reply = await site.get(
        fields={"Cache-Control": "only-if-cached", "Authorization": "t", "If-None-Match": '"a"'}
    )
    assert (reply.status, reply["Age"], site.saw["If-None-Match"]) == (304, "0", None)
    assert await site.is_hit("/a.css", {"Cache-Control": "no-store"})
    await site.advance(601)
    assert not await site.is_hit("/a.css", {"Cache-Control": "max-stale"})


async def test_vary_compares_bytes(like):
    site = await like(MEASURED)
    site.answers(FRESH | {"Vary": "Accept-Language"})
    for value in ("en, de", "de, en", "EN, de", "en,de"):
        assert not await site.is_hit("/a", {"Accept-Language": value})
    assert await site.is_hit("/a", {"Accept-Language": "en, de"})


async def test_a_304_renews_the_lifetime_and_updates_no_field(like):
    site = await like(MEASURED)
    site.answers(FRESH | {"ETag": '"a"', "X-Note": "old"})
    await site.get()
    await site.advance(601)
    site.origin.script = response(fields=FRESH | {"ETag": '"b"', "X-Note": "new", "Age": "7"}, status=304)
    validated, hit = await site.get(), await site.get()
    assert (validated["X-Note"], hit["X-Note"], hit["Age"], hit.fetches) == ("old", "old", "7", 0)


async def test_what_each_side_is_told(like):
    site = await like(MEASURED)
    site.answers(FRESH | {"Date": date(-9000)})
    await site.get(fields={"Accept-Encoding": "br, gzip", "Cookie": "a=" + "x" * 32768}, method="HEAD")
    assert (site.saw.first[0], site.saw["Fastly-Orig-Accept-Encoding"]) == ("GET", "br, gzip")
    assert (site.saw["Fastly-Client-IP"], site.saw["X-Forwarded-For"], site.saw["Cookie"]) == (
        "127.0.0.1",
        None,
        None,
    )
    hits = [await site.get(), await site.get(fields={"Range": "bytes=0-1"}), await site.get()]
    assert [(hit["X-Cache-Hits"], hit.status) for hit in hits] == [("1", 200), ("2", 206), ("3", 200)]
    assert (hits[0]["Via"], hits[0]["X-Served-By"]) == ("1.1 varnish", "cache-jfk1041-JFK")
    assert hits[0]["Date"] in [date(-seconds) for seconds in range(30)]


async def test_date_is_the_time_of_delivery_however_slow_the_origin(like, monkeypatch):
    site, now = await like(MEASURED, redis=None), [time()]
    set_clock(monkeypatch, lambda: now[0])

    def slowly(_):
        now[0] += 10
        return response()

    site.origin.script = slowly
    assert (await site.get())["Date"] == formatdate(int(now[0]), usegmt=True)


@pytest.mark.parametrize(("failure", "status"), [(response(status=502), 502), (None, 503)])
async def test_no_stale_copy_stands_in(like, failure, status):
    site = await like(MEASURED)
    site.answers({"Cache-Control": "max-age=5, stale-if-error=600"})
    await site.get()
    await site.advance(6)
    site.origin.script = failure
    assert (await site.get()).status == status


async def test_the_serve_stale_switch(like):
    site = await like("fastly", 'stale.if_error = "always"')
    await site.get()
    site.answers(status=502)
    for seconds, status in ((43_700, 200), (200, 502)):
        await site.advance(seconds)
        assert (await site.get()).status == status


@pytest.mark.parametrize(
    ("method", "status", "restarts"), [("GET", 500, "1"), ("GET", 503, "1"), ("POST", 503, None)]
)
async def test_a_failed_get_is_sent_once_more(like, method, status, restarts):
    site = await like(MEASURED)
    site.answers(FRESH, status)
    reply = await site.get(method=method)
    assert (reply.status, reply["Fastly-Restarts"], reply.fetches) == (status, restarts, 2 if restarts else 1)


async def test_nothing_is_stored_under_a_hit_for_pass(like):
    site = await like("fastly")
    site.answers({"Cache-Control": "private"})
    await site.get()
    site.answers(FRESH)
    await site.advance(110)
    assert [await site.is_hit() for _ in range(2)] == [False, False]
    await site.advance(11)
    assert [await site.is_hit() for _ in range(2)] == [False, True]


async def test_waiters_on_an_unstorable_status_go_one_by_one(like):
    site, busy, most = await like("fastly"), 0, 0

    async def slowly(_):
        nonlocal busy, most
        busy += 1
        most = max(most, busy)
        await asyncio.sleep(0.01)
        busy -= 1
        yield response(status=400)

    site.origin.script = slowly
    await asyncio.gather(*(site.get() for _ in range(6)))
    assert (len(site.origin.seen), most) == (6, 1)


async def test_limits(like):
    site = await like("fastly", "limits.body = 10")
    assert (await site.get("/" + "x" * 8192)).status == 414
    for answer in (response(b"x" * 11), response(fields={f"X-{number}": "1" for number in range(96)})):
        site.origin.script = answer
        assert (await site.get()).status == 503


async def test_purge_to_the_url_needs_no_credentials(like):
    site = await like("fastly", token="secret")
    site.answers(FRESH | {"ETag": '"a"'})
    await site.get()
    for fields, condition in (({"Fastly-Soft-Purge": "1"}, '"a"'), ({}, None)):
        reply = await site.get(fields=fields, method="PURGE")
        assert (json.loads(reply.body)["status"], reply.fetches) == ("ok", 0)
        assert not await site.is_hit()
        assert site.saw["If-None-Match"] == condition


async def test_an_override_host(like):
    site = await like("fastly", 'forward.set.host = "app.test"')
    await site.get()
    assert site.saw["Host"] == "app.test"


async def test_under_tls_the_origin_is_told_who_asked(like, certificates):
    site = await like("fastly", tls_cert=certificates.cert, tls_key=certificates.key)
    async with connected(site.edge, certificates.ca) as (reader, writer):
        writer.write(request(fields={"X-Forwarded-For": "192.0.2.1"}))
        await reader.readuntil(b"body")
    assert (site.saw["X-Forwarded-For"], site.saw["X-Forwarded-Host"]) == ("192.0.2.1, 127.0.0.1", "edge")


async def test_another_edge_finds_variants_and_keys_in_redis(like):
    first, second = await like("fastly"), await like("fastly")
    first.answers(FRESH | {"Vary": "X-A", "Surrogate-Key": "Key"})
    await first.get(fields={"X-A": "1"})

    async def stored():
        return await first.edge.metric("redis_bytes") > 0

    await until(stored)
    assert await second.is_hit("/a.css", {"X-A": "1"})
    assert not await second.is_hit("/a.css", {"X-A": "2"})
    await second.edge.admin("/service/s/purge/Key", method="POST")
    assert not await second.is_hit("/a.css", {"X-A": "1"})


async def test_a_ready_made_hit_moves_its_age_date_and_time_left_on(like, monkeypatch):
    now = 1_800_000_000.0
    set_clock(monkeypatch, lambda: now)
    site = await like("fastly")
    site.answers({"Cache-Control": "max-age=600"})
    await site.get()
    first = await site.get()
    now += 7
    later = await site.get()
    assert (first["Age"], later["Age"], later["Date"]) == ("0", "7", "Fri, 15 Jan 2027 08:00:07 GMT")
    assert "ttl=593" in later["Freshcdn-Reason"] and later["X-Cache-Hits"] == "2"
    assert [name for name, _ in later.pairs] == [name for name, _ in first.pairs]
