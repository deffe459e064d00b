"""A client's request, and the checks that refuse a malformed one (RFC 9112)."""

import asyncio
import re
from collections import deque
from collections.abc import AsyncIterator, Callable
from http import HTTPStatus

from freshcdn._proxy.rules.fields import Fields

# A request with none of these gets a stored response just as it is.
_NOT_PLAIN = frozenset(
    b"cache-control range if-none-match if-modified-since if-match if-unmodified-since".split()
)
_ABSOLUTE = re.compile(rb"https?://[^/?]*", re.IGNORECASE)
_BODY_BUFFER_BYTES = 256 * 1024


class Refusal(Exception):
    """The request gets this status and explanation, and the connection ends."""

    def __init__(self, status: HTTPStatus, why: str) -> None:
        self.status, self.why = status, why


class Body:
    """A request's content as it arrives. The connection stops reading while it is `full`."""

    def __init__(self, on_room: Callable[[], None]) -> None:
        self.complete = False
        self.refusal: Refusal | None = None
        self._chunks: deque[bytes] = deque()
        self._bytes = 0
        self._changed = asyncio.Event()
        self._on_room = on_room
        self._started = False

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
        return b"".join(self._chunks) if self.complete and not self._started else None

    async def __aiter__(self) -> AsyncIterator[bytes]:
        # aiohttp repeats an idempotent request when a pooled connection dies, but what was sent is gone.
        if self._started:
            raise ConnectionError("the request's content cannot be sent twice")
        self._started = True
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
        self.plain = method == b"GET" and self.keep_alive and _NOT_PLAIN.isdisjoint(fields)
        """Whether a pre-serialised hit answers it."""


def origin_form(method: bytes, target: bytes) -> bytes:
    """The path and query. A host that the target names is dropped, as there is only one upstream."""
    if method == b"CONNECT":
        raise Refusal(HTTPStatus.NOT_IMPLEMENTED, "this is not a forward proxy")
    if not target.isascii():
        raise Refusal(HTTPStatus.BAD_REQUEST, "the target is not ASCII; percent-encode it")
    if target[:1] == b"/" or (target == b"*" and method == b"OPTIONS"):
        return target
    if found := _ABSOLUTE.match(target):
        return b"/" + target[found.end() :].removeprefix(b"/")
    raise Refusal(HTTPStatus.BAD_REQUEST, "the target must be a path or an http(s) URL")


def has_body(version: str, fields: Fields) -> bool:
    """Refuses what the parser lets through, yet another server might read differently (§3.2, §6.1)."""
    if version not in ("1.1", "1.0"):
        raise Refusal(HTTPStatus.HTTP_VERSION_NOT_SUPPORTED, "only HTTP/1.1 and HTTP/1.0 are spoken here")
    host = fields.get(b"host")
    if version == "1.1" if host is None else b" " in host:
        raise Refusal(HTTPStatus.BAD_REQUEST, "a request needs exactly one Host field")
    coding = fields.get(b"transfer-encoding")
    if coding is None:
        return bool(fields.get(b"content-length", b"").strip(b"0"))
    if coding.lower() != b"chunked" or version == "1.0" or b"content-length" in fields:
        raise Refusal(HTTPStatus.BAD_REQUEST, "the length of the content is ambiguous")
    return True
