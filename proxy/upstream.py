"""The pool of connections to the one upstream. Targets, fields and bodies pass unchanged."""

import asyncio
import re
import ssl
from collections.abc import AsyncIterable, AsyncIterator, Callable
from contextlib import suppress
from http import HTTPStatus
from time import time
from typing import Any, cast

import aiohttp
from yarl import URL

from freshcdn._policies.interface.errors import InputError
from freshcdn._proxy.counters import Attempt, Counters
from freshcdn._proxy.request import Body, Request
from freshcdn._proxy.rules.dates import format_date
from freshcdn._proxy.rules.fields import Fields, Pair, hop_by_hop
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.verbatim import VerbatimRequest, WatchedResponse

_FAILURES = (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError)


_STREAMS = (b"text/event-stream", b"multipart/x-mixed-replace")
_CONTROL = re.compile(rb"[\x00-\x08\x0a-\x1f\x7f]")
_TOKEN = re.compile(rb"[\w!#$%&'*+.^`|~-]*")


class UpstreamError(Exception):
    """No whole response came."""

    def __init__(self, cause: BaseException) -> None:
        self.status = HTTPStatus.BAD_GATEWAY
        if isinstance(cause, TimeoutError):
            self.status, self.why = HTTPStatus.GATEWAY_TIMEOUT, "the upstream did not answer in time"
        elif isinstance(cause, aiohttp.ClientSSLError):
            self.why = "TLS with the upstream failed; is its certificate trusted?"
        elif isinstance(cause, aiohttp.ClientConnectorError):
            self.why = "the upstream cannot be reached"
        else:
            self.why = "the upstream's response was cut off or malformed"
        super().__init__(self.why)


class Answer:
    """A response whose head has arrived. Leaving its `with` block frees the connection."""

    def __init__(self, response: WatchedResponse, requested: float, name: bytes) -> None:
        self.requested, self.received = requested, time()
        self.status = response.status
        self.reason = (response.reason or "").encode(errors="surrogateescape")
        arrived = Fields([(name, value.rstrip(b" \t")) for name, value in response.raw_headers])
        # aiohttp's parser is lenient, but a client might split such a response in two (RFC 9110 §5.5).
        garbled = _CONTROL.search(b"".join([self.reason, *arrived.values()]))
        if self.status < 200 or garbled or not _TOKEN.fullmatch(b"".join(arrived)):
            response.close()
            raise UpstreamError(ValueError())
        pairs = arrived.without(hop_by_hop(arrived))
        if b"date" not in arrived:
            pairs.append((b"Date", format_date(int(self.received))))
        protocol = b"1.0" if response.version == aiohttp.HttpVersion10 else b"1.1"
        self.fields = Fields([*pairs, (b"Via", b"%b %b" % (protocol, name))])
        length = arrived.get(b"content-length", b"")
        self.length = int(length) if length.isdigit() and b"transfer-encoding" not in arrived else None
        self._until_close = self.length is None and b"chunked" not in arrived.get(b"transfer-encoding", b"")
        self._response = response
        self.endless = arrived.get(b"content-type", b"").lower().startswith(_STREAMS)
        """Whether the body is a stream of events, which may never end."""

    def __enter__(self) -> "Answer":
        return self

    def __exit__(self, *_: object) -> None:
        self._response.release()

    @property
    def ended(self) -> bool:
        return self._response.content.at_eof() and not (self._until_close and self._response.was_reset)

    async def read(self) -> bytes:
        """The next part of the body; empty at its end."""
        try:
            chunk = await self._response.content.readany()
            if not chunk and self._until_close and self._response.was_reset:
                raise ConnectionResetError
            return chunk
        except _FAILURES as error:
            raise UpstreamError(error) from error

    async def read_all(self) -> bytes:
        chunks = []
        while not self.ended:
            chunks.append(await self.read())
        return b"".join(chunks)


class _Upload:
    """A request's content, with a deadline for an upstream that stops reading. aiohttp's start after it."""

    def __init__(self, body: AsyncIterable[bytes], deadline: asyncio.Timeout, patience: float) -> None:
        self._body, self._deadline, self._patience = body, deadline, patience

    async def __aiter__(self) -> AsyncIterator[bytes]:
        async for chunk in self._body:
            self._expire_at(asyncio.get_running_loop().time() + self._patience)
            yield chunk
            self._expire_at(None)

    def _expire_at(self, when: float | None) -> None:
        with suppress(RuntimeError):  # the response's head has come, and the deadline is over
            self._deadline.reschedule(when)


