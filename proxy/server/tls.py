"""HTTPS for clients. A connection sees the same kind of transport as it does without."""

import asyncio
import ssl
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, cast

from freshcdn._proxy.settings import EdgeSettings
from freshcdn.core.errors import InputError

_RECORD_BYTES = 16_384
_NOT_TLS = (
    b"HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain\r\nConnection: close\r\n\r\n"
    b"400 Bad Request: this port speaks HTTPS, so use https://\n"
)


def server_context(settings: EdgeSettings) -> ssl.SSLContext | None:
    if settings.tls_cert is None:
        return None

    def no_password() -> str:
        raise ValueError("the key is encrypted; give one that has no passphrase")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.options |= ssl.OP_NO_RENEGOTIATION
    context.set_alpn_protocols(["http/1.1"])
    try:
        context.load_cert_chain(settings.tls_cert, settings.tls_key, no_password)
    except (OSError, ValueError) as error:
        files = " and ".join(filter(None, (settings.tls_cert, settings.tls_key)))
        why = "--tls-cert and --tls-key must be a PEM certificate and its own key"
        raise InputError(
            f"cannot serve HTTPS with {files}: {why if isinstance(error, ssl.SSLError) else error}"
        ) from None
    return context


class Tls(asyncio.Protocol, asyncio.Transport):
    """The protocol of a client's socket, and the transport of its connection.

    The loop's own TLS hides the socket's buffer from the timeouts, cannot close one way, and loses what it
    holds when the peer closes during a pause. This one holds nothing, so flow control is the socket's.
    """

    def __init__(self, inner: asyncio.Protocol, context: ssl.SSLContext) -> None:
        self._inner, self._incoming, self._outgoing = inner, ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side=True)
        self._heard = self._shaken = self._read_all = self._wrote_all = False

    # What the event loop calls.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._tcp = cast(asyncio.Transport, transport)
        self._inner.connection_made(self)

    def data_received(self, data: bytes) -> None:
        if self._wrote_all or self._read_all:
            return self._inner.data_received(b"")  # nothing more is answered, but the client is not quiet
        if not self._heard and data[:1].isupper():
            self._tcp.write(_NOT_TLS)
            return self._tcp.close()
        self._heard = True
        self._incoming.write(data)
        parts, ended = [], False
        try:
            if not self._shaken:
                self._tls.do_handshake()
                self._shaken = True
            while part := self._tls.read(_RECORD_BYTES):
                parts.append(part)
            ended = True
        except ssl.SSLWantReadError:
            pass
        except ssl.SSLError:  # such as from a browser that distrusts the certificate
            self._send()
            return self._tcp.close()
        self._send()
        if parts:
            self._inner.data_received(b"".join(parts))
        if ended and not self.eof_received():
            self.close()

    def eof_received(self) -> bool | None:
        before, self._read_all = self._read_all, True
        return before or self._inner.eof_received()

    def connection_lost(self, exc: Exception | None) -> None:
        self._inner.connection_lost(exc)
        del self._inner  # it refers back to us, and the cycle would wait for the collector

    def pause_writing(self) -> None:
        self._inner.pause_writing()

    def resume_writing(self) -> None:
        self._inner.resume_writing()

    # What the connection calls.

    def write(self, data: Any) -> None:
        self.writelines([data])

    def writelines(self, list_of_data: Iterable[Any]) -> None:
        try:
            for data in filter(len, list_of_data):
                self._tls.write(data)
        except ssl.SSLError:
            return self._tcp.abort()
        self._send()

    def _send(self) -> None:
        if (data := self._outgoing.read()) and not self._tcp.is_closing():
            self._tcp.write(data)

    def _say_goodbye(self) -> None:
        """The client's own close_notify is not waited for."""
        if self._shaken and not self._wrote_all:
            with suppress(ssl.SSLError):
                self._tls.unwrap()
            self._send()
        self._wrote_all = True

    def write_eof(self) -> None:
        self._say_goodbye()
        self._tcp.write_eof()

    def close(self) -> None:
        self._say_goodbye()
        self._tcp.close()

    def abort(self) -> None:
        self._tcp.abort()

    def is_closing(self) -> bool:
        return self._wrote_all or self._tcp.is_closing()

    def pause_reading(self) -> None:
        self._tcp.pause_reading()

    def resume_reading(self) -> None:
        self._tcp.resume_reading()

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return self._tcp.get_extra_info(name, default)

    def get_write_buffer_size(self) -> int:
        return self._tcp.get_write_buffer_size()
