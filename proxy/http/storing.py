"""What a shared cache may store (RFC 9111 §3), and what makes it forget (§4.4)."""

from urllib.parse import urljoin, urlsplit

from freshcdn._proxy.http.directives import CacheControl, RequestDirectives
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.vary import vary_names

SAFE_METHODS = frozenset(b"GET HEAD OPTIONS TRACE QUERY PROPFIND REPORT SEARCH".split())
"""Those that IANA's registry marks as safe."""

_CACHEABLE_BY_DEFAULT = frozenset({200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501})
_UNDERSTOOD = _CACHEABLE_BY_DEFAULT | {201, 202, 302, 303, 307, 400, 403, 500, 502, 503, 504}
# These answer one request's range, conditions or conduct, and say nothing of the resource (also RFC 6585).
_NEVER = frozenset({206, 304, 412, 416, 417, 428, 429, 431, 511})


def states_lifetime(fields: Fields, control: CacheControl) -> bool:
    return control.lifetime is not None or (b"expires" in fields and not control.targeted)


def sets_cookie(fields: Fields, control: CacheControl) -> bool:
    return b"set-cookie" in fields and b"set-cookie" not in control.withheld


def may_store(
    request: Fields, directives: RequestDirectives, status: int, fields: Fields, control: CacheControl
) -> bool:
    """Whether the response to a GET may be kept and given to others."""
    if status < 200 or status in _NEVER or directives.no_store or control.private:
        return False
    if status not in _UNDERSTOOD if control.must_understand else control.no_store:
        return False
    if b"authorization" in request and not control.despite_authorization:
        return False
    if b"*" in vary_names(fields):
        return False
    # Stricter than the RFC: a later subscriber would be handed events that are over.
    if fields.get(b"content-type", b"")[:17].lower() == b"text/event-stream":
        return False
    if states_lifetime(fields, control):
        return True
    # Stricter than the RFC: a lifetime of our own choosing never hands one client's cookie to another.
    return (control.public or status in _CACHEABLE_BY_DEFAULT) and not sets_cookie(fields, control)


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
