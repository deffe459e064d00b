"""What passes between client and upstream, and how."""

import asyncio
import gzip
import socket
import struct

import pytest

from tests.proxy.stage import FRESH, Origin, request, response

CHUNKED = b"HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\nTransfer-Encoding: chunked\r\n\r\n"
UNTIL_CLOSE = b"HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\n\r\n"
MIB = 2**20


async def pieces(*parts):
    for part in parts:
        yield part


@pytest.mark.parametrize(
    "target", ["/a%2Fb/../c//d?x=%7e&y=a+b&&", "//other.test/x", "/?", "/%zz|{}", "/%c3%A9"]
)
async def test_the_target_passes_byte_for_byte(origin, edge, target):
    await edge.get(target)
    assert origin.seen[0].target == target


@pytest.mark.parametrize("body", [b"", b"\x00\xff"])
async def test_fields_pass_byte_for_byte_and_only_via_and_the_address_are_added(origin, edge, body):
    sent = [("x-Twice", "1"), ("Cookie", "b=\xe9; a=1"), ("X-TWICE", "2"), ("X-Utf8", "\xc3\xa9")]
    hop = [("Connection", "X-Hop"), ("X-Hop", "1"), ("TE", "trailers"), ("Proxy-Authorization", "x")]
    answered = [("Set-Cookie", "a=\xe9"), ("Set-Cookie", "b=2")]
    origin.script = response(fields=[*answered, ("Connection", "X-Hop"), ("X-Hop", "1"), ("Keep-Alive", "x")])
    got = await edge.get("/", sent + hop, "POST" if body else "GET", body)
    length = [("Content-Length", "2")] if body else []
    assert origin.seen[0].pairs == [
        ("Host", f"127.0.0.1:{origin.port}"),
        *sent,
        *length,
        ("X-Forwarded-For", "127.0.0.1"),
        ("Via", "1.1 freshcdn"),
    ]
    assert origin.seen[0].body == body
    assert got.pairs[:2] == answered and got["X-Hop"] is got["Keep-Alive"] is None


async def test_bodies_stay_zipped_and_redirects_unfollowed(origin, edge):
    zipped = gzip.compress(b"text")
    origin.script = response(zipped, {**FRESH, "Content-Encoding": "gzip", "Location": "/next"}, 302)
    for _ in range(2):
        got = await edge.get()
        assert (got.status, got.body, got["Location"], len(origin.seen)) == (302, zipped, "/next", 1)


async def test_no_cookie_is_carried_from_one_client_to_the_next(origin, start_edge):
    edge = await start_edge(upstream=f"http://localhost:{origin.port}")
    origin.script = response(fields={"Set-Cookie": "session=first"})
    assert [(await edge.get()).status for _ in range(2)] == [200, 200]
    assert origin.seen[1]["Cookie"] is None


async def test_only_the_configured_upstream_is_asked(origin, edge):
    other = Origin()
    await other.start()
    name = f"127.0.0.1:{other.port}"
    await edge.send(f"GET http://{name}/a?b HTTP/1.1\r\nHost: {name}\r\n\r\n".encode())
    tunnel = await edge.send(f"CONNECT {name} HTTP/1.1\r\nHost: {name}\r\n\r\n".encode())
    await other.stop()
    assert [(asked.target, asked["Host"]) for asked in origin.seen] == [("/a?b", f"127.0.0.1:{origin.port}")]
    assert (tunnel.status, other.seen) == (501, [])


@pytest.mark.parametrize(
    "start", [response(b"0123456789")[:-5], CHUNKED + b"5\r\n01234\r\n", CHUNKED + b"5\r\n01234\r\nzz\r\n"]
)
async def test_a_cut_off_body_is_neither_stored_nor_passed_off_as_whole(origin, edge, start):
    origin.script = lambda asked: pieces(start, None)
    (got,) = await asyncio.gather(edge.get(), return_exceptions=True)
    assert isinstance(got, asyncio.IncompleteReadError | ConnectionResetError) or got.status == 502
    origin.script = response(b"whole")
    assert (await edge.get()).body == b"whole"


