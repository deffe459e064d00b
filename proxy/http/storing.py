"""What a shared cache may store (RFC 9111 §3), and what makes it forget (§4.4)."""

from enum import Enum, auto
from urllib.parse import urljoin, urlsplit

from freshcdn._proxy.http.directives import CacheControl, RequestDirectives
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.vary import vary_names

SAFE_METHODS = frozenset(b"GET HEAD OPTIONS TRACE QUERY PROPFIND REPORT SEARCH".split())
"""Those that IANA's registry marks as safe."""
WITHDRAWALS = frozenset({301, 302, 303, 307, 308, 401, 403, 404, 410})
"""With these the origin says that a page has moved, is closed or is gone."""

_CACHEABLE_BY_DEFAULT = frozenset({200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501})
_UNDERSTOOD = _CACHEABLE_BY_DEFAULT | {201, 202, 302, 303, 307, 400, 403, 500, 502, 503, 504}
# These answer one request's range, conditions or conduct, and say nothing of the resource (also RFC 6585).
_NEVER = frozenset({206, 304, 412, 416, 417, 428, 429, 431, 511})


def states_lifetime(fields: Fields, control: CacheControl) -> bool:
    return control.lifetime is not None or (b"expires" in fields and not control.targeted)


def sets_cookie(fields: Fields, control: CacheControl) -> bool:
    return b"set-cookie" in fields and b"set-cookie" not in control.withheld


class Bar(Enum):
    """What keeps a response from being stored."""

    STATUS = auto()
    REQUEST_NO_STORE = auto()
    PRIVATE = auto()
    NO_STORE = auto()
    AUTHORIZATION = auto()
    VARY_STAR = auto()
    EVENT_STREAM = auto()
    STATUS_WITHOUT_LIFETIME = auto()
    COOKIE_WITHOUT_LIFETIME = auto()


def bar_to_storing(
    request: Fields, directives: RequestDirectives, status: int, fields: Fields, control: CacheControl
) -> Bar | None:
    """None if the response to a GET may be kept and given to others."""
    if status < 200 or status in _NEVER or (control.must_understand and status not in _UNDERSTOOD):
        return Bar.STATUS
    if control.private:
        return Bar.PRIVATE
    if control.no_store and not control.must_understand:
        return Bar.NO_STORE
    if directives.no_store:
        return Bar.REQUEST_NO_STORE
    if b"authorization" in request and not control.despite_authorization:
        return Bar.AUTHORIZATION
    if b"*" in vary_names(fields):
        return Bar.VARY_STAR
    # Stricter than the RFC: a later subscriber would be handed events that are over.
    if fields.get(b"content-type", b"")[:17].lower() == b"text/event-stream":
        return Bar.EVENT_STREAM
    if states_lifetime(fields, control):
        return None
    if not (control.public or status in _CACHEABLE_BY_DEFAULT):
        return Bar.STATUS_WITHOUT_LIFETIME
    # Stricter than the RFC: a lifetime of our own choosing never hands one client's cookie to another.
    return Bar.COOKIE_WITHOUT_LIFETIME if sets_cookie(fields, control) else None


def invalidated(method: bytes, target: bytes, hosts: list[bytes], status: int, fields: Fields) -> set[bytes]:
    """The targets that a response makes obsolete. `hosts` are the names that this origin goes by."""
    if method in SAFE_METHODS or not 200 <= status < 400:
        return set()
    named = (local_target(fields.get(name), target, hosts) for name in (b"location", b"content-location"))
    return {target, *filter(None, named)}


def local_target(reference: bytes | None, target: bytes, hosts: list[bytes]) -> bytes | None:
    """The target that a URI reference names, unless it lies on another origin."""
    if reference is None:
        return None
    try:
        url = urlsplit(urljoin(b"http://" + hosts[0] + target, reference))
    except ValueError:
        return None
    if url.netloc.lower() not in [host.lower() for host in hosts]:
        return None
    return (url.path or b"/") + (b"?" + url.query if url.query else b"")
