"""Framing, pipelining and limits on the client's side."""

import asyncio
import random

import pytest

from tests.proxy.stage import request, response

POST = b"POST / HTTP/1.1\r\nHost: edge\r\n"


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (POST + b"Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 400),
        (POST + b"Transfer-Encoding: chunked\r\nContent-Length: 5\r\n\r\n0\r\n\r\n", 400),
        (POST + b"Content-Length: 1\r\nContent-Length: 2\r\n\r\nab", 400),
        (POST + b"Content-Length: +1\r\n\r\na", 400),
        (POST + b"Content-Length : 1\r\n\r\na", 400),
        (POST + b"Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n", 400),
        (POST + b"Transfer-Encoding: identity\r\n\r\n", 400),
        (POST + b"Transfer-Encoding: chunked\r\n\r\nzz\r\n", 400),
        (POST + b"A: 1\r\n folded\r\n\r\n", 400),
        (POST + b"A: 1\nB: 2\r\n\r\n", 400),
        (POST + b"Host: second\r\n\r\n", 400),
        (b"POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 400),
        (b"GET / HTTP/1.1\r\n\r\n", 400),
        (b"GET /\x00 HTTP/1.1\r\nHost: edge\r\n\r\n", 400),
        *(
            (b"GET / HTTP/1.1\r\nHost: %b\r\n\r\n" % host, 400)
            for host in (b"", b"a/b", b"u@a", b"a:b", b"a:1:2", b"a,b", b"[::1", b"<a>", b"a\tb", b"\xe9")
        ),
        (b"GET http://u@a/ HTTP/1.1\r\nHost: edge\r\n\r\n", 400),
        (b"GET ftp://a/ HTTP/1.1\r\nHost: edge\r\n\r\n", 400),
        (b"GET / HTTP/2.0\r\nHost: edge\r\n\r\n", 505),
        (request("/" + "a" * 40_000), 414),
        (request(fields={"A": "a" * 40_000}), 431),
        (request(fields=[("A", "1")] * 201), 431),
        (b"GET / HTTP/1.1\r\nA: " + b"a" * 100_000, 431),
    ],
    ids=lambda value: repr(value)[-60:],
)
async def test_a_malformed_request_is_refused_and_nothing_after_it_is_read(origin, edge, sent, status):
    async with edge.connect() as client:
        assert (await client.send(sent + request("/next"))).status == status
        assert await client.reader.read() == b""
    assert (origin.seen, await edge.metric("requests_total", "refused")) == ([], 1)


@pytest.mark.parametrize("rest", [b"\r\n", b"Host: edge\r\nA : 1\r\n\r\n", b"A: " + b"a" * 100_000], ids=len)
async def test_a_refused_head_gets_no_body(edge, rest):
    async with edge.connect() as client:
        assert (await client.send(b"HEAD / HTTP/1.1\r\n" + rest)).status in (400, 431)
        assert await client.reader.read() == b""


async def test_max_forwards_counts_down_and_ends_at_the_edge(origin, edge):
    asks = [("OPTIONS", 0), ("TRACE", 0), ("OPTIONS", 3), ("TRACE", 1), ("GET", 0)]
    answers = [await edge.get("/", {"Max-Forwards": hops}, method) for method, hops in asks]
    assert [got.status for got in answers] == [200, 501, 200, 200, 200]
    assert [asked["Max-Forwards"] for asked in origin.seen] == ["2", "0", "0"]


@pytest.mark.parametrize("method", ["QUERY", "PROPFIND"])
async def test_a_safe_method_purges_nothing(origin, edge, method):
    await edge.get()
    assert (await edge.get("/", (), method, b"which")).note == "fwd=method"
    assert ((await edge.get()).note, origin.seen[1].body) == ("hit", b"which")


@pytest.mark.parametrize("cut", [1, 1000])
async def test_raw_utf_8_in_a_target_is_percent_encoded(origin, edge, cut):
    sent = request("/café?q=é", {"X-Name": "\xe9"}) + request("/café?q=é") + request("/caf%C3%A9?q=%C3%A9")
    async with edge.connect() as client:
        for start in range(0, len(sent), cut):
            client.writer.write(sent[start : start + cut])
            await asyncio.sleep(0)
        assert [(await client.read()).note for _ in range(3)] == ["fwd=uri-miss", "hit", "hit"]
    assert (origin.seen[0].target, origin.seen[0]["X-Name"]) == ("/caf%C3%A9?q=%C3%A9", "\xe9")


