"""HTTPS for clients."""

import asyncio
import contextlib
import ssl

import pytest

from freshcdn import InputError
from tests.proxy.stage import Message, request, response

LARGE = bytes(range(256)) * 20_000


@pytest.fixture
async def edge(start_edge, certificates):
    return await start_edge(tls_cert=certificates.cert, tls_key=certificates.key, redis=None)


@contextlib.asynccontextmanager
async def connected(edge, authority):
    trust = ssl.create_default_context(cafile=authority)
    trust.verify_flags &= ~ssl.VERIFY_X509_STRICT
    # With a lower limit this client would pause, and uvloop's TLS would lose the end of a body.
    reader, writer = await asyncio.open_connection(
        "127.0.0.1", edge.ports[0], ssl=trust, server_hostname="localhost", limit=2 * len(LARGE)
    )
    try:
        yield reader, writer
    finally:
        writer.transport.abort()


async def read(reader):
    return await Message(await reader.readuntil(b"\r\n\r\n")).read_body(reader)


async def test_uploads_misses_and_hits_pass_whole_and_the_end_is_clean(origin, edge, certificates):
    origin.script = response(LARGE)
    async with connected(edge, certificates.ca) as (reader, writer):
        writer.write(request("/upload", method="POST", body=LARGE) + request() + request())
        answers = [await read(reader) for _ in range(3)]
        writer.write(request(fields={"Connection": "close"}))
        await reader.readuntil(b"\r\n\r\n")
        assert await reader.readexactly(len(LARGE)) == LARGE and await reader.read() == b""
    assert [answer.body == LARGE for answer in answers] == [True] * 3 and answers[2].note == "hit"
    assert origin.seen[0].body == LARGE
    assert [asked["X-Forwarded-Proto"] for asked in origin.seen] == ["https"] * 2


async def test_clients_that_fail_the_handshake_leave_nothing_behind(edge, caplog):
    with pytest.raises(ssl.SSLCertVerificationError):
        async with connected(edge, None):
            pass
    async with edge.connect() as plain:
        plain.writer.write(request())
        assert b"use https://" in await plain.reader.read()
    await edge.reaches("connections", 0)
    assert not caplog.messages


async def test_files_that_will_not_do_are_named(start_edge, certificates):
    with pytest.raises(InputError, match=r"missing\.pem.*No such file"):
        await start_edge(tls_cert="missing.pem", tls_key=certificates.key)
    with pytest.raises(InputError, match="a PEM certificate and its own key"):
        await start_edge(tls_cert=certificates.ca, tls_key=certificates.key)
