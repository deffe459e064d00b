"""A client's request, and the checks that refuse a malformed one (RFC 9112)."""

import asyncio
import re
from collections import deque
from collections.abc import AsyncIterator, Callable
from http import HTTPStatus

from freshcdn._proxy.http.fields import Fields, members

# A request with none of these gets a stored response just as it is.
NOT_PLAIN = frozenset(
    b"cache-control range if-none-match if-modified-since if-match if-unmodified-since".split()
)
PLAIN_BYTES = 8000
"""Nor is a larger head plain: it may be over a profile's limit."""
MAX_FIELDS = 200
_ABSOLUTE = re.compile(rb"https?://([^/?]*)", re.IGNORECASE)
_HOST = re.compile(rb"(?:[\w.~-]{1,255}|\[[\da-fA-F:.]{2,45}\])(?::\d{0,5})?")
_BODY_BUFFER_BYTES = 256 * 1024


class Refusal(Exception):
    """The request gets this status and explanation, and the connection ends."""

    def __init__(self, status: HTTPStatus, why: str) -> None:
        self.status, self.why = status, why
        self.method: bytes | None = None
        self.target: bytes | None = None
        """These two are known if the request got that far."""


class Body:
    """A request's content as it arrives. The connection stops reading while it is `full`."""

    def __init__(
        self, on_room: Callable[[], object], chunked: bool, held: bool = False, raw: bool = False
    ) -> None:
        self.chunked = chunked
        """Whether its length was left unstated."""
        self.held = held
        """Whether the client holds it back until it gets a 100 (Continue)."""
        self.raw = raw
        """Whether it is all that follows a WebSocket's handshake."""
        self.complete = False
        self.refusal: Refusal | None = None
        self._chunks: deque[bytes] = deque()
        self._bytes = 0
        self._changed = asyncio.Event()
        self._on_room = on_room

    @classmethod
    def of(cls, content: bytes) -> "Body":
        body = cls(bool, chunked=True)
        body.add(content)
        body.end()
        return body

    @property
    def full(self) -> bool:
        return self._bytes > _BODY_BUFFER_BYTES

    def add(self, chunk: bytes) -> None:
        self._chunks.append(chunk)
        self._bytes += len(chunk)
        self._changed.set()

    def end(self, refusal: Refusal | None = None) -> None:
        self.complete, self.refusal = refusal is None, refusal
        self._changed.set()

    def whole(self) -> bytes | None:
        """All of the content, if it has already arrived."""
        return b"".join(self._chunks) if self.complete and not self.raw else None

    async def __aiter__(self) -> AsyncIterator[bytes]:
        while self._chunks or not self.complete:
            if self.refusal:
                raise ConnectionError(self.refusal.why)
            if self._chunks:
                content = b"".join(self._chunks)
                self._chunks.clear()
                self._bytes = 0
                self._on_room()
                yield content
            else:
                self._changed.clear()
                await self._changed.wait()


class Request:
    __slots__ = ("arrived", "body", "fields", "keep_alive", "method", "plain", "target", "version")

    def __init__(
        self, method: bytes, target: bytes, version: str, fields: Fields, keep_alive: bool, arrived: float
    ) -> None:
        self.method, self.target, self.version, self.fields = method, target, version, fields
        self.keep_alive = keep_alive and version == "1.1"
        self.arrived = arrived
        self.body: Body | None = None
        small = len(target) + sum(map(len, fields.values())) <= PLAIN_BYTES
        self.plain = method == b"GET" and self.keep_alive and small and NOT_PLAIN.isdisjoint(fields)
        """Whether a pre-serialised hit answers it."""


def origin_form(method: bytes, target: bytes) -> bytes:
    """The path and query."""
    if method == b"CONNECT":
        raise Refusal(HTTPStatus.NOT_IMPLEMENTED, "this is not a forward proxy")
    if target[:1] == b"/" or (target == b"*" and method == b"OPTIONS"):
        return target
    if (found := _ABSOLUTE.match(target)) and _HOST.fullmatch(found[1]):
        return b"/" + target[found.end() :].removeprefix(b"/")
    raise Refusal(HTTPStatus.BAD_REQUEST, "the target must be a path or an http(s) URL")


def named_host(target: bytes) -> bytes | None:
    found = _ABSOLUTE.match(target)
    return found[1] if found else None


def check_host(fields: Fields, version: str) -> None:
    """§3.2. Two lines are joined by a comma, which no host has."""
    host = fields.get(b"host")
    if version == "1.1" if host is None else not _HOST.fullmatch(host):
        raise Refusal(HTTPStatus.BAD_REQUEST, "a request needs exactly one Host field, with a host in it")


def end_to_end(fields: Fields) -> Fields:
    """Less those that Connection names, lest a variant be chosen by a field that the origin never sees."""
    named = fields.get(b"connection", b"keep-alive").lower()
    if named == b"keep-alive":
        return fields
    return Fields(fields.without(set(members(named)) - {b"host", b"content-length"}))


def has_body(version: str, fields: Fields) -> bool:
    """Refuses what the parser lets through, yet another server might read differently (§6.1)."""
    if version not in ("1.1", "1.0"):
        raise Refusal(HTTPStatus.HTTP_VERSION_NOT_SUPPORTED, "only HTTP/1.1 and HTTP/1.0 are spoken here")
    coding = fields.get(b"transfer-encoding")
    if coding is None:
        return bool(fields.get(b"content-length", b"").strip(b"0"))
    if coding.lower() != b"chunked" or version == "1.0" or b"content-length" in fields:
        raise Refusal(HTTPStatus.BAD_REQUEST, "the length of the content is ambiguous")
    return True
