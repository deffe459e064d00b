"""Listening sockets. They are bound before any child starts, so a busy port is named at once."""

import errno
import os
import socket

from freshcdn.core.errors import InputError

FREE = "127.0.0.1:0"


def parse_address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) < 6 and int(port) < 65536) or "/" in host:
        raise InputError(f"{text!r} is not HOST:PORT, as in 127.0.0.1:8080")
    return host.strip("[]") or "127.0.0.1", int(port)


def listen(address: str = FREE) -> socket.socket:
    host, port = parse_address(address)
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=4096
        )
    except (OSError, TypeError, UnicodeError) as error:
        code = getattr(error, "errno", None) or 0
        if code == errno.EADDRINUSE:
            raise InputError(f"port {port} on {host} is already in use") from None
        raise InputError(
            f"cannot listen on {address}: {os.strerror(code) if code > 0 else 'unknown host'}"
        ) from None


def admin_beside(address: str) -> str:
    """The next port, on loopback whatever the host."""
    _, port = parse_address(address)
    return f"127.0.0.1:{port + 1}" if port else FREE


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def url_of(listener: socket.socket) -> str:
    return f"http://{address_of(listener)}".replace("//0.0.0.0:", "//127.0.0.1:").replace("[::]", "[::1]")


def free_port() -> int:
    """For a program that cannot inherit a socket."""
    with listen() as listener:
        return listener.getsockname()[1]