@pytest.mark.parametrize("seed", range(4))
async def test_pipelined_requests_are_answered_in_order_however_they_are_cut(origin, edge, seed):
    origin.script = lambda asked: response(asked.target.encode() + asked.body)
    rng = random.Random(seed)
    asks = [(f"/{rng.randrange(6)}", rng.choice([b""] * 4 + [request("/inner")])) for _ in range(60)]
    upgrade = {"Connection": "Upgrade", "Upgrade": "h2c"}
    stream = b"".join(
        request(target, rng.choice([{}, {}, upgrade]), "POST" if body else "GET", body)
        for target, body in asks
    )
    async with edge.connect() as client:
        while stream:
            cut = rng.choice([1, 7, len(request("/0")), 500])
            client.writer.write(stream[:cut])
            stream = stream[cut:]
            await asyncio.sleep(0)
        client.writer.write_eof()
        assert [(await client.read()).body for _ in asks] == [target.encode() + body for target, body in asks]
        assert await client.reader.read() == b""


async def test_content_that_looks_like_the_last_request_is_still_content(origin, edge):
    async with edge.connect() as client:
        for _ in range(3):
            await client.send(request())
        client.writer.write(request("/upload", {"Content-Length": len(request())}, "POST"))
        await edge.get()
        assert (await client.send(request())).note == "fwd=method"
    assert origin.seen[-1].body == request()


async def test_any_mutation_of_a_request_gets_a_response_or_a_close(origin, edge, caplog):
    rng = random.Random(1)
    fields = {"Range": "bytes=0-1", "Cache-Control": "max-age=5", "Connection": "keep-alive", "Upgrade": "x"}
    for _ in range(300):
        sent = bytearray(rng.choice([request("/a?b", fields), request("/", fields, "POST", b"abc")]))
        for _ in range(rng.randint(1, 3)):
            sent[rng.randrange(len(sent))] = rng.choice([*b"\r\n :,0\x00\x7f\xff#", rng.randrange(256)])
        async with edge.connect() as client:
            client.writer.write(sent)
            client.writer.write_eof()
            assert (await client.reader.read())[:12] in (
                b"HTTP/1.1 %d" % s for s in (200, 206, 400, 416, 505)
            )
    assert not caplog.records


async def test_http_1_0_gets_no_chunks(origin, edge):
    origin.script = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n0\r\n\r\n"
    async with edge.connect() as client:
        client.writer.write(b"GET / HTTP/1.0\r\n\r\n")
        assert (await client.reader.read()).endswith(b"\r\n\r\nab")


async def test_hits_wait_for_a_client_that_asks_without_reading(origin, edge):
    origin.script = response(b"x" * 500_000)
    await edge.get()
    async with edge.connect() as client:
        client.writer.write(request() * 200)
        await client.read()
        assert await edge.metric("requests_total", "hit") < 100
        assert {len((await client.read()).body) for _ in range(199)} == {500_000}


@pytest.mark.parametrize(
    ("setting", "sent", "answer"),
    [
        ("idle_timeout", b"", b""),
        ("header_timeout", b"GET / HTTP/1.1\r\nHo", b"HTTP/1.1 408"),
        ("stall_timeout", POST + b"Content-Length: 9\r\n\r\nsome", b"HTTP/1.1 408"),
    ],
)
async def test_a_slow_client_is_cut_off(start_edge, setting, sent, answer):
    edge = await start_edge(**{setting: 0.1})
    async with edge.connect() as client:
        client.writer.write(sent)
        got = await client.reader.read()
    assert got[:12] == answer and (not answer or setting.encode() in got)


async def test_connections_over_the_limit_get_a_503(start_edge):
    edge = await start_edge(max_connections=1)
    async with edge.connect() as first:
        assert (await first.send(request())).status == 200
        assert b"max_connections" in (await edge.get()).body
        async with edge.connect() as asking_for_a_head:
            assert (await asking_for_a_head.send(request(method="HEAD"))).status == 503
            assert await asking_for_a_head.reader.read() == b""
