"""A stored response: its bytes as sent on a hit, and its record in Redis."""

import struct
from math import inf

from freshcdn._proxy.rules.directives import response_control
from freshcdn._proxy.rules.fields import Fields, deserialise, serialise
from freshcdn._proxy.rules.vary import vary_names

FORMAT = 1
_RECORD = struct.Struct("<BHdddHI")
_NOT_STORED = frozenset({b"age", b"cache-status", b"content-length"})
_OVERHEAD_BYTES = 800
"""Python's own objects for one entry, and its place in the tables."""


class Entry:
    """Status 0 is a Vary marker: it holds only the Vary field that leads from a target to its variants."""

    __slots__ = (
        *("body", "born", "control", "lifetime", "lines", "order", "reason", "status", "trail", "vary"),
        *("wire", "wire_until"),
    )

    def __init__(
        self,
        status: int,
        reason: bytes,
        fields: Fields,
        body: bytes,
        born: float,
        lifetime: float,
        order: float,
    ) -> None:
        self.status, self.reason, self.body = status, reason, body
        self.born = born
        """The wall time at which its age was 0."""
        self.lifetime = lifetime
        self.order = order
        """An entry never replaces one of a higher order: the time it was asked for, or its version."""
        self.control = response_control(fields)
        self.vary = vary_names(fields)
        withheld = self.control.withheld - {b"cache-control", b"cdn-cache-control", b"vary"}
        self.lines = serialise(fields.without(_NOT_STORED | withheld))
        self.trail = fields.get(b"cache-status", b"")
        """What the caches before this one said."""
        self.wire = b"", b""
        """The head and body of a plain hit, right until the wall time `wire_until`."""
        self.wire_until = -inf

    @property
    def fields(self) -> Fields:
        return deserialise(self.lines)

    @property
    def size(self) -> int:
        """The memory that it takes once it has been served."""
        return _OVERHEAD_BYTES + 2 * (len(self.lines) + len(self.trail)) + len(self.body)

    def encode(self) -> bytes:
        lines = self.lines + (b"Cache-Status: %b\r\n" % self.trail if self.trail else b"")
        reason = self.reason[:1000]
        head = _RECORD.pack(
            FORMAT, self.status, self.born, self.lifetime, self.order, len(reason), len(lines)
        )
        return b"".join((head, reason, lines, self.body))

    @classmethod
    def decode(cls, record: bytes) -> "Entry | None":
        """None for a record of another format."""
        if len(record) < _RECORD.size or record[0] != FORMAT:
            return None
        _, status, born, lifetime, order, reason_bytes, lines_bytes = _RECORD.unpack_from(record)
        lines_at = _RECORD.size + reason_bytes
        body_at = lines_at + lines_bytes
        if body_at > len(record):
            return None
        fields = deserialise(record[lines_at:body_at])
        return cls(status, record[_RECORD.size : lines_at], fields, record[body_at:], born, lifetime, order)


def vary_marker(entry: Entry) -> Entry:
    return Entry(0, b"", Fields([(b"Vary", b",".join(entry.vary))]), b"", entry.born, 0, entry.order)
