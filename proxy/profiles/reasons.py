"""Why a request went as it did: a code for programs, and plain words for people."""

from enum import StrEnum
from functools import lru_cache
from math import floor
from typing import NamedTuple

FIELD = b"Freshcdn-Reason"
_MAX_WORDS = 400


class Code(StrEnum):
    # A stored copy answered.
    FRESH = "fresh"
    COLLAPSED = "collapsed"
    STALE_WHILE_REVALIDATE = "stale-while-revalidate"
    STALE_IF_ERROR = "stale-if-error"
    MAX_STALE = "max-stale"

    # The cache had no part in the request.
    METHOD = "method"
    NOT_ELIGIBLE = "not-eligible"
    BYPASS = "bypass"
    HIT_FOR_PASS = "hit-for-pass"

    # The response was stored, and its lifetime is this.
    STATED_LIFETIME = "stated-lifetime"
    DEFAULT_LIFETIME = "default-lifetime"
    """The origin stated none."""
    OVERRIDDEN_LIFETIME = "overridden-lifetime"
    """A rule, a policy or a bound replaced what the origin said."""
    ALWAYS_VALIDATED = "always-validated"

    # The response was not stored.
    PRIVATE = "private"
    NO_STORE = "no-store"
    NO_CACHE = "no-cache"
    SET_COOKIE = "set-cookie"
    CREDENTIALS = "credentials"
    VARY = "vary"
    STATUS = "status"
    NO_LIFETIME = "no-lifetime"
    CONTENT_TYPE = "content-type"
    TOO_LARGE = "too-large"
    STREAM = "stream"
    PARTIAL = "partial"
    PURGED = "purged"

    # The edge made the response itself.
    ORIGIN_FAILED = "origin-failed"
    ONLY_IF_CACHED = "only-if-cached"
    REFUSED = "refused"
    EDGE = "edge"


class Reason(NamedTuple):
    code: Code
    words: str
    """A clause such as "the response says private". It may name a cookie or a field, but never its value."""
    rule: str = ""
    """The name of the profile's rule that decided, if its rules have names."""


class Account(NamedTuple):
    """What the response's field, the access log and the console say of one request."""

    reason: Reason
    stored: bool = False
    """Whether the response came from the store or went into it."""
    ttl: float | None = None
    """The seconds for which that copy stays fresh: negative once it is stale, and None if unknown."""

    def line(self) -> bytes:
        """The field, as an item of RFC 8941: `private; stored=?0; why="the response says private"`."""
        ttl = b"; ttl=%d" % floor(self.ttl) if self.ttl is not None else b""
        code, why = _spelt(self.reason)
        return b"%b: %b; stored=?%d%b%b\r\n" % (FIELD, code, self.stored, ttl, why)


FRESH = Reason(Code.FRESH, "the stored copy is fresh")


@lru_cache(maxsize=256)
def _spelt(reason: Reason) -> tuple[bytes, bytes]:
    why = b"" if reason is FRESH else b"; why=" + _quoted(reason.words)  # a hit's head stays short
    return reason.code.encode(), why + (b"; rule=" + _quoted(reason.rule) if reason.rule else b"")


def _quoted(text: str) -> bytes:
    """Names come from clients and origins, so all but printable ASCII is replaced."""
    printable = "".join(each if " " <= each <= "~" else "?" for each in text[:_MAX_WORDS])
    return b'"%b"' % printable.replace("\\", "\\\\").replace('"', '\\"').encode()
