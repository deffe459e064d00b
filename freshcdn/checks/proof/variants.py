"""Values to try for the request fields that a response may depend on."""

from collections.abc import Iterable, Iterator

from freshcdn._proxy.http.fields import Fields, Pair, hop_by_hop
from freshcdn._proxy.http.forwarding import is_forwarding
from freshcdn._proxy.http.request import NOT_PLAIN

_OTHER_LANGUAGES = b"it, pt, pt-BR, nl, sv, pl, ru, tr, ar, he, hi, ja, ko, zh-CN, zh"
_VALUES: dict[bytes, tuple[bytes, ...]] = {
    b"accept": (
        b"text/html",
        b"application/json",
        b"image/avif,image/webp",
        b"text/markdown, text/x-component, text/vnd.turbo-stream.html, text/csv, application/xml",
    ),
    b"accept-language": (b"fr", b"de", b"es", b"en", _OTHER_LANGUAGES),
    b"origin": (b"https://app.example.com", b"http://localhost:3000", b"http://localhost:5173"),
    b"user-agent": (
        b"Mozilla/5.0 (iPhone; CPU iPhone OS 17_0 like Mac OS X; not Android) Mobile Safari/604.1",
    ),
    b"referer": (b"https://example.com/",),
    b"x-requested-with": (b"XMLHttpRequest",),
    b"hx-request": (b"true",),
    b"x-inertia": (b"true",),
    b"save-data": (b"on",),
    b"dpr": (b"2",),
    b"sec-ch-dpr": (b"2",),
    b"sec-ch-ua-mobile": (b"?1",),
    b"sec-ch-prefers-color-scheme": (b"dark",),
    b"sec-fetch-dest": (b"document", b"empty"),
    b"sec-fetch-mode": (b"navigate", b"cors"),
}
_ANY = (b"1", b"true", b"2", b"mobile")
_NOT_A_VARIANT = (
    hop_by_hop(Fields([]))
    | NOT_PLAIN
    | {b"*", b"accept-encoding", b"authorization", b"cookie", b"host", b"content-length", b"expect"}
)

UNANNOUNCED = (b"origin", b"accept-language", b"accept", b"rsc", b"hx-request", b"x-requested-with")
"""Sites often depend on these and leave them out of Vary, or name them only when a request has them."""
PROBE: tuple[Pair, ...] = tuple((name.title(), _VALUES.get(name, _ANY)[0]) for name in UNANNOUNCED)


def variants(name: bytes, origins: Iterable[bytes]) -> Iterator[Pair]:
    """`origins` are those that the site is likely to allow."""
    set_by_a_cdn = is_forwarding(name) or name.startswith((b"cf-", b"cloudfront-", b"fastly-"))
    if name in _NOT_A_VARIANT or set_by_a_cdn or not name.replace(b"-", b"").replace(b"_", b"").isalnum():
        return
    for value in dict.fromkeys([*_VALUES.get(name, _ANY), *(origins if name == b"origin" else ())]):
        yield name.title(), value
