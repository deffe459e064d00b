"""Lifetime, age, and when a stored response may be used (RFC 9111 §4.2, RFC 5861)."""

import re
from enum import Enum, auto

from freshcdn._proxy.http.dates import delta_seconds, parse_date
from freshcdn._proxy.http.directives import CacheControl, RequestDirectives
from freshcdn._proxy.http.fields import Fields

SERVER_ERRORS = frozenset({500, 502, 503, 504})
_STALE_BY = re.compile(rb"; *ttl=-(\d{1,10})")


class Use(Enum):
    FRESH = auto()
    STALE = auto()
    """Stale, but the client accepts that."""
    STALE_WHILE_REVALIDATE = auto()
    VALIDATE = auto()


def stated_lifetime(fields: Fields, control: CacheControl, received: float) -> float | None:
    """§4.2.1. An Expires that cannot be read lies in the past (§5.3)."""
    if control.lifetime is not None:
        return control.lifetime
    if control.targeted or b"expires" not in fields:
        return None
    expires = parse_date(fields[b"expires"], received)
    return 0 if expires is None else max(0, expires - _date(fields, received))


def unchanged_for(fields: Fields, received: float) -> float | None:
    """Seconds from Last-Modified to Date, so by the origin's clock alone. None if it says nothing sound."""
    modified = parse_date(fields.get(b"last-modified"), received)
    if modified is None or (seconds := _date(fields, received) - modified) < 0:
        return None
    return seconds


def heuristic_lifetime(fields: Fields, received: float, fraction: float, limit: float) -> float:
    """§4.2.2."""
    return min(limit, (unchanged_for(fields, received) or 0) * fraction)


def served_stale_by(fields: Fields) -> int | None:
    """By how many seconds a cache further up says that its copy was stale (RFC 9211 §2.4)."""
    found = _STALE_BY.search(fields.get(b"cache-status", b""))
    return int(found[1]) if found else None


def initial_age(fields: Fields, requested: float, received: float) -> float:
    """§4.2.3. Of a list of ages the first counts, and one that cannot be read is ignored (§5.1)."""
    stated = delta_seconds(fields.get(b"age", b"").partition(b",")[0].strip()) or 0
    # Date is cut to a whole second, so the two are compared in whole seconds.
    apparent = int(received) - _date(fields, received)
    return max(0, apparent, stated + received - requested)


def _date(fields: Fields, received: float) -> float:
    date = parse_date(fields.get(b"date"), received)
    return received if date is None else date


def use_of(
    age: float, lifetime: float, window: float, control: CacheControl, directives: RequestDirectives
) -> Use:
    """`window` is that of stale-while-revalidate."""
    if (
        directives.no_cache
        or control.no_cache
        or (directives.max_age is not None and age >= directives.max_age)
    ):
        return Use.VALIDATE
    if age + directives.min_fresh < lifetime:
        return Use.FRESH
    if control.never_stale or directives.min_fresh:
        return Use.VALIDATE
    if directives.max_stale is not None:
        return Use.STALE if age - lifetime <= directives.max_stale else Use.VALIDATE
    if directives.max_age is None and age - lifetime < window:
        return Use.STALE_WHILE_REVALIDATE
    return Use.VALIDATE


def may_stand_in(
    age: float, lifetime: float, control: CacheControl, directives: RequestDirectives, grace: float
) -> bool:
    """Whether a stored response may replace an error. `grace` holds where neither side gave a limit."""
    if control.no_cache or (control.never_stale and age >= lifetime):
        return False
    if directives.stale_if_error is not None:
        return age - lifetime < directives.stale_if_error
    if directives.no_cache:
        return False
    if control.stale_if_error is not None:
        return age - lifetime < control.stale_if_error
    insists = directives.max_age is not None or directives.min_fresh or directives.max_stale is not None
    return not insists and age - lifetime < grace
