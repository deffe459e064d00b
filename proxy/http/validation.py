"""Conditional requests: ours to the upstream, and a client's to us (RFC 9111 §4.3)."""

import re

from freshcdn._proxy.http.dates import parse_date
from freshcdn._proxy.http.fields import Fields, Pair

CONDITIONS = frozenset({b"if-none-match", b"if-modified-since"})
FOR_THE_ORIGIN = frozenset({b"if-match", b"if-unmodified-since"})
"""Conditions that a cache does not evaluate (§4.3.2)."""
KEPT_IN_304 = frozenset(
    b"cache-control cdn-cache-control content-location date etag expires last-modified vary via "
    b"set-cookie freshcdn-version freshcdn-fresh".split()
)

# These describe the stored bytes, which a 304 does not replace (§3.2).
_OF_THE_BODY = frozenset(b"content-digest content-encoding content-length content-md5 content-range".split())
_TAG = re.compile(rb'"[^"]*"|[^\s,"]+')


def conditions_for(stored: Fields) -> list[Pair]:
    """§4.3.1."""
    asks = ((b"If-None-Match", b"etag"), (b"If-Modified-Since", b"last-modified"))
    return [(condition, stored[validator]) for condition, validator in asks if validator in stored]


def confirms(stored: Fields, update: Fields) -> bool:
    """Whether a 304 or HEAD response is about the stored response (§4.3.4, §4.3.5)."""
    if b"etag" in update and b"etag" in stored:
        return update[b"etag"].removeprefix(b"W/") == stored[b"etag"].removeprefix(b"W/")
    modified = stored.get(b"last-modified")
    return modified is None or update.get(b"last-modified", modified) == modified


def freshened(stored: Fields, update: Fields) -> Fields:
    """§3.2."""
    replaced = update.keys() - _OF_THE_BODY
    return Fields(stored.without(replaced) + update.only(replaced))


def not_modified(request: Fields, status: int, response: Fields, now: float) -> bool:
    """Whether the client already has this response (§4.3.2, RFC 9110 §13.2)."""
    if not 200 <= status < 300:
        return False
    tags = request.get(b"if-none-match")
    if tags is not None:
        tag = response.get(b"etag", b"").removeprefix(b"W/")
        return tags == b"*" or (tag != b"W/" and tag in _TAG.findall(tags))
    since = parse_date(request.get(b"if-modified-since"), now)
    if since is None:
        return False
    modified = parse_date(response.get(b"last-modified") or response.get(b"date"), now)
    return modified is not None and modified <= since
