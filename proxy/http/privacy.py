"""Which requests say who their user is, and which responses may be shared with or from such a request."""

import re
from collections.abc import Iterable
from math import inf

from freshcdn._proxy.http.directives import CacheControl
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.freshness import stated_lifetime

_TOKENS = (b"authorization", b"x-api-key", b"api-key", b"x-auth-token", b"x-access-token")
CREDENTIALS = frozenset({b"cookie", *_TOKENS})
_COOKIE_NAME = re.compile(rb"([^=;,\s]{1,64})=[^=;]")


def any_name(patterns: Iterable[str]) -> bytes:
    """A regular expression for these names of cookies or parameters, in which `*` is any characters."""
    escaped = (rb"[^=;&,\s]*".join(map(re.escape, pattern.encode().split(b"*"))) for pattern in patterns)
    return b"(?:%b)" % (b"|".join(escaped) or b"(?!)")


class Credentials:
    def __init__(self, harmless_cookies: Iterable[str]) -> None:
        # Several Cookie lines arrive joined by commas, and some servers split at commas or spaces too.
        # So a second name= after either is never taken as part of a harmless cookie's value.
        cookie = rb"%b=[^;,\s]*+(?:[,\s]++[^;,\s=]++(?!=))*+" % any_name(harmless_cookies)
        harmless = re.compile(rb"[;,\s]*+(?:%b[;,\s]*+)*+" % cookie)
        self._harmless, self._harmless_start = harmless.fullmatch, harmless.match

    def found_in(self, request: Fields) -> bool:
        cookies = request.get(b"cookie")
        return bool(cookies and not self._harmless(cookies)) or request.has_any(_TOKENS)

    def name_in(self, request: Fields) -> str:
        """The first of them, in words and without its value. Empty if there is none."""
        cookies = request.get(b"cookie")
        if cookies and (start := self._harmless_start(cookies)) and start.end() < len(cookies):
            return cookie_in_words(cookies[start.end() :])
        if request.keys().isdisjoint(_TOKENS):
            return ""
        return next((name.decode().title() for name in _TOKENS if request.get(name)), "")

    def without_harmless(self, cookies: bytes) -> bytes | None:
        return b";".join(each for each in cookies.split(b";") if not self._harmless(each)).lstrip() or None


def cookie_in_words(cookie: bytes) -> str:
    """A cookie may have no name, and its value may end in =, so whatever is in doubt goes unnamed."""
    found = _COOKIE_NAME.match(cookie)
    return f"the cookie {found[1].decode('latin-1')}" if found else "a cookie"


def granted_lifetime(fields: Fields, control: CacheControl, received: float) -> float:
    """The longest for which the origin itself lets different users share a response."""
    return inf if control.public else stated_lifetime(fields, control, received) or 0
