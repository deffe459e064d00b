"""Requests to the one upstream, and its answers. Targets, fields and bodies pass unchanged."""

import json
import logging
import re
from collections.abc import Callable
from http import HTTPStatus
from time import time
from typing import Any

from freshcdn._proxy.counters import Attempt, Counters
from freshcdn._proxy.http.dates import format_date
from freshcdn._proxy.http.fields import Fields, Pair, hop_by_hop, serialise
from freshcdn._proxy.http.forwarding import CLIENT, SITE
from freshcdn._proxy.http.redirects import POINTERS, Redirects
from freshcdn._proxy.http.request import Body, Request
from freshcdn._proxy.http.storing import SAFE_METHODS
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.upstream.connection import Head, UpstreamConnection, UpstreamError
from freshcdn._proxy.upstream.pool import Pool

__all__ = ["Answer", "Upstream", "UpstreamError"]

log = logging.getLogger("freshcdn.edge")

Interim = Callable[[int, bytes, Fields], None]

_IDEMPOTENT = SAFE_METHODS | {b"PUT", b"DELETE"}
_EXPECT_CONTENT = frozenset({b"POST", b"PUT", b"PATCH"})
_NOT_FORWARDED = hop_by_hop(Fields([])) | {b"host", b"expect", CLIENT, SITE}
_NOT_WITHOUT_CONTENT = _NOT_FORWARDED | {b"content-length"}
_STREAMS = (b"text/event-stream", b"multipart/x-mixed-replace")
_CONTROL = re.compile(rb"[\x00-\x08\x0a-\x1f\x7f]")
_WEB_ORIGIN = re.compile(rb"https?://([\w.:\[\]-]{1,260})")
_TOKEN = re.compile(rb"[\w!#$%&'*+.^`|~-]*")


class Answer:
    """A response whose head has arrived. Leaving its `with` block frees the connection."""

    def __init__(self, head: Head, connection: UpstreamConnection, pool: Pool, name: bytes) -> None:
        self.requested = self.received = time()
        self.status, self.reason, version, pairs = head
        fields = Fields(pairs)
        # The parser is lenient, but a client might split such a response in two (RFC 9110 §5.5).
        garbled = _CONTROL.search(b"".join([self.reason, *fields.values()]))
        if self.status < 100 or garbled or b"" in fields or not _TOKEN.fullmatch(b"".join(fields)):
            raise UpstreamError(ValueError("its head holds bytes that HTTP forbids"))
        # No other coding was offered in TE, and stored without its name it would corrupt the body.
        if fields.get(b"transfer-encoding", b"chunked").lower() != b"chunked":
            raise UpstreamError(ValueError("its Transfer-Encoding is not plain chunked"))
        length = fields.get(b"content-length", b"")
        self.length = int(length) if length.isdigit() else None
        fields.drop(hop_by_hop(fields))
        if b"date" not in fields and self.status >= 200:
            fields.add(b"Date", format_date(int(self.received)))
        fields.add(b"Via", b"%b %b" % (version.encode(), name))
        self.fields = fields
        self.endless = self.status == 101 or (
            self.length is None
            and (
                fields.get(b"content-type", b"").lower().startswith(_STREAMS)
                or fields.get(b"x-accel-buffering") == b"no"
            )
        )
        """Whether the body is a stream of events, which may never end."""
        self.asked: tuple[bytes, bytes, Body | None] | None = None
        """The method, target and content of the request, if a failure is to be logged."""
        self._connection, self._pool = connection, pool

    def __enter__(self) -> "Answer":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.give_back(self._connection)

    @property
    def ended(self) -> bool:
        return self._connection.complete and not self._connection.chunks

    @property
    def doubtful(self) -> bool:
        """Whether a body that has ended may have been cut short, and must not be stored (RFC 9112 §9.8)."""
        return self._connection.doubtful

    def whole(self) -> bytes | None:
        """All of the body, if it has come already. It is still there to be read."""
        return b"".join(self._connection.chunks) if self._connection.complete and not self.doubtful else None

    @property
    def readable(self) -> bool:
        """Whether `read` would give some of the body at once."""
        return any(self._connection.chunks)

    async def read(self) -> bytes:
        """The next part of the body; empty at its end."""
        try:
            return await self._connection.read()
        except UpstreamError as error:
            if self.asked:
                _log_failure(error, *self.asked)
            raise

    async def read_all(self) -> bytes:
        chunks = []
        while not self.ended:
            chunks.append(await self.read())
        return b"".join(chunks)


