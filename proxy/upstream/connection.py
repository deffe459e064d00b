"""One connection to the upstream, which carries one request and its response at a time."""

import asyncio
import os
import socket
from contextlib import suppress
from http import HTTPStatus
from time import monotonic
from typing import cast

from httptools import HttpParserError, HttpParserUpgrade, HttpResponseParser

from freshcdn._proxy.http.fields import Pair
from freshcdn._proxy.http.request import Body
from freshcdn._proxy.profiles.decisions import Failure

Head = tuple[int, bytes, str, list[Pair]]
"""The status, reason, HTTP version and fields."""

_BUFFER_BYTES = 128 * 1024


class UpstreamError(Exception):
    """No whole response came. `why` is for the client, and `detail` for the operator alone."""

    def __init__(
        self,
        cause: BaseException,
        why: str = "the upstream's response was cut off or malformed",
        connected: bool = True,
    ):
        self.status, self.why, self.detail = HTTPStatus.BAD_GATEWAY, why, str(cause) or type(cause).__name__
        self.failure = Failure.BROKEN if connected else Failure.NO_CONNECTION
        if isinstance(cause, TimeoutError):
            self.status, self.why = HTTPStatus.GATEWAY_TIMEOUT, "the upstream did not answer in time"
            self.failure = Failure.READ_TIMEOUT if connected else Failure.CONNECT_TIMEOUT
        super().__init__(self.why)


