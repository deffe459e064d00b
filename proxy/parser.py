"""Turns a client's bytes into requests, with httptools. After one refusal it reads no further."""

from collections import deque
from collections.abc import Callable
from http import HTTPStatus
from time import time

from httptools import HttpParserCallbackError, HttpParserError, HttpParserUpgrade, HttpRequestParser

from freshcdn._proxy.request import Body, Refusal, Request, has_body, origin_form
from freshcdn._proxy.rules.fields import Fields, Pair, serialise

_MAX_FIELDS = 200
_FEED_BYTES = 16_384
"""Input is parsed this much at a time, which bounds how many pipelined requests wait in memory."""


class RequestParser:
    def __init__(self, max_header_bytes: int, on_room: Callable[[], None]) -> None:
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
        self._limit, self._on_room = max_header_bytes, on_room
        self._parser = HttpRequestParser(self)
        self._target = b""
        self._pairs: list[Pair] = []
        self._head_bytes = 0
        # httptools gathers a field out of our sight, so what it is fed between callbacks is limited too.
        self._unseen_bytes = 0

    def parse_some(self) -> None:
        data, self.unparsed = self.unparsed[:_FEED_BYTES], self.unparsed[_FEED_BYTES:]
        self._unseen_bytes += len(data)
        try:
            self._parser.feed_data(data)
            if self._unseen_bytes > self._limit:
                self.refuse(self._too_large())
        except HttpParserUpgrade as upgrade:
            self._decline_upgrade(data[upgrade.args[0] :])
        except HttpParserCallbackError as error:
            if not isinstance(error.__context__, Refusal):
                raise
            self.refuse(error.__context__)
        except HttpParserError as error:
            self.refuse(Refusal(HTTPStatus.BAD_REQUEST, str(error)))

    def _decline_upgrade(self, rest: bytes) -> None:
        """RFC 9110 §7.8. httptools has skipped any content, so we parse it again without the offer."""
        method, version = self._parser.get_method(), self._parser.get_http_version().encode()
        lines = serialise(Fields(self._pairs).without({b"upgrade"}))
        head = b"%b %b HTTP/%b\r\n%b\r\n" % (method, self._target, version, lines)
        self.unparsed = head + rest + self.unparsed
        self._parser = HttpRequestParser(self)

    def refuse(self, refusal: Refusal) -> None:
        """A request that is already being answered learns of it through its body."""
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
        return Refusal(status, f"the head is over max_header_bytes ({self._limit}) or {_MAX_FIELDS} fields")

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
        if len(self._target) + self._head_bytes > self._limit or len(self._pairs) > _MAX_FIELDS:
            raise self._too_large()
        method, version = parser.get_method(), parser.get_http_version()
        target, fields = origin_form(method, self._target), Fields(self._pairs)
        if parser.should_upgrade() or self.finished:
            return
        request = Request(method, target, version, fields, parser.should_keep_alive(), time())
        if has_body(version, fields):
            request.body = self.body = Body(self._on_room)
            request.plain = False
        self.queue.append(request)

    def on_body(self, chunk: bytes) -> None:
        self._unseen_bytes = 0
        if self.body:
            self.body.add(chunk)

    def on_message_complete(self) -> None:
        self.in_message = False
        self.messages += 1
        if self.body:
            self.body.end()
            self.body = None
        if not self._parser.should_keep_alive() and not self._parser.should_upgrade():
            self.finished = True
