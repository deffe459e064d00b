"""Turns a client's bytes into requests, with httptools. After one refusal it reads no further."""

import re
from collections import deque
from collections.abc import Callable
from http import HTTPStatus
from time import time

from httptools import HttpParserCallbackError, HttpParserError, HttpParserUpgrade, HttpRequestParser

from freshcdn._proxy.http.fields import Fields, Pair, serialise
from freshcdn._proxy.http.forwarding import Peer
from freshcdn._proxy.http.request import (
    MAX_FIELDS,
    Body,
    Refusal,
    Request,
    check_host,
    end_to_end,
    has_body,
    named_host,
    origin_form,
)

_NOT_ASCII = re.compile(rb"[\x80-\xff]")
_FEED_BYTES = 16_384
"""Input is parsed this much at a time, which bounds how many pipelined requests wait in memory."""


class RequestParser:
    def __init__(self, max_header_bytes: int, peer: Peer, on_room: Callable[[], None]) -> None:
        self.unparsed = b""
        self.queue: deque[Request | Refusal] = deque()
        """A request joins it as soon as its head is complete."""
        self.body: Body | None = None
        """The content that is arriving now."""
        self.in_message = False
        self.messages = 0
        """How many are complete."""
        self.finished = False
        """No further request will be accepted."""
        self._limit, self._peer, self._on_room = max_header_bytes, peer, on_room
        self._parser = HttpRequestParser(self)
        self._target = b""
        self._in_first_line = False
        self._opening = b""
        """The first bytes of the request that is arriving, which name its method."""
        self._pairs: list[Pair] = []
        self._head_bytes = 0
        # httptools gathers a field out of our sight, so what it is fed between callbacks is limited too.
        self._unseen_bytes = 0

    def parse_some(self) -> None:
        if self.body and self.body.raw:
            self.body.add(self.unparsed)
            self.unparsed = b""
            return
        data = self._take(_FEED_BYTES) if self.body else self._take_head()
        self._unseen_bytes += len(data)
        try:
            self._parser.feed_data(data)
            if self._unseen_bytes > self._limit:
                self.refuse(self._too_large())
        except HttpParserUpgrade as upgrade:
            self.unparsed = data[upgrade.args[0] :] + self.unparsed
            if not self.body:
                self._decline_upgrade()
        except HttpParserCallbackError as error:
            if not isinstance(error.__context__, Refusal):
                raise
            self.refuse(error.__context__)
        except HttpParserError as error:
            self.refuse(Refusal(HTTPStatus.BAD_REQUEST, str(error)))

    def _take(self, size: int) -> bytes:
        data, self.unparsed = self.unparsed[:size], self.unparsed[size:]
        return data

    def _take_head(self) -> bytes:
        """At most one head. curl sends UTF-8 in a target as it is, but httptools takes it only encoded."""
        if not self.in_message:
            self.unparsed, self._opening, self._in_first_line = self.unparsed.lstrip(b"\r\n"), b"", True
        end = self.unparsed.find(b"\r\n\r\n", 0, _FEED_BYTES)
        data = self._take(_FEED_BYTES if end < 0 else end + 4)
        if self._in_first_line:
            line, newline, rest = data.partition(b"\n")
            self._opening, self._in_first_line = (self._opening + line)[:20], not newline
            if not line.isascii():
                return _NOT_ASCII.sub(lambda found: b"%%%02X" % found[0][0], line) + newline + rest
        return data

    def _decline_upgrade(self) -> None:
        """RFC 9110 §7.8. httptools has skipped any content, so we parse it again without the offer."""
        method, version = self._parser.get_method(), self._parser.get_http_version().encode()
        lines = serialise(Fields(self._pairs).without({b"upgrade"}))
        head = b"%b %b HTTP/%b\r\n%b\r\n" % (method, self._target, version, lines)
        self.unparsed = head + self.unparsed
        self._parser = HttpRequestParser(self)

    def refuse(self, refusal: Refusal) -> None:
        """A request that is already being answered learns of it through its body."""
        if self.in_message or self.unparsed:
            method, space, _ = (self._opening if self.in_message else self.unparsed[:20]).partition(b" ")
            refusal.method = method if space else None
            refusal.target = self._target[:2000] if self.in_message and self._target else None
        if self.body:
            self.body.end(refusal)
            if self.queue and isinstance(self.queue[-1], Request) and self.queue[-1].body is self.body:
                self.queue[-1] = refusal
            self.body = None
        elif not self.finished:
            self.queue.append(refusal)
        self.finished, self.in_message, self.unparsed = True, False, b""

    def close(self) -> None:
        self.refuse(Refusal(HTTPStatus.BAD_REQUEST, "the client left"))
        self.queue.clear()
        del self._parser, self._on_room  # both refer back to us, and the cycles would wait for the collector

    def _too_large(self) -> Refusal:
        status = HTTPStatus(414 if len(self._target) > self._limit else 431)
        return Refusal(status, f"the head is over max_header_bytes ({self._limit}) or {MAX_FIELDS} fields")

    # What httptools calls.

    def on_message_begin(self) -> None:
        self.in_message = True
        self._target, self._pairs, self._head_bytes = b"", [], 0

    def on_url(self, part: bytes) -> None:
        self._target += part

    def on_header(self, name: bytes, value: bytes) -> None:
        if self.body is None:  # trailers are dropped
            self._head_bytes += len(name) + len(value) + 4
            self._pairs.append((name, value.rstrip(b" \t")))

    def on_headers_complete(self) -> None:
        parser = self._parser
        self._unseen_bytes = 0
        if len(self._target) + self._head_bytes > self._limit or len(self._pairs) > MAX_FIELDS:
            raise self._too_large()
        method, version = parser.get_method(), parser.get_http_version()
        target, fields = origin_form(method, self._target), Fields(self._pairs)
        has_content = has_body(version, fields)
        check_host(fields, version)
        upgrade = parser.should_upgrade()
        # After any other upgrade, such as to h2c, requests would reach the origin unseen by the edge.
        websocket = upgrade and (method, version, fields[b"upgrade"].lower()) == (b"GET", "1.1", b"websocket")
        if (upgrade and (has_content or not websocket)) or self.finished:
            return
        if has_content:
            held = version == "1.1" and fields.get(b"expect", b"").lower() == b"100-continue"
            self.body = Body(self._on_room, b"transfer-encoding" in fields, held)
        elif websocket:
            self.body = Body(self._on_room, chunked=False, raw=True)
        if host := named_host(self._target):  # it outranks the field (RFC 9112 §3.2.2)
            fields = Fields([(b"Host", host), *fields.without({b"host"})])
        keep_alive = parser.should_keep_alive() and not websocket
        request = Request(method, target, version, self._peer.vetted(end_to_end(fields)), keep_alive, time())
        if self.body:
            request.body, request.plain = self.body, False
        self.queue.append(request)

    def on_body(self, chunk: bytes) -> None:
        self._unseen_bytes = 0
        if self.body:
            self.body.add(chunk)

    def on_message_complete(self) -> None:
        self.in_message = False
        self.messages += 1
        if self.body and not self.body.raw:
            self.body.end()
            self.body = None
        if not self._parser.should_keep_alive() and not self._parser.should_upgrade():
            self.finished = True
