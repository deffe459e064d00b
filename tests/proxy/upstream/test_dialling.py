"""Reaching the upstream: its addresses, its certificate, and the end of a body under TLS."""

import asyncio
import contextlib
import socket
import ssl

import pytest

from freshcdn import InputError
from freshcdn._proxy.counters import Counters
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.upstream.client import Upstream
from freshcdn._proxy.upstream.dialling import refuse_loop
from tests.proxy.stage import Origin, listener, response

BODY = bytes(range(256)) * 1200
"""More than the edge reads ahead, and less than that and a TLS layer's buffer."""
UNTIL_CLOSE = b"HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\n\r\n"


@pytest.fixture
def tls(certificates):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificates.cert, certificates.key)
    return context


async def test_https_is_verified_and_a_private_ca_will_do(start_edge, tls, certificates):
    origin = Origin()
    await origin.start(tls)
    url = f"https://localhost:{origin.port}"
    refused = await (await start_edge(upstream=url)).get()
    misnamed = await (
        await start_edge(upstream=f"https://127.0.0.1:{origin.port}", upstream_ca=certificates.ca)
    ).get()
    trusted = await (await start_edge(upstream=url, upstream_ca=certificates.ca)).get()
    await origin.stop()
    assert (refused.status, b"certificate" in refused.body) == (502, True)
    assert (misnamed.status, trusted.body) == (502, b"body")


def answer_and_close(server, tls, message, politely):
    with tls.wrap_socket(server.accept()[0], server_side=True) as link:
        link.recv(65536)
        link.sendall(message)
        if politely:
            link.setblocking(False)
            with contextlib.suppress(ssl.SSLWantReadError):
                link.unwrap()


@pytest.mark.parametrize("politely", [True, False], ids=["close_notify", "no close_notify"])
@pytest.mark.parametrize("sized", [True, False], ids=["sized", "unsized"])
async def test_a_body_is_whole_though_the_origin_closed_before_it_was_read(
    tls, certificates, sized, politely
):
    with listener() as server:
        server.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 * len(BODY))
        server.settimeout(20)
        message = response(BODY) if sized else UNTIL_CLOSE + BODY
        serving = asyncio.create_task(asyncio.to_thread(answer_and_close, server, tls, message, politely))
        url = f"https://localhost:{server.getsockname()[1]}"
        upstream = Upstream(EdgeSettings(upstream=url, upstream_ca=certificates.ca), Counters())
        with await upstream.send(b"GET", b"/", []) as answer:
            await serving
            await asyncio.sleep(0.05)  # the slow reader
            assert await answer.read_all() == BODY
            assert answer.doubtful == (not sized and not politely)
        await upstream.close()


async def test_the_next_address_is_tried_when_the_first_is_silent(origin, start_edge, monkeypatch):
    with contextlib.ExitStack() as stack:
        # Once its queue is full, a listener that never accepts leaves further connections unanswered.
        silent = stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=0))
        for _ in range(3):
            filler = stack.enter_context(socket.socket())
            filler.setblocking(False)
            filler.connect_ex(silent.getsockname())
        edge = await start_edge(upstream="http://localhost:1", redis=None)

        async def two_addresses(host, port, **_):
            places = [silent.getsockname(), ("127.0.0.1", origin.port)] if port == 1 else [(host, port)]
            return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", place) for place in places]

        monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", two_addresses)
        assert (await edge.get()).body == b"body"


@pytest.mark.parametrize("given", ["localhost:3000", "127.0.0.1:3000/", "[::1]:3000", "app:3000"])
def test_an_upstream_needs_no_scheme(given):
    assert EdgeSettings(upstream=given).upstream == "http://" + given.rstrip("/")


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_an_edge_that_is_its_own_upstream_is_refused(host):
    with listener() as ours, listener() as other:
        refuse_loop(f"http://{host}:{other.getsockname()[1]}", [ours])
        refuse_loop(f"http://127.0.0.2:{ours.getsockname()[1]}", [ours])
        with pytest.raises(InputError, match="is this edge itself"):
            refuse_loop(f"http://{host}:{ours.getsockname()[1]}", [other, ours])


@pytest.mark.parametrize("keep_host", [False, True])
async def test_a_form_from_another_host_than_the_origin_sees_gets_one_hint(
    origin, start_edge, caplog, keep_host
):
    edge = await start_edge(keep_host=keep_host, redis=None)
    await edge.get(method="POST", fields={"Origin": origin.url})
    await edge.get(fields={"Origin": "http://edge"})
    assert not caplog.messages
    for _ in range(2):
        await edge.get(method="POST", fields={"Origin": "http://edge"})
    assert ["--keep-host" in line for line in caplog.messages] == [True] * (not keep_host)
