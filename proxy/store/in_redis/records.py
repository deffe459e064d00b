"""Between an entry in memory and its record in Redis."""

from copy import copy

from freshcdn._proxy.store.advances import Advances
from freshcdn._proxy.store.entry import Entry

_TAGS = b":tags: "
"""Starts a first line that no origin can send. The scripts index it in place of the standard tag fields."""


class Records:
    def __init__(self, advances: Advances, own_tags: bool) -> None:
        """`own_tags` is for a profile that finds a response's tags by rules that the scripts do not know."""
        self._advances, self._own_tags = advances, own_tags

    def encode(self, entry: Entry) -> bytes:
        advanced, tagged = self._advances.since(entry.order), self._own_tags and not entry.is_marker
        if advanced or tagged:
            entry = copy(entry)
            entry.born += advanced
        if tagged:
            tags = b" ".join(tag.replace(b" ", b"\t") for tag in entry.tags)
            entry.lines = b"%b%b\r\n%b" % (_TAGS, tags, entry.lines)
        return entry.encode()

    def decode(self, record: bytes) -> Entry | None:
        entry = Entry.decode(record)
        if entry:
            entry.born -= self._advances.since(entry.order)
            if entry.lines.startswith(_TAGS):
                tags, _, entry.lines = entry.lines.removeprefix(_TAGS).partition(b"\r\n")
                entry.tags = frozenset(tag.replace(b"\t", b" ") for tag in tags.split(b" ") if tag)
        return entry
