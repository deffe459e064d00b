"""Two things that only the socket under an asyncio transport can do."""

import asyncio
import fcntl
import socket
import struct
import sys
import termios
from contextlib import suppress

_SO_NWRITE = 0x1024
"""macOS's name for what Linux gives through TIOCOUTQ."""


def undelivered(transport: asyncio.Transport) -> int:
    """Bytes that the peer has yet to take. A slow reader first drains the megabytes in the kernel."""
    waiting = transport.get_write_buffer_size()
    with suppress(OSError, AttributeError, ValueError):
        peer = transport.get_extra_info("socket")
        if sys.platform == "darwin":
            waiting += peer.getsockopt(socket.SOL_SOCKET, _SO_NWRITE)
        else:
            waiting += struct.unpack("i", fcntl.ioctl(peer.fileno(), termios.TIOCOUTQ, bytes(4)))[0]
    return waiting


def reset(transport: asyncio.Transport) -> None:
    """End the connection so that even a peer that reads to the end of the stream sees a failure."""
    with suppress(OSError, AttributeError):
        peer = transport.get_extra_info("socket")
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    transport.abort()
