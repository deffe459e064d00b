"""Held writes keep their order, leave together, and never pile up."""

import asyncio
import random
import socket
from contextlib import asynccontextmanager

from freshcdn._proxy.server.outbox import Outbox, Outboxes


@asynccontextmanager
async def connected(outboxes):
    ours, theirs = socket.socketpair()
    transport, _ = await asyncio.get_running_loop().create_connection(asyncio.Protocol, sock=ours)
    reader, writer = await asyncio.open_connection(sock=theirs)
    try:
        yield Outbox(transport, outboxes), transport, reader
    finally:
        transport.abort()
        writer.close()


async def test_small_and_large_writes_arrive_in_order():
    rng, expected = random.Random(1), b""
    async with connected(Outboxes()) as (outbox, _, reader):
        for _ in range(200):
            parts = [rng.randbytes(rng.choice([0, 1, 900, 9000, 20_000])) for _ in range(3)]
            outbox.write(parts[0], memoryview(parts[1]), parts[2])
            expected += b"".join(parts)
            if rng.random() < 0.3:
                await asyncio.sleep(0)
        assert await reader.readexactly(len(expected)) == expected


async def test_the_transport_sees_a_backlog_within_the_turn():
    async with connected(Outboxes()) as (outbox, transport, _):
        for _ in range(10_000):
            outbox.write(b"x" * 1000)
        assert transport.get_write_buffer_size() > 1_000_000


async def test_a_client_that_left_does_not_hold_up_the_others():
    outboxes = Outboxes()
    async with connected(outboxes) as (first, gone, _), connected(outboxes) as (second, _, reader):
        first.write(b"lost")
        second.write(b"kept")
        gone.abort()
        assert await reader.readexactly(4) == b"kept"
