"""Exchanges that last or overlap: WebSockets, event streams, 1xx, early refusals and clients that leave."""

import asyncio
import contextlib
import socket
import threading

import pytest
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve

from tests.proxy.stage import listener, request, response

MIB = 2**20
EVENTS = b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nTransfer-Encoding: chunked\r\n\r\n"
EVENT = b"9\r\ndata: x\n\n\r\n"
HANDSHAKE = {"Connection": "keep-alive, Upgrade", "Upgrade": "WebSocket"}
SWITCH = b"HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n"


@pytest.fixture
async def in_front_of(start_edge, monkeypatch):
    """An edge whose origin is a function of the two streams, called once a head has been read."""
    monkeypatch.setattr("freshcdn._proxy.server.connection._LINGER_SECONDS", 0.2)
    async with contextlib.AsyncExitStack() as stack:

        async def start(answer, **settings):
            async def handle(reader, writer):
                with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
                    await reader.readuntil(b"\r\n\r\n")
                    await answer(reader, writer)

            server = await asyncio.start_server(handle, "127.0.0.1", 0)
            stack.callback(server.close)
            return await start_edge(
                upstream=f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}", **settings
            )

        yield start


async def test_a_websocket_carries_messages_both_ways_and_outlasts_the_other_timeouts(start_edge):
    async def echo(peer):
        async for message in peer:
            await peer.send(message)

    async with serve(echo, "127.0.0.1", 0, max_size=None) as server:
        timeouts = dict.fromkeys(("upstream_timeout", "stall_timeout", "idle_timeout"), 0.5)
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        edge = await start_edge(upstream=url, upstream_connections=1, **timeouts)
        options = {"max_size": None, "compression": None, "proxy": None}
        async with (
            connect(f"ws://127.0.0.1:{edge.ports[0]}/chat", **options) as one,
            connect(f"ws://127.0.0.1:{edge.ports[0]}/chat", **options) as two,
        ):
            await asyncio.sleep(0.8)
            for peer, message in ((one, "hello"), (two, bytes(range(256)) * 20_000)):
                await peer.send(message)
                assert await peer.recv() == message
    assert (one.close_code, two.close_code) == (1000, 1000)


async def test_a_tunnel_loses_no_early_bytes_and_ends_with_its_client(in_front_of):
    heard = asyncio.Queue()

    async def answer(reader, writer):
        writer.write(SWITCH + b"first")
        heard.put_nowait(await reader.read())

    async with (await in_front_of(answer)).connect() as client:
        client.writer.write(request("/", HANDSHAKE) + b"early")
        assert ((await client.head()).status, await client.reader.readexactly(5)) == (101, b"first")
    assert await heard.get() == b"early"


async def test_a_refused_handshake_opens_no_tunnel(origin, edge):
    origin.script = response(b"no", status=403)
    async with edge.connect() as client:
        got = await client.send(request("/", HANDSHAKE) + request("/behind"))
        assert (got.status, got.body, await client.reader.read()) == (403, b"no", b"")
    assert [asked.target for asked in origin.seen] == ["/"]


@pytest.mark.parametrize(("stream_timeout", "survives"), [(60, True), (0.1, False)])
async def test_a_quiet_event_stream_has_a_timeout_of_its_own(in_front_of, stream_timeout, survives):
    async def answer(reader, writer):
        writer.write(EVENTS)
        await asyncio.sleep(0.8)
        writer.write(EVENT + b"0\r\n\r\n")

    edge = await in_front_of(answer, upstream_timeout=0.4, stream_timeout=stream_timeout)
    (got,) = await asyncio.gather(edge.get(), return_exceptions=True)
    assert isinstance(got, Exception) is not survives


@pytest.mark.parametrize("method", ["GET", "POST"])
@pytest.mark.parametrize("start", [b"", EVENTS + EVENT], ids=["long poll", "event stream"])
async def test_the_origin_is_released_when_the_client_leaves(in_front_of, method, start):
    asked, released = asyncio.Event(), asyncio.Event()

    async def answer(reader, writer):
        writer.write(start)
        asked.set()
        await reader.read()
        released.set()

    async with (await in_front_of(answer)).connect() as client:
        client.writer.write(request(method=method))
        await (client.reader.readuntil(EVENT) if start else asked.wait())
    await asyncio.wait_for(released.wait(), 10)


async def test_a_shared_fetch_outlives_its_first_client_but_not_its_last(in_front_of):
    fetches = asyncio.Queue()

    async def answer(reader, writer):
        fetches.put_nowait(reader)
        await asyncio.Event().wait()

    edge = await in_front_of(answer)
    async with edge.connect() as first, edge.connect() as second:
        first.writer.write(request())
        fetch = await fetches.get()
        second.writer.write(request())
        await edge.has_taken(2)
        first.writer.close()
        await asyncio.sleep(0.6)  # three times as long as it would take to be released
        assert not fetch.at_eof()
    assert (await asyncio.wait_for(fetch.read(), 10), fetches.empty()) == (b"", True)


async def test_early_hints_arrive_before_the_response_and_are_not_stored(in_front_of):
    hinted = asyncio.Event()

    async def answer(reader, writer):
        writer.write(b"HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n")
        await hinted.wait()
        writer.write(response())

    edge = await in_front_of(answer)
    async with edge.connect() as client:
        hint = await client.send(request())
        hinted.set()
        answers = [hint, await client.read(), await client.send(request())]
    assert [(got.status, got["Link"]) for got in answers] == [(103, "</a.css>"), (200, None), (200, None)]
    assert (await edge.send(b"GET /old HTTP/1.0\r\n\r\n")).status == 200


@pytest.mark.parametrize("fields", [{}, {"Expect": "100-continue"}])
async def test_a_refusal_reaches_a_client_that_is_still_uploading(start_edge, fields):
    tries = 5

    def refuse(server):
        for _ in range(tries):
            with server.accept()[0] as peer:  # closing with content unread resets the connection
                peer.recv(1000)
                peer.sendall(response(b"too large", {"Connection": "close"}, 413))

    with listener() as server:
        threading.Thread(target=refuse, args=(server,), daemon=True).start()
        edge = await start_edge(upstream=f"http://127.0.0.1:{server.getsockname()[1]}")
        for _ in range(tries):
            async with edge.connect() as client:
                client.writer.write(request("/", {"Content-Length": 20 * MIB, **fields}, "POST"))
                if not fields:
                    client.writer.write(bytes(20 * MIB))
                    await client.writer.drain()
                got = await client.read()
                assert (got.status, got.body) == (413, b"too large")


async def test_a_slow_steady_reader_is_not_taken_for_a_stalled_one(origin, start_edge):
    """In the whole time it takes less than the kernel buffers, so the edge's own buffer never moves."""
    edge, loop = await start_edge(stall_timeout=0.8), asyncio.get_running_loop()
    origin.script = response(bytes(20 * MIB), {"Cache-Control": "no-store"})
    with socket.socket() as client:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16_384)
        client.setblocking(False)
        await loop.sock_connect(client, ("127.0.0.1", edge.ports[0]))
        await loop.sock_sendall(client, request())
        for _ in range(40):
            assert await loop.sock_recv(client, 16_384)
            await asyncio.sleep(0.04)
        assert await edge.metric("timeouts_total") == 0
