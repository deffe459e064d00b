"""Requests that come while a body is on its way in."""

import asyncio

import pytest

from tests.proxy.stage import FRESH, lines, request, response

BODY = b"0123456789"


def in_halves(rest, fields=FRESH, chunked=False):
    """Sends the first half at once, and then whatever the future `rest` is given."""

    async def pieces(asked):
        if asked["Range"]:
            yield response(b"part", {**fields, "Content-Range": "bytes 6-9/10"}, 206)
            return
        framing = (
            b"Transfer-Encoding: chunked\r\n\r\n5\r\n01234\r\n"
            if chunked
            else b"Content-Length: 10\r\n\r\n01234"
        )
        yield b"HTTP/1.1 200 OK\r\n" + lines(fields) + framing
        yield await asyncio.shield(rest)

    return pieces


@pytest.fixture
async def rest():
    return asyncio.get_running_loop().create_future()


async def begun(client, fields=()):
    client.writer.write(request(fields=fields))
    return await client.head()


async def test_a_waiter_reads_the_body_as_it_comes_even_after_the_first_client_left(origin, edge, rest):
    origin.script = in_halves(rest)
    async with edge.connect() as second:
        async with edge.connect() as first:
            await begun(first)
            assert (await begun(second)).note == "fwd=uri-miss; collapsed"
            assert await second.reader.readexactly(5) == BODY[:5]
        rest.set_result(BODY[5:])
        assert await second.reader.readexactly(5) == BODY[5:]
        assert ((await second.send(request())).note, len(origin.seen)) == ("hit", 1)


@pytest.mark.parametrize("chunked", [False, True])
async def test_a_cut_body_ends_every_readers_connection(origin, edge, rest, chunked):
    origin.script = in_halves(rest, chunked=chunked)
    async with edge.connect() as first, edge.connect() as second:
        heads = [await begun(first), await begun(second)]
        rest.set_result(None)
        for head, client in zip(heads, (first, second), strict=True):
            with pytest.raises((ConnectionError, asyncio.IncompleteReadError)):
                await head.read_body(client.reader)
    origin.script = response()
    assert (await edge.get()).note == "fwd=uri-miss"


async def test_every_reader_gets_all_of_a_body_that_outgrows_the_store(origin, start_edge, rest):
    edge = await start_edge(max_object_bytes=7)
    origin.script = in_halves(rest, chunked=True)
    async with edge.connect() as first, edge.connect() as second:
        heads = [await begun(first), await begun(second)]
        rest.set_result(b"5\r\n56789\r\n0\r\n\r\n")
        for head, client in zip(heads, (first, second), strict=True):
            assert (await head.read_body(client.reader)).body == BODY
    assert (await edge.get()).note == "fwd=uri-miss"


async def test_a_range_never_waits_for_the_whole(origin, edge, rest):
    origin.script = in_halves(rest)
    async with edge.connect() as first, edge.connect() as player:
        await begun(first)
        arrived = await player.send(request(fields={"Range": "bytes=1-3"}))
        assert (arrived.status, arrived.body, arrived["Content-Range"]) == (206, b"123", "bytes 1-3/10")
        assert len(origin.seen) == 1
        assert (await player.send(request(fields={"Range": "bytes=6-"}))).body == b"part"


async def test_another_variant_does_not_wait_for_the_body(origin, edge, rest):
    origin.script = in_halves(rest, {**FRESH, "Vary": "X-Kind"})
    async with edge.connect() as first, edge.connect() as second, edge.connect() as third:
        notes = [
            (await begun(client, {"X-Kind": kind})).note
            for client, kind in zip((first, second, third), "abb", strict=True)
        ]
    assert ["collapsed" in note for note in notes] == [False, False, True] and len(origin.seen) == 2


@pytest.mark.parametrize("what", [{"url": "/"}, {"tag": "news"}])
async def test_nobody_joins_a_body_that_has_been_purged(origin, edge, rest, what):
    origin.script = in_halves(rest, {**FRESH, "Cache-Tag": "news"})
    async with edge.connect() as first:
        await begun(first)
        await edge.purge(**what)
        origin.script = response(b"new")
        assert (await edge.get()).body == b"new"


@pytest.mark.parametrize("asking", [request(method="HEAD"), request(fields={"If-None-Match": '"a"'})])
async def test_a_request_for_no_body_fills_the_cache_and_does_not_wait_for_it(origin, edge, rest, asking):
    origin.script = in_halves(rest, {**FRESH, "ETag": '"a"'})
    async with edge.connect() as client:
        assert (await client.send(asking)).note.startswith("fwd=uri-miss")
        assert (await client.send(request("/next", {"Cache-Control": "only-if-cached"}))).status == 504
    rest.set_result(BODY[5:])
    assert ((await edge.get()).body, [asked.first[0] for asked in origin.seen]) == (BODY, ["GET"])


async def test_a_slow_body_does_not_keep_another_workers_clients_waiting(origin, start_edge, rest):
    edge = await start_edge(workers=2)
    origin.script = in_halves(rest)
    async with asyncio.timeout(25):  # less than coalesce_timeout
        while len(origin.seen) < 2:
            async with edge.connect() as client:
                await begun(client)
                assert await client.reader.readexactly(5) == b"01234"
