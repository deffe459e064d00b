"""Cache-Control in both directions (RFC 9111 §5.2), and CDN-Cache-Control (RFC 9213)."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from freshcdn._proxy.http.dates import LONGEST, delta_seconds
from freshcdn._proxy.http.fields import Fields, members

Directives = Mapping[bytes, bytes | None]

PURGED = b"freshcdn-purged"
"""A request directive of our own, which other caches ignore (§5.2.3)."""

# A dictionary member of RFC 8941 §3.2.
_KEY = rb"[a-z*][a-z0-9_.*-]*+"
_BARE = (
    rb'(?:-?\d{1,12}\.\d{1,3}|-?\d{1,15}|"(?:[ !#-\[\]-~]|\\["\\])*+"|\?[01]|:[A-Za-z0-9+/=]*+:'
    rb"|[A-Za-z*][\w!#$%&'*+.^`|~:/-]*+)"
)
_PARAMETERS = rb"(?:; *+%b(?:=%b)?)*+" % (_KEY, _BARE)
_INNER_LIST = rb"\((?: *+%b%b(?=[ )]))*+ *+\)" % (_BARE, _PARAMETERS)
_STRUCTURED = re.compile(rb"(%b)(?:=(%b|%b))?%b" % (_KEY, _BARE, _INNER_LIST, _PARAMETERS))
_DURATIONS = (b"max-age", b"s-maxage", b"stale-while-revalidate", b"stale-if-error")


class CacheControl(NamedTuple):
    """What a response tells a shared cache."""

    lifetime: int | None
    no_store: bool
    private: bool
    no_cache: bool
    public: bool
    must_understand: bool
    never_stale: bool
    must_revalidate: bool
    """Whether `never_stale` was said outright, and not merely implied by s-maxage."""
    despite_authorization: bool
    stale_while_revalidate: int
    stale_if_error: int | None
    withheld: frozenset[bytes]
    """Fields named by `private=` or `no-cache=`, which only the first client may see."""
    targeted: bool
    """It came from CDN-Cache-Control, so Expires does not count."""


class RequestDirectives(NamedTuple):
    """What a request asks of a cache."""

    no_cache: bool = False
    no_store: bool = False
    only_if_cached: bool = False
    max_age: int | None = None
    min_fresh: int = 0
    max_stale: int | None = None
    stale_if_error: int | None = None
    purged: bool = False
    """An edge further down the chain has just applied a purge of this response."""


NO_DIRECTIVES = RequestDirectives()


def parse_directives(value: bytes) -> Directives:
    """Of a repeated directive the first counts (§4.2.1), but a bare one is never narrowed by another."""
    found: dict[bytes, bytes | None] = {}
    for member in members(value):
        name, equals, argument = member.partition(b"=")
        name = name.rstrip(b" \t").lower()
        if len(argument) > 1 and argument[:1] == argument[-1:] == b'"':
            argument = argument[1:-1]
        if name not in found:
            found[name] = argument if equals else None
        elif name in (b"private", b"no-cache") and (earlier := found[name]):
            found[name] = earlier + b"," + argument if argument else None
    return found


def parse_targeted(value: bytes) -> Directives | None:
    """None if the field is empty or not a structured dictionary: it is then ignored (RFC 9213 §2.1)."""
    found: dict[bytes, bytes | None] = {}
    for member in members(value):
        match = _STRUCTURED.fullmatch(member)
        if match is None:
            return None
        name, argument = match.groups()
        if name in _DURATIONS and not (argument and argument.isdigit()):
            return None
        if argument != b"?0":
            quoted = argument and argument.startswith(b'"')
            found[name] = argument if name in _DURATIONS else argument[1:-1] if quoted else None
    return found or None


def response_control(fields: Fields) -> CacheControl:
    return _control(fields.get(b"cache-control", b""), fields.get(b"cdn-cache-control", b""))


@lru_cache(maxsize=256)
def _control(general: bytes, for_cdns: bytes) -> CacheControl:
    targeted = parse_targeted(for_cdns)
    said = targeted or parse_directives(general)
    stated = next((name for name in (b"s-maxage", b"max-age") if name in said), None)
    named = {name: members((said.get(name) or b"").lower()) for name in (b"private", b"no-cache")}
    no_cache = b"no-cache" in said and not named[b"no-cache"]
    must_revalidate = no_cache or bool(said.keys() & {b"must-revalidate", b"proxy-revalidate"})
    return CacheControl(
        # A lifetime that cannot be read makes the response stale (§4.2.1).
        lifetime=(delta_seconds(said[stated]) or 0) if stated else None,
        no_store=b"no-store" in said,
        private=b"private" in said and not named[b"private"],
        no_cache=no_cache,
        public=b"public" in said,
        must_understand=b"must-understand" in said,
        never_stale=must_revalidate or b"s-maxage" in said,
        must_revalidate=must_revalidate,
        despite_authorization=bool(said.keys() & {b"public", b"must-revalidate", b"s-maxage"}),
        stale_while_revalidate=delta_seconds(said.get(b"stale-while-revalidate")) or 0,
        stale_if_error=delta_seconds(said.get(b"stale-if-error")),
        withheld=frozenset(named[b"private"] + named[b"no-cache"]),
        targeted=targeted is not None,
    )


def request_directives(fields: Fields) -> RequestDirectives:
    """Pragma is deprecated (§5.4), and ignored."""
    value = fields.get(b"cache-control")
    if value is None:
        return NO_DIRECTIVES
    said = parse_directives(value)
    max_stale = said.get(b"max-stale", b"")
    return RequestDirectives(
        no_cache=b"no-cache" in said,
        no_store=b"no-store" in said,
        only_if_cached=b"only-if-cached" in said,
        max_age=delta_seconds(said.get(b"max-age")),
        min_fresh=delta_seconds(said.get(b"min-fresh")) or 0,
        max_stale=LONGEST if max_stale is None else delta_seconds(max_stale),
        stale_if_error=delta_seconds(said.get(b"stale-if-error")),
        purged=PURGED in said,
    )
