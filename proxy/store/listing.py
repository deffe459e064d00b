"""What is in memory, as the console lists it."""

from collections.abc import Iterable
from itertools import islice
from math import isfinite
from time import time
from typing import TypedDict
from zlib import crc32

from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.keys import site_of, target_of

_SEARCHED = 50_000
"""The most keys that one listing looks at, since clients wait meanwhile."""
_TAGS = 8


class Listed(TypedDict):
    id: int
    """The same in every worker that holds this copy."""
    url: str
    host: str
    status: int
    type: str
    bytes: int
    age: float
    ttl: float | None
    varies: list[str]
    tags: list[str]


def listing(entries: dict[bytes, Entry], limit: int, containing: bytes) -> list[Listed]:
    """The responses stored last whose targets contain some text."""
    now, keys = time(), islice(reversed(entries), _SEARCHED)
    found = (key for key in keys if containing in target_of(key) and not entries[key].is_marker)
    return [_listed(key, entries[key], now) for key in islice(found, limit)]


def _listed(key: bytes, entry: Entry, now: float) -> Listed:
    ttl = entry.ttl(now)
    return Listed(
        id=crc32(key),
        url=target_of(key).decode("latin-1"),
        host=site_of(key).decode("latin-1"),
        status=entry.status,
        type=entry.fields.get(b"content-type", b"").partition(b";")[0].decode("latin-1"),
        bytes=len(entry.body),
        age=max(0.0, now - entry.born),
        ttl=ttl if ttl is not None and isfinite(ttl) else None,
        varies=[name.decode("latin-1") for name in entry.vary],
        tags=[tag.decode(errors="replace") for tag in sorted(entry.tags)[:_TAGS]],
    )


def merged(listings: Iterable[list[Listed]], limit: int) -> list[Listed]:
    """Each copy once, the youngest first."""
    youngest: dict[tuple[int, str], Listed] = {}
    for row in sorted((row for rows in listings for row in rows), key=lambda row: row["age"]):
        youngest.setdefault((row["id"], row["url"]), row)
    return list(youngest.values())[:limit]
