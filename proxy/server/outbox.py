"""Holds small writes until the event loop has dealt with every socket that is ready, as Redis does.

Sent in one burst, they wake their readers less often, and the kernel's code and Python's do not keep driving
each other out of the processor's caches.
"""

import asyncio

_HELD_BYTES = 16_384
"""Up to here, copying parts together costs less than handing the loop several buffers."""


class Outboxes:
    """Those of one event loop that hold something."""

    def __init__(self) -> None:
        self.waiting: list[Outbox] = []
        self._call_soon = asyncio.get_running_loop().call_soon

    def flush_soon(self) -> None:
        self._call_soon(self._flush)

    def _flush(self) -> None:
        waiting, self.waiting = self.waiting, []
        for outbox in waiting:
            outbox.flush()


class Outbox:
    """All writes to its transport go through it, and it is flushed before that is closed."""

    __slots__ = ("_all", "_held", "_transport")

    def __init__(self, transport: asyncio.Transport, outboxes: Outboxes) -> None:
        self._transport, self._all, self._held = transport, outboxes, b""

    def write(self, head: bytes, body: bytes | memoryview = b"", tail: bytes = b"") -> None:
        held = self._held
        if len(held) + len(head) + len(body) > _HELD_BYTES:
            self._held = b""
            if not self._transport.is_closing():
                self._transport.writelines((held + head, body, tail))
            return
        self._held = held + head + body + tail
        if not held:
            if not (waiting := self._all.waiting):
                self._all.flush_soon()
            waiting.append(self)

    def flush(self) -> None:
        held, self._held = self._held, b""
        if held and not self._transport.is_closing():
            self._transport.write(held)
