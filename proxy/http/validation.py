"""Conditional requests: ours to the upstream, and a client's to us (RFC 9111 §4.3)."""

import re

from freshcdn._proxy.http.dates import parse_date
from freshcdn._proxy.http.directives import response_control
from freshcdn._proxy.http.fields import Fields, Pair, members
from freshcdn._proxy.http.vary import vary_names

CONDITIONS = frozenset({b"if-none-match", b"if-modified-since"})
FOR_THE_ORIGIN = frozenset({b"if-match", b"if-unmodified-since"})
"""Conditions that a cache does not evaluate (§4.3.2)."""

# These describe the stored bytes, which a 304 does not replace (§3.2).
_OF_THE_BODY = frozenset(b"content-digest content-encoding content-length content-md5 content-range".split())
NOT_IN_304 = _OF_THE_BODY | {b"content-disposition", b"content-language", b"content-type", b"repr-digest"}
"""All else stays in a 304 (RFC 9110 §15.4.5): browsers check its CORS fields, and caches update from it."""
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
    """§3.2, except that Vary only grows: a framework may answer 304 before the code that adds to it runs."""
    replaced = update.keys() - _OF_THE_BODY
    fields = Fields(stored.without(replaced) + update.only(replaced))
    if b"vary" in update:
        said = vary_names(update)
        if lost := [name for name in members(stored.get(b"vary", b"")) if name.lower() not in said]:
            fields.add(b"Vary", b", ".join(lost))
    return fields


def changes_terms(stored: Fields, updated: Fields) -> bool:
    """Whether a 304 has changed who may have a response, or for how long."""
    return response_control(stored) != response_control(updated) or vary_names(stored) != vary_names(updated)


def not_modified(request: Fields, status: int, response: Fields, now: float) -> bool:
    """Whether the client already has this response (§4.3.2, RFC 9110 §13.2)."""
    if not 200 <= status < 300:
        return False
    tags = request.get(b"if-none-match")
    if tags is not None:
        tag = response.get(b"etag", b"").removeprefix(b"W/")
        return tags in (b"*", response.get(b"etag")) or (tag != b"W/" and tag in _TAG.findall(tags))
    since = parse_date(request.get(b"if-modified-since"), now)
    if since is None:
        return False
    modified = parse_date(response.get(b"last-modified") or response.get(b"date"), now)
    return modified is not None and modified <= since
