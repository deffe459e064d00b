"""Keep-alive connections driven by event-loop callbacks: no greenlet switch for a request."""

import _socket
import errno
import socket
from collections.abc import Callable
from typing import Any

import gevent
import httptools

from freshcdn._loadgen.control import split_url
from freshcdn.core import wire
from freshcdn.core.errors import RunError
from freshcdn.core.observations import Observed, read_head

_READ, _WRITE = 1, 2
_HEAD_BYTES = 65536

Request = tuple[float, float, int, int, int, int, float]
"""Model time, lag, object, edge, size, the newest version that the edge had served, and local due time."""
Finish = Callable[[Request, Observed, float, bytes], None]
"""Called once for each request, with the time waited on the link and the body."""


class Target:
    """One cache's address, and the connections to it."""

    def __init__(self, url: str, path: str, finish: Finish) -> None:
        host, port, prefix = split_url(url)
        try:
            found: list[Any] = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        except OSError as error:
            raise RunError(f"cannot resolve {host}: {error}") from None
        # A cache on "localhost" often listens on IPv4 alone.
        self.family, _, _, _, self.address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        authority = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        fields = f"Host: {authority}\r\n{wire.SCHEDULED}: 1\r\n"
        self.template = f"GET {(prefix + path).replace('%', '%%')}%d HTTP/1.1\r\n{fields}\r\n".encode()
        self.finish = finish
        self.idle: list[Connection] = []
        self.connections: set[Connection] = set()

    def send(self, request: Request) -> None:
        if self.idle:
            self.idle.pop().send(request)
        else:
            self.send_afresh(request)

    def send_afresh(self, request: Request) -> None:
        try:
            Connection(self, request)
        except OSError:
            self.finish(request, Observed.DISCONNECTED, 0.0, b"")

    def give_up(self, sent_before: float) -> None:
        for connection in list(self.connections):
            if connection.request and connection.request[-1] + connection.request[1] < sent_before:
                connection.fail(Observed.TIMEOUT)

    def close(self) -> None:
        for connection in list(self.connections):
            connection.close()


class Connection:
    def __init__(self, target: Target, request: Request) -> None:
        self.request: Request | None = request
        self._target = target
        self._socket = _socket.socket(target.family)
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if (code := self._socket.connect_ex(target.address)) not in (0, errno.EINPROGRESS):
            self._socket.close()
            raise OSError(code, "connect")
        self._reused = False
        self._start = b""  # of the response: enough to hold its head
        self._body: list[bytes] = []
        self.on_body = self._body.append
        self._parser = httptools.HttpResponseParser(self)
        self._watcher: Any = None
        self._watch(_WRITE, self._connected)
        target.connections.add(self)

    def _watch(self, event: int, callback: Callable[[], None]) -> None:
        if self._watcher is not None:
            self._watcher.stop()
            self._watcher.close()
        self._watcher = gevent.get_hub().loop.io(self._socket.fileno(), event)
        self._watcher.start(callback)

    def _connected(self) -> None:
        assert self.request
        self._watch(_READ, self._read)
        self.send(self.request)

    def send(self, request: Request) -> None:
        self.request = request
        try:
            self._socket.send(self._target.template % request[2])
        except OSError:
            self._disconnected()

    def _read(self) -> None:
        try:
            data = self._socket.recv(65536)
            if not data or self.request is None:
                self._disconnected()
                return
            if len(self._start) < _HEAD_BYTES:
                self._start += data
            self._parser.feed_data(data)
        except BlockingIOError:
            pass
        except OSError:
            self._disconnected()
        except httptools.HttpParserError:
            self.fail(Observed.CORRUPT)

    def _disconnected(self) -> None:
        if self.request and self._reused and not self._start:
            # The cache closed an idle connection just as we used it, which is no error (RFC 9112, 9.3.1).
            self.close()
            self._target.send_afresh(self.request)
        else:
            self.fail(Observed.DISCONNECTED)

    def fail(self, outcome: Observed) -> None:
        request, self.request = self.request, None
        self.close()
        if request:
            self._target.finish(request, outcome, 0.0, b"")

    def close(self) -> None:
        if self in self._target.connections:
            self._target.connections.remove(self)
            if self in self._target.idle:
                self._target.idle.remove(self)
            self._watcher.stop()
            self._watcher.close()
            self._socket.close()

    def on_message_complete(self) -> None:
        request, self.request = self.request, None
        if request:
            self._target.finish(request, *self._outcome(), b"".join(self._body))
        self._reused, self._start = True, b""
        self._body.clear()
        if request and self._parser.should_keep_alive():
            self._target.idle.append(self)
        else:
            self.close()

    def _outcome(self) -> tuple[Observed, float]:
        if self._parser.get_status_code() != 200:
            return Observed.BAD_STATUS, 0.0
        return read_head(self._start[: self._start.find(b"\r\n\r\n") + 2].lower())
