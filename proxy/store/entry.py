"""A stored response: its bytes as sent on a hit, and its record in Redis."""

import struct
from math import inf

from freshcdn._proxy.http.directives import response_control
from freshcdn._proxy.http.fields import Fields, Pair, deserialise, serialise
from freshcdn._proxy.http.vary import vary_names
from freshcdn._proxy.store.keys import tags_in

FORMAT = 2
_GUESTS_ONLY = 0x80
"""Shares the first byte with the format. Format 1 is the same but for this flag."""
_RECORD = struct.Struct("<BHdddHI")
_NOT_STORED = frozenset({b"age", b"cache-status", b"content-length"})
_OVERHEAD_BYTES = 800
"""Python's own objects for one entry, and its place in the tables."""
_TAG_BYTES = 300
_NO_TAGS: frozenset[bytes] = frozenset()


class Entry:
    """Status 0 is a Vary marker: it holds only the Vary field that leads from a target to its variants."""

    __slots__ = (
        *("body", "born", "control", "lifetime", "lines", "order", "reason", "status", "trail", "vary"),
        *("format", "guests_only", "selected_by", "size", "tags", "wire", "wire_until"),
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
        guests_only: bool = False,
    ) -> None:
        self.status, self.reason, self.body = status, reason, body
        self.born = born
        """The wall time at which its age was 0."""
        self.lifetime = lifetime
        self.order = order
        """An entry never replaces one of a higher order: the time it was asked for, or its version."""
        self.guests_only = guests_only
        """Its lifetime is of the edge's making, so it is not for a request with a session."""
        self.format = FORMAT
        """Of the record that it was read from."""
        self.control = response_control(fields)
        self.vary = vary_names(fields)
        withheld = self.control.withheld - {b"cache-control", b"cdn-cache-control", b"vary"}
        self.lines = serialise(fields.without(_NOT_STORED | withheld))
        self.trail = fields.get(b"cache-status", b"")
        """What the caches before this one said."""
        tags = fields.get(b"surrogate-key", b"") + b" " + fields.get(b"cache-tag", b"")
        self.tags = frozenset(tags_in(tags)) if len(tags) > 1 else _NO_TAGS
        self.selected_by: list[Pair] | None = None
        """The request fields with which to fetch it again, if that may be done. They never go to Redis."""
        self.wire = b"", b""
        """The head and body of a plain hit, right until the wall time `wire_until`."""
        self.wire_until = -inf
        heads = 2 * (len(self.lines) + len(self.trail))
        self.size = _OVERHEAD_BYTES + heads + _TAG_BYTES * len(self.tags) + len(body)
        """The memory that it takes once it has been served."""

    @property
    def fields(self) -> Fields:
        return deserialise(self.lines)

    def select_by(self, pairs: list[Pair]) -> None:
        """Only the first call counts, so that the size holds still once it is stored."""
        if self.selected_by is None:
            self.selected_by = pairs
            for _, value in pairs:
                self.size += len(value)

    def expire(self, now: float) -> None:
        """Be stale from now on, so that stale-while-revalidate and stale-if-error count from now."""
        self.lifetime = min(self.lifetime, max(0.0, now - self.born))
        self.wire_until = -inf

    def encode(self) -> bytes:
        lines = self.lines + (b"Cache-Status: %b\r\n" % self.trail if self.trail else b"")
        reason = self.reason[:1000]
        first = FORMAT | _GUESTS_ONLY * self.guests_only
        head = _RECORD.pack(first, self.status, self.born, self.lifetime, self.order, len(reason), len(lines))
        return b"".join((head, reason, lines, self.body))

    @classmethod
    def decode(cls, record: bytes) -> "Entry | None":
        """None for a record of an unknown format."""
        if len(record) < _RECORD.size or record[0] & ~_GUESTS_ONLY not in (1, FORMAT):
            return None
        first, status, born, lifetime, order, reason_bytes, lines_bytes = _RECORD.unpack_from(record)
        lines_at = _RECORD.size + reason_bytes
        body_at = lines_at + lines_bytes
        if body_at > len(record):
            return None
        fields = deserialise(record[lines_at:body_at])
        entry = cls(status, record[_RECORD.size : lines_at], fields, record[body_at:], born, lifetime, order)
        entry.format, entry.guests_only = first & ~_GUESTS_ONLY, bool(first & _GUESTS_ONLY)
        return entry


def vary_marker(entry: Entry) -> Entry:
    return Entry(0, b"", Fields([(b"Vary", b",".join(entry.vary))]), b"", entry.born, 0, entry.order)