class Upstream:
    def __init__(self, settings: EdgeSettings, counters: Counters) -> None:
        self._pool = Pool(settings)
        self.host = self._pool.dialler.authority
        self._redirects = Redirects(self.host, self._pool.dialler.tls is not None)
        self._name = settings.name.encode()
        self._settings, self._counters = settings, counters
        self.hint: str | None = None
        """A setting that the traffic shows to be missing."""

    def forwarded(self, request: Request, omit: frozenset[bytes] = frozenset()) -> list[Pair]:
        """The fields to give to `send`, with the client's Host first."""
        fields, unwanted = request.fields, _NOT_FORWARDED if request.body else _NOT_WITHOUT_CONTENT
        return [
            (b"Host", fields.get(b"host", self.host).lower()),
            *fields.without(unwanted if omit.isdisjoint(fields) else unwanted | omit),
            (b"Via", b"%b %b" % (request.version.encode(), self._name)),
        ]

    async def send(
        self,
        method: bytes,
        target: bytes,
        fields: list[Pair],
        body: Body | None = None,
        interim: Interim | None = None,
        repeats: bool = True,
    ) -> Answer:
        """`interim` is given each 1xx response. If it `repeats`, a dead connection gets a second try."""
        requested = time()
        if method not in SAFE_METHODS and not (self.hint or self._settings.keep_host):
            self._check_form(Fields(fields))
        try:
            answer = await self._exchange(method, target, fields, body, interim, repeats)
        except UpstreamError as error:
            timed_out = error.status is HTTPStatus.GATEWAY_TIMEOUT
            self._counters.upstream[Attempt.TIMEOUT if timed_out else Attempt.FAILED] += 1
            _log_failure(error, method, target, body)
            raise
        answer.requested, answer.asked = requested, (method, target, body)
        if not POINTERS.isdisjoint(answer.fields):
            answer.fields = Fields(self._redirects.made_public(answer.fields.pairs, Fields(fields)))
        self._counters.upstream[Attempt.ANSWERED] += 1
        self._counters.upstream_latency.observe(max(0.0, answer.received - requested))
        return answer

    def _check_form(self, fields: Fields) -> None:
        page = _WEB_ORIGIN.fullmatch(fields.get(b"origin", b"").lower())
        if page and page[1] != self.host:
            self.hint = (
                f"a form came from {page[0].decode()}, but the origin is sent Host: {self.host.decode()}. "
                "If it refuses the form as forged, start the edge with --keep-host"
            )
            log.warning("%s", self.hint)

    async def ask(self, target: str, report: object = None) -> Any:
        """GET JSON from the emulated origin, or POST it a report. These are not counted as traffic."""
        method, fields, body = b"GET", [], None
        if report is not None:
            method, fields = b"POST", [(b"Content-Type", b"application/json")]
            body = Body.of(json.dumps(report).encode())
        with await self._exchange(method, target.encode(), fields, body) as answer:
            content = await answer.read_all()
        try:
            if answer.status >= 300:
                raise ValueError(f"it answered {answer.status}")
            return content if body else json.loads(content)
        except ValueError as error:
            raise UpstreamError(error) from error

    async def _exchange(
        self,
        method: bytes,
        target: bytes,
        fields: list[Pair],
        body: Body | None,
        interim: Interim | None = None,
        repeats: bool = True,
    ) -> Answer:
        content = body.whole() if body else b""
        message = self._message(method, target, fields, body, content)
        # The upstream may close a connection just as we use it (RFC 9112 §9.3.1).
        may_repeat, repeating = repeats and content is not None and method in _IDEMPOTENT, False
        while True:
            connection = await self._pool.take(fresh=repeating)
            try:
                connection.begin(message, method == b"HEAD", self._settings.upstream_timeout)
                if body and content is None and not body.raw:
                    connection.upload(body, body.chunked)
                while (
                    answer := Answer(await connection.head(), connection, self._pool, self._name)
                ).status < 200:
                    if answer.status == 101:
                        if not (body and body.raw and connection.switched):
                            raise UpstreamError(ValueError("it switched protocols unasked"))
                        connection.upload(body, chunked=False)
                        break
                    if interim:
                        interim(answer.status, answer.reason, answer.fields)
            except BaseException as error:
                connection.close()
                self._pool.give_back(connection)
                dead = isinstance(error, UpstreamError) and error.status is HTTPStatus.BAD_GATEWAY
                if repeating or not (may_repeat and dead) or connection.heard:
                    raise
                repeating = True
            else:
                if answer.endless:
                    connection.patience = self._settings.stream_timeout
                    self._pool.exempt(connection)
                return answer

    def _message(
        self, method: bytes, target: bytes, fields: list[Pair], body: Body | None, content: bytes | None
    ) -> bytes:
        """The head, and the content if all of it is here."""
        host = self.host
        if fields and fields[0][0] == b"Host":
            host, fields = fields[0][1] if self._settings.keep_host else host, fields[1:]
        lines = serialise(fields)
        if body is None:
            lines += b"Content-Length: 0\r\n" * (method in _EXPECT_CONTENT)
        elif content is None:
            lines += (
                b"Transfer-Encoding: chunked\r\n" * body.chunked + b"Expect: 100-continue\r\n" * body.held
            )
        elif body.chunked:
            lines += b"Content-Length: %d\r\n" % len(content)
        return b"%b %b HTTP/1.1\r\nHost: %b\r\n%b\r\n%b" % (method, target, host, lines, content or b"")

    async def close(self) -> None:
        self._pool.close()


def _log_failure(error: UpstreamError, method: bytes, target: bytes, body: Body | None) -> None:
    if not (body and body.refusal):  # then the fault is the client's
        # The query is left out, since it may hold a secret and this line goes to the terminal.
        path = target.partition(b"?")[0][:200].decode(errors="replace")
        log.warning("%s %s failed: %s (%s)", method.decode(), path, error.why, error.detail)