class UpstreamConnection(asyncio.Protocol):
    def __init__(self, max_head_bytes: int) -> None:
        self.closed = False
        self.idle_since = 0.0
        self.complete = True
        """Whether the whole response has arrived."""
        self._loop = asyncio.get_running_loop()
        self._limit = max_head_bytes
        self._parser: HttpResponseParser | None = None
        self._waiter: asyncio.Future[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._upload: asyncio.Task[None] | None = None
        self._writable = asyncio.Event()
        self._writable.set()
        self._paused = False
        self._may_be_cut = False

    def secured(self, transport: asyncio.Transport) -> None:
        """Speak through TLS from here on.

        Reading is still paused at the socket. The TLS layer would read on while paused, and drop what it held
        when the upstream closed.
        """
        self._transport, self._may_be_cut = transport, True

    @property
    def doubtful(self) -> bool:
        """Whether only the end of the connection ended the body, and TLS did not vouch for that end."""
        return self.complete and self._until_close and self._may_be_cut

    def begin(self, message: bytes, head_only: bool, patience: float) -> None:
        """Send a request, or the start of one."""
        if self._parser is None:
            self._parser = HttpResponseParser(self)
            # Old servers fold lines and end them with a bare LF. `Answer` checks what this lets through.
            self._parser.set_dangerous_leniencies(
                lenient_headers=True, lenient_optional_cr_before_lf=True, lenient_spaces_after_chunk_size=True
            )
        self.patience = patience
        """How long the upstream may stay silent while we wait for it."""
        self.heard = self.complete = self._in_body = self.switched = self._until_close = False
        self._head_only, self._reusable = head_only, False
        self._error: BaseException | None = None
        self._heads: list[Head] = []
        self._pairs: list[Pair] = []
        self._reason = b""
        self.chunks: list[bytes] = []
        self._buffered = self._unseen_bytes = 0
        self._upload = None
        if self._transport.is_closing() or self._tcp.is_closing():
            self._fail(ConnectionError("it closed the connection"))
        else:
            self._transport.write(message)

    def upload(self, body: Body, chunked: bool) -> None:
        """Send content as it arrives, while the response is awaited: the upstream may answer early."""
        self._upload = self._loop.create_task(self._send(body, chunked))

    async def _send(self, body: Body, chunked: bool) -> None:
        transport = self._transport
        try:
            async for chunk in body:
                if transport.is_closing():
                    return
                transport.writelines((b"%x\r\n" % len(chunk), chunk, b"\r\n") if chunked else (chunk,))
                self._active = monotonic()
                await self._writable.wait()
                self._active = monotonic()
        except ConnectionError as error:
            return self._fail(error)
        self._active = monotonic()
        if self.switched:
            transport.close()
        elif chunked and not transport.is_closing():
            transport.write(b"0\r\n\r\n")

    async def head(self) -> Head:
        """The next head, whether interim or final."""
        while not self._heads:
            await self._change()
        return self._heads.pop(0)

    async def read(self) -> bytes:
        while not self.chunks and not self.complete:
            await self._change()
        content = b"".join(self.chunks)
        self.chunks.clear()
        self._buffered = 0
        if self._paused and not self._tcp.is_closing():
            self._paused = False
            self._tcp.resume_reading()
        return content

    def finish(self) -> bool:
        """End the exchange, and say whether the connection can carry another."""
        sent = self._upload is None or self._upload.done()
        if self._upload:
            self._upload.cancel()
        spoilt = self._error or self._paused or self.closed or self._transport.get_write_buffer_size()
        if self.complete and self._reusable and sent and not spoilt:
            self.chunks.clear()
            return True
        self.close()
        return False

    def close(self) -> None:
        self.closed = True
        self._transport.abort()

    def _change(self) -> asyncio.Future[None]:
        if self._error:
            raise UpstreamError(self._error)
        self._active = monotonic()
        # One timer serves many waits: it looks again, rather than being set anew for each.
        if self._timer is None:
            self._timer = self._loop.call_later(min(1, self.patience), self._check_time)
        self._waiter = self._loop.create_future()
        return self._waiter

    def _check_time(self) -> None:
        self._timer = None
        if self._waiter is None or self._waiter.done():
            return
        if self._upload and not self._upload.done() and self._writable.is_set() and not self.switched:
            self._active = monotonic()  # it is the client that we are waiting for
        left = self._active + self.patience - monotonic()
        if left > 0:
            self._timer = self._loop.call_later(min(1, left), self._check_time)
        else:
            self._fail(TimeoutError(f"it was silent for {self.patience:g} s"))

    def _fail(self, error: BaseException) -> None:
        self._error = self._error or error
        self.close()
        self._wake()

    def _wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    # What the event loop calls.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = self._tcp = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        if self.complete or self._parser is None:  # nothing was asked, so nothing it sends can be trusted
            return self.close()
        first, self.heard = not self.heard, True
        self._buffered += len(data)
        if self.switched:
            self.chunks.append(data)
        else:
            self._parse(self._parser, data)
            if first and not (self.complete or self.closed):
                self._acknowledge()
        if self._buffered > _BUFFER_BYTES and self.chunks and not (self.complete or self.closed):
            self._paused = True
            self._tcp.pause_reading()
        self._wake()

    def _acknowledge(self) -> None:
        """A server that writes head and body apart, with Nagle on, would wait 40 ms for a delayed ACK."""
        with suppress(OSError, AttributeError):  # only Linux has the option
            self._tcp.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)

    def _parse(self, parser: HttpResponseParser, data: bytes) -> None:
        self._unseen_bytes += len(data)
        try:
            parser.feed_data(data)
        except HttpParserUpgrade as upgrade:
            self.switched, self._until_close, self.complete = True, True, False
            self.chunks += filter(None, [data[upgrade.args[0] :]])
        except HttpParserError as error:
            self._fail(error)
        if self._unseen_bytes > self._limit:
            self._fail(ValueError(f"its fields are over {self._limit} bytes"))

    def eof_received(self) -> None:
        """Under TLS, uvloop calls this only for a close_notify, and then waits for the socket to close."""
        self._may_be_cut = False

    def pause_writing(self) -> None:
        self._writable.clear()

    def resume_writing(self) -> None:
        self._writable.set()

    def connection_lost(self, exc: Exception | None) -> None:
        ours, self.closed = self.closed, True
        if not self.complete and not ours:
            if exc:
                self._read_last_words()
            elif self._until_close:
                self.complete = True
            if not self.complete:
                self._error = self._error or exc or ConnectionError("it closed the connection")
        self._parser = None  # it refers back to us, and the cycle would wait for the collector
        self._writable.set()
        self._wake()

    def _read_last_words(self) -> None:
        """An upstream that refuses an upload and closes makes our write fail, with its answer unread."""
        if self._transport is self._tcp:
            with suppress(OSError, AttributeError):
                descriptor = self._transport.get_extra_info("socket").fileno()
                while not self.complete and (data := os.read(descriptor, _BUFFER_BYTES)):
                    self.data_received(data)

    # What httptools calls.

    def on_message_begin(self) -> None:
        if self.complete:
            raise ValueError("more than one response")

    def on_status(self, part: bytes) -> None:
        self._reason += part

    def on_header(self, name: bytes, value: bytes) -> None:
        self._pairs.append((name, value.rstrip(b" \t")))

    def on_headers_complete(self) -> None:
        parser, pairs = self._parser, self._pairs
        assert parser
        status = parser.get_status_code()
        self._heads.append((status, self._reason, parser.get_http_version(), pairs))
        self._reason, self._pairs, self._unseen_bytes = b"", [], 0
        if status >= 200:
            self._in_body, self._reusable = True, parser.should_keep_alive()
            if self._head_only:  # the parser would wait for the body that the fields describe
                self.complete, self._parser = True, None
            elif not self._reusable:
                self._until_close = not any(map(_frames, pairs))

    def on_body(self, chunk: bytes) -> None:
        if self.complete:
            raise ValueError("content after a response to HEAD")
        self._unseen_bytes = 0
        self.chunks.append(chunk)

    def on_message_complete(self) -> None:
        self.complete = self._in_body


def _frames(pair: Pair) -> bool:
    return pair[0].lower() in (b"content-length", b"transfer-encoding")