class Upstream:
    def __init__(self, settings: EdgeSettings, counters: Counters) -> None:
        self._base = URL(settings.upstream)
        self.host = self._base.raw_authority.encode()
        self._name = settings.name.encode()
        self._counters = counters
        self._patience = settings.upstream_timeout
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(
                limit=settings.upstream_connections,
                keepalive_timeout=settings.upstream_idle_timeout,
                ssl=_trust(settings),
            ),
            timeout=aiohttp.ClientTimeout(
                connect=settings.connect_timeout, sock_read=settings.upstream_timeout
            ),
            cookie_jar=aiohttp.DummyCookieJar(),
            skip_auto_headers=("Accept", "Accept-Encoding", "Content-Type", "User-Agent"),
            auto_decompress=False,
            max_line_size=settings.max_header_bytes,
            max_field_size=settings.max_header_bytes,
            read_bufsize=2**16,
            request_class=VerbatimRequest,
            response_class=WatchedResponse,
        )

    def forwarded(self, request: Request, omit: frozenset[bytes] = frozenset()) -> list[Pair]:
        """The fields to send on. Host becomes the upstream's own, so it cannot steer or split the cache."""
        omit = omit | hop_by_hop(request.fields) | {b"host", b"expect"}
        return [*request.fields.without(omit), (b"Via", b"%b %b" % (request.version.encode(), self._name))]

    async def send(
        self,
        method: bytes,
        target: bytes,
        fields: list[Pair],
        body: Body | None = None,
        interim: Callable[[int, bytes, Fields], None] | None = None,
    ) -> Answer:
        # aiohttp keeps a repeated field only if its name is spelt the same each time.
        spelling = {name.lower(): name.decode() for name, _ in reversed(fields)}
        headers = [(spelling[name.lower()], value.decode(errors="surrogateescape")) for name, value in fields]
        requested = time()
        try:
            async with asyncio.timeout(None) as deadline:
                # Content that is all here can be sent again, should a pooled connection turn out to be dead.
                content = body and (body.whole() or _Upload(body, deadline, self._patience))
                response = await self._session.request(
                    method.decode(),
                    self._url(target.decode()),
                    headers=headers,
                    data=content,
                    allow_redirects=False,
                )
            answer = Answer(cast(WatchedResponse, response), requested, self._name)
        except UpstreamError:
            self._counters.upstream[Attempt.FAILED] += 1
            raise
        except _FAILURES as error:
            attempt = Attempt.TIMEOUT if isinstance(error, TimeoutError) else Attempt.FAILED
            self._counters.upstream[attempt] += 1
            raise UpstreamError(error) from error
        self._counters.upstream[Attempt.ANSWERED] += 1
        self._counters.upstream_latency.observe(max(0.0, answer.received - requested))
        return answer

    async def ask(self, target: str, report: object = None) -> Any:
        """GET JSON from the emulated origin, or POST it a report. These are not counted as traffic."""
        method = "GET" if report is None else "POST"
        try:
            async with self._session.request(
                method, self._url(target), json=report, allow_redirects=False, raise_for_status=True
            ) as response:
                return await response.json() if report is None else await response.read()
        except (*_FAILURES, ValueError) as error:
            raise UpstreamError(error) from error

    def _url(self, target: str) -> URL:
        # Given as an encoded path, query and all, the target is neither parsed nor quoted again.
        return URL.build(
            scheme=self._base.scheme, authority=self._base.raw_authority, path=target, encoded=True
        )

    async def close(self) -> None:
        await self._session.close()


def _trust(settings: EdgeSettings) -> ssl.SSLContext | bool:
    if settings.upstream_ca is None:
        return True
    try:
        return ssl.create_default_context(cafile=settings.upstream_ca)
    except OSError as error:
        raise InputError(
            f"upstream_ca: cannot load certificates from {settings.upstream_ca}: {error}"
        ) from None
