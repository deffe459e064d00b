"""One byte range of a whole body (RFC 9110 §14). Any other Range is ignored, as §14.2 allows."""

import re

from freshcdn._proxy.http.dates import parse_date
from freshcdn._proxy.http.fields import Fields

_RANGE = re.compile(rb"bytes=[ \t]*(\d{0,18})-(\d{0,18})", re.IGNORECASE)
_CONTENT_RANGE = re.compile(rb"bytes \d+-\d+/(\d{1,18})", re.IGNORECASE)


def selected_range(request: Fields, status: int, response: Fields, size: int, now: float) -> range | None:
    """The bytes to send: empty if the range cannot be satisfied, and None for the whole body."""
    found = _RANGE.fullmatch(request.get(b"range", b""))
    if found is None or status != 200 or size == 0 or not _unchanged(request.get(b"if-range"), response, now):
        return None
    first, last = found.groups()
    if not first:
        return range(max(0, size - int(last)), size) if last else None
    if last and int(last) < int(first):
        return None
    return range(int(first), min(size, int(last) + 1) if last else size)


def _unchanged(validator: bytes | None, response: Fields, now: float) -> bool:
    """If-Range takes only a strong validator (§13.1.5), and a date is strong once a second old (§8.8.2.2)."""
    if validator is None:
        return True
    if validator.startswith(b'"'):
        return validator == response.get(b"etag")
    modified, date = parse_date(validator, now), parse_date(response.get(b"date"), now)
    if modified is None or date is None:
        return False
    return validator == response.get(b"last-modified") and modified < date


def complete_length(response: Fields) -> int | None:
    """The size of the body that a 206 is part of."""
    found = _CONTENT_RANGE.fullmatch(response.get(b"content-range", b""))
    return int(found[1]) if found else None