@pytest.mark.parametrize("reset", [False, True])
async def test_a_body_of_no_stated_length_is_whole_only_after_a_clean_close(start_edge, reset):
    seen = asyncio.Event()

    async def serve(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(UNTIL_CLOSE + b"some")
        await seen.wait()
        if reset:
            writer.get_extra_info("socket").setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
            )
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        edge = await start_edge(upstream=f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}")
        async with edge.connect() as client:
            client.writer.write(request())
            got = await client.head()
            seen.set()
            (ending,) = await asyncio.gather(got.read_body(client.reader), return_exceptions=True)
    assert isinstance(ending, Exception) is reset
    assert await edge.metric("occupancy") == (not reset)


@pytest.mark.parametrize(
    "head",
    [
        b"HTTP/1.1 200 OK\r\nA: 1\x002\r\nContent-Length: 0",
        b"HTTP/1.1 200 OK\r\nA: 1\rB: 2\r\nContent-Length: 0",
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding : chunked\r\nContent-Length: 0",
        b"HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2",
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n1\r\nz\r\n0",
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip\r\nTransfer-Encoding: chunked\r\n\r\n0",
        pytest.param(b"HTTP/1.1 200 OK" + b"\r\nA: 1" * 100_000, id="endless"),
        b"HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: websocket",
    ],
)
async def test_a_malformed_response_is_a_502(origin, edge, head):
    origin.script = head + b"\r\n\r\n"
    assert (await edge.get()).status == 502


async def test_a_response_may_have_hundreds_of_fields(origin, edge):
    many = [(f"X-{number}", "v" * 100) for number in range(500)]
    origin.script = response(fields=[*many, *FRESH.items()])
    assert [(await edge.get()).pairs[:500] for _ in range(2)] == [many, many]


async def test_an_old_server_may_fold_lines_and_end_them_with_lf(origin, edge):
    origin.script = b"HTTP/1.0 200 OK\nA: 1\r\n 2\nContent-Length: 2\n\nab"
    got = await edge.get()
    assert (got["A"], got["Via"], got.body) == ("1 2", "1.0 freshcdn", b"ab")


@pytest.mark.parametrize("method", ["GET", "HEAD"])
async def test_bytes_beyond_a_response_never_answer_the_next_request(origin, edge, method):
    origin.script = response(b"") + response(b"stray")
    assert (await edge.get("/first", method=method)).status == 200
    origin.script = response(b"second")
    assert (await edge.get("/second")).body == b"second"


async def test_one_connection_carries_request_after_request(origin, edge):
    origin.script = lambda asked: response()[: -4 if asked.first[0] == "HEAD" else None]
    for number, method in enumerate(["GET", "HEAD", "POST", "GET"]):
        assert (await edge.get(f"/{number}", method=method)).status == 200
    assert len(origin._handlers) == 1


async def test_requests_beyond_upstream_connections_wait_and_then_give_up(origin, start_edge, caplog):
    edge = await start_edge(upstream_connections=1, connect_timeout=0.1)
    origin.gate.clear()
    first = edge.begin("/first")
    await origin.has_seen(1)
    assert (await edge.get("/second")).status == 504
    origin.gate.set()
    assert [(await first).status, (await edge.get("/third")).status] == [200, 200]
    assert "upstream_connections" in caplog.text


async def test_a_response_streams_before_it_ends_and_is_then_stored(origin, edge):
    seen = asyncio.Event()

    async def slowly():
        yield b"HTTP/1.1 103 Early Hints\r\n\r\n" + CHUNKED + b"1\r\na\r\n"
        await seen.wait()
        yield b"1\r\nb\r\n0\r\n\r\n"

    origin.script = lambda asked: slowly()
    async with edge.connect() as client:
        client.writer.write(request())
        await client.reader.readuntil(b"1\r\na\r\n")
        seen.set()
        await client.reader.readuntil(b"0\r\n\r\n")
        got = await client.send(request())
    assert (got.body, got.note, got["Content-Length"]) == (b"ab", "hit", "2")


