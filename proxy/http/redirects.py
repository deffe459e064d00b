"""Keeps the upstream's own address out of the fields that send a client elsewhere."""

import re

from freshcdn._proxy.http.fields import Fields, Pair

POINTERS = frozenset({b"location", b"content-location", b"refresh"})

_URL = re.compile(
    rb"""(?P<lead>[\d.]+\s*[;,]\s*(?:url\s*=\s*)?['"]?)?(?:(?P<scheme>https?):)?//"""
    rb"""(?P<host>\[[^\]]*\]|[^/?#:'"]*)(?::(?P<port>\d{0,5}))?(?P<rest>[/?#'"].*)?""",
    re.IGNORECASE,
)
_THIS_MACHINE = frozenset({b"localhost", b"127.0.0.1", b"[::1]", b"0.0.0.0"})


class Redirects:
    def __init__(self, authority: bytes, tls: bool) -> None:
        found = _URL.fullmatch(b"//" + authority.lower())
        assert found
        self._tls, self._port = tls, int(found["port"] or 0)
        self._hosts = _THIS_MACHINE if found["host"] in _THIS_MACHINE else {found["host"]}

    def made_public(self, pairs: list[Pair], request: Fields) -> list[Pair]:
        """A URL on the upstream becomes a path, which is right for every client and so may be stored."""
        public, by_host = [], False
        for name, value in pairs:
            url = _URL.fullmatch(value) if name.lower() in POINTERS else None
            if url and self._names_upstream(url):
                rest = url["rest"] or b""
                path = rest if rest[:1] == b"/" else b"/" + rest
                if self._moves_to_https(url, request):
                    path, by_host = b"https://" + request[b"host"] + path, True
                elif path[1:2] in (b"/", b"\\", b"\t"):  # a browser would read it as the name of a host
                    path = b"/." + path
                value = (url["lead"] or b"") + path
            public.append((name, value))
        return public + [(b"Vary", b"Host")] * by_host

    def _names_upstream(self, url: re.Match[bytes]) -> bool:
        ports = (self._port,) if self._port else (0, 443 if self._tls else 80)
        return url["host"].lower() in self._hosts and int(url["port"] or 0) in ports

    def _moves_to_https(self, url: re.Match[bytes], request: Fields) -> bool:
        """A path alone would bring such a client straight back."""
        secure = self._tls or request.get(b"x-forwarded-proto") == b"https"
        return (url["scheme"] or b"").lower() == b"https" and not secure and b"host" in request
