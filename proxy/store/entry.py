"""A stored response: its bytes as sent on a hit, and its record in Redis."""

import struct
from math import inf
from typing import NamedTuple

from freshcdn._proxy.http.directives import response_control
from freshcdn._proxy.http.fields import Fields, Pair, deserialise, serialise
from freshcdn._proxy.http.vary import vary_names
from freshcdn._proxy.store.keys import tags_in

FORMAT = 2
_GUESTS_ONLY = 0x80
"""Shares the first byte with the format. Format 1 is the same but for this flag."""
_RECORD = struct.Struct("<BHdddHI")
_MARKER_STATUS = 0
_NOT_STORED = frozenset({b"age", b"cache-status", b"content-length", b"freshcdn-reason"})
_OVERHEAD_BYTES = 800
"""Python's own objects for one entry, and its place in the tables."""
_TAG_BYTES = 300
_NONE: frozenset[bytes] = frozenset()


class Planned(NamedTuple):
    """What a plan knows a copy by. In its record, these take the places of `lifetime` and `requested`."""

    expires: float
    """In model time."""
    version: int


class Entry:
    __slots__ = (
        *("body", "born", "control", "lifetime", "lines", "phrase", "requested", "status", "trail", "vary"),
        *("format", "guests_only", "planned", "rests_until", "selected_by", "size", "tags"),
        *("head", "hits", "shown_at", "stale_at", "wire", "wire_until"),
    )

    is_marker = False

    def __init__(
        self,
        status: int,
        phrase: bytes,
        fields: Fields,
        body: bytes,
        born: float,
        lifetime: float,
        requested: float,
        withheld: frozenset[bytes] = _NONE,
    ) -> None:
        """The fields named in `withheld` are left out."""
        self.status, self.phrase, self.body = status, phrase, body
        self.born = born
        """The wall time at which its age was 0."""
        self.lifetime = lifetime
        """The age at which it is stale."""
        self.requested = requested
        """The wall time at which the origin was asked for it."""
        self.planned: Planned | None = None
        self.guests_only = False
        """Its lifetime is of the edge's making, so it is not for a request with a session."""
        self.rests_until = -inf
        """The age up to which it stands in for a failing origin without that being asked again."""
        self.format = FORMAT
        """Of the record that it was read from."""
        self.control = response_control(fields)
        self.vary: tuple[bytes, ...] = ()
        """The request fields that select it among the variants of its key."""
        self.lines = serialise(fields.without(_NOT_STORED | withheld if withheld else _NOT_STORED))
        self.trail = fields.get(b"cache-status", b"")
        """What the caches before this one said."""
        self.tags = _NONE
        if b"surrogate-key" in fields or b"cache-tag" in fields:
            self.tags = frozenset(
                tags_in(fields.get(b"surrogate-key", b"") + b" " + fields.get(b"cache-tag", b""))
            )
        self.selected_by: list[Pair] | None = None
        """The request fields with which to fetch it again, if that may be done. They never go to Redis."""
        self.wire = b"", b""
        """The head and body of a plain hit, right until the wall time `wire_until`."""
        self.wire_until = -inf
        self.stale_at: float | None = None
        """The wall time at which that hit turns stale, if it has a `ttl`."""
        self.head, self.hits = b"", 0
        """For a profile that stamps each response: that head before its stamp, and the hits so far."""
        self.shown_at = -inf
        """The wall time at which the profile chose that head's fields."""
        heads = 2 * (len(self.lines) + len(self.trail))
        self.size = _OVERHEAD_BYTES + heads + _TAG_BYTES * len(self.tags) + len(body)
        """The memory that it takes once it has been served."""

    @property
    def fields(self) -> Fields:
        return deserialise(self.lines)

    @property
    def order(self) -> float:
        """An entry never replaces one of a higher order."""
        return self.planned.version if self.planned else self.requested

    def ttl(self, now: float) -> float | None:
        """The seconds for which it stays fresh. None if they have no end, or a plan's clock counts them."""
        return None if self.planned or self.lifetime == inf else self.born + self.lifetime - now

    def complete(self, body: bytes) -> None:
        """Give it the body that came after its head."""
        self.size += len(body) - len(self.body)
        self.body = body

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
        phrase = self.phrase[:1000]
        first = FORMAT | _GUESTS_ONLY * self.guests_only
        times = self.planned or (self.lifetime, self.requested)
        head = _RECORD.pack(first, self.status, self.born, *times, len(phrase), len(lines))
        return b"".join((head, phrase, lines, self.body))

    @staticmethod
    def decode(record: bytes) -> "Entry | None":
        """None for a record of an unknown format."""
        if len(record) < _RECORD.size or record[0] & ~_GUESTS_ONLY not in (1, FORMAT):
            return None
        first, status, born, lifetime, requested, phrase_bytes, lines_bytes = _RECORD.unpack_from(record)
        lines_at = _RECORD.size + phrase_bytes
        body_at = lines_at + lines_bytes
        if body_at > len(record):
            return None
        fields, phrase = deserialise(record[lines_at:body_at]), record[_RECORD.size : lines_at]
        if status == _MARKER_STATUS:
            return VaryMarker(vary_names(fields), born, requested)
        entry = Entry(status, phrase, fields, record[body_at:], born, lifetime, requested)
        entry.format, entry.guests_only = first & ~_GUESTS_ONLY, bool(first & _GUESTS_ONLY)
        return entry

    def as_planned(self) -> Planned:
        """A record does not say that it is a plan's, so one that has just been decoded is read as such."""
        if self.planned is None:
            self.planned = Planned(self.lifetime, int(self.requested))
            self.lifetime, self.requested = 0, self.born
        return self.planned


class VaryMarker(Entry):
    """No response: its `vary` leads from a key to its variants."""

    __slots__ = ()

    is_marker = True

    def __init__(self, vary: tuple[bytes, ...], born: float, requested: float) -> None:
        super().__init__(_MARKER_STATUS, b"", Fields([(b"Vary", b",".join(vary))]), b"", born, 0, requested)
        self.vary = vary