@pytest.mark.parametrize(
    "answer", [response(b"x" * 101), CHUNKED + b"65\r\n" + b"x" * 101 + b"\r\n0\r\n\r\n"]
)
async def test_a_body_over_the_limit_passes_through_unstored(origin, start_edge, answer):
    edge = await start_edge(max_object_bytes=100)
    origin.script = answer
    assert [len((await edge.get()).body) for _ in range(2)] == [101, 101]
    assert len(origin.seen) == 2


async def test_a_client_that_stops_reading_stops_the_upstream_and_is_cut_off(origin, start_edge):
    edge = await start_edge(stall_timeout=0.3, max_object_bytes=MIB)
    sent = []

    async def a_gibibyte():
        yield CHUNKED
        for _ in range(1024):
            sent.append(MIB)
            yield b"100000\r\n%b\r\n" % bytes(MIB)

    origin.script = lambda asked: a_gibibyte()
    async with edge.connect() as client:
        client.writer.write(request())
        await edge.reaches("timeouts_total", 1)
    # Only what the kernel's buffers can take, on two connections.
    assert sum(sent) < 100 * MIB


async def test_slow_clients_cannot_make_the_edge_read_ahead_without_bound(origin, start_edge):
    edge = await start_edge(memory_bytes=200 * MIB, max_object_bytes=32 * MIB, redis_bytes=0)
    origin.script = response(bytes(32 * MIB))
    async with edge.connect() as first, edge.connect() as second:
        first.writer.write(request("/first"))
        await edge.reaches("occupancy", 1)
        assert len((await second.send(request("/second"))).body) == 32 * MIB
        origin.script = response()
        await edge.get("/small")
        assert ((await edge.get("/small")).note, await edge.metric("occupancy")) == ("hit", 2)


async def test_an_upstream_that_stops_reading_stops_the_client_and_is_a_504(start_edge):
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        edge = await start_edge(upstream=f"http://127.0.0.1:{deaf.getsockname()[1]}", upstream_timeout=0.3)
        sent = []

        async def upload(writer):
            writer.write(request(fields={"Content-Length": 1024 * MIB}, method="PUT"))
            while not answer.done():
                sent.append(MIB)
                writer.write(bytes(MIB))
                await writer.drain()

        async with edge.connect() as client:
            answer = asyncio.ensure_future(client.read())
            await upload(client.writer)
    assert answer.result().status == 504 and sum(sent) < 100 * MIB


async def test_a_large_upload_arrives_whole_after_100_continue(origin, edge):
    content = bytes(range(256)) * 12_000
    async with edge.connect() as client:
        fields = {"Transfer-Encoding": "chunked", "Expect": "100-continue"}
        assert (await client.send(request(fields=fields, method="PUT"))).status == 100
        got = await client.send(b"%x\r\n%b\r\n0\r\nTrailing: 1\r\n\r\n" % (len(content), content))
    assert (got.note, origin.seen[0].body == content, origin.seen[0]["Trailing"]) == (
        "fwd=method",
        True,
        None,
    )


@pytest.mark.parametrize(
    ("method", "size", "status", "tries"), [("PUT", 7, 200, 2), ("POST", 7, 502, 1), ("PUT", MIB, 502, 1)]
)
async def test_a_dead_connection_is_retried_only_if_idempotent_and_whole(
    origin, edge, method, size, status, tries
):
    origin.script = lambda asked: response() if len(origin.seen) > 1 else None
    assert (await edge.get(method=method, body=bytes(size))).status == status
    assert [len(asked.body) for asked in origin.seen] == [size] * tries
