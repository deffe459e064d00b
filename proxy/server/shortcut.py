"""Recognises an ordinary GET in a client's raw bytes, so that a hit need not parse each of its fields.

A pattern finds the few lines that matter, and httptools checks the syntax without calling back. Whatever
either of them doubts goes to the full parser.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from httptools import HttpParserError, HttpRequestParser

from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.forwarding import CLIENT, OF_THE_CLIENT, PREFIXES, SITE, Peer, is_forwarding
from freshcdn._proxy.http.request import MAX_FIELDS, NOT_PLAIN, PLAIN_BYTES, Refusal, check_host
from freshcdn.core import wire

_MOST_SITE_FIELDS = 5
_OF_THE_CONNECTION = b"connection proxy-connection upgrade content-length transfer-encoding".split()
_SITE_NAMES = [b"host:", *PREFIXES]


def _any_of(starts: list[bytes], depth: int = 3) -> bytes:
    """A pattern for any of these in any case, and with underscores for hyphens, as CGI servers read them.

    Its first `depth` characters are spelt out as a tree of literals, which rules most lines out at once.
    """
    if depth == 0 or b"" in starts:
        return b"(?i:%b)" % b"|".join(starts).replace(b"-", b"[-_]")
    branches = []
    for first in sorted({start[:1] for start in starts}):
        rest = _any_of([start[1:] for start in starts if start[:1] == first], depth - 1)
        branches += [each + rest for each in sorted({first, first.upper().replace(b"-", b"_")})]
    return b"(?:%b)" % b"|".join(branches)


_LINE = rb".*+\n"
_STOPS = [*(name + b":" for name in (*NOT_PLAIN, *_OF_THE_CONNECTION)), b"\r", b" ", b"\t"]
"""How the lines start that end the match. The last three are the head's end, and folds."""


@lru_cache
def _plain_get(watched: frozenset[bytes]) -> Callable[[bytes], re.Match[bytes] | None]:
    """Matches exactly one whole head. Its groups are the target, and the site's and the watched lines."""
    noted = [*_SITE_NAMES, *(name + b":" for name in sorted(watched))]
    initials = bytes(sorted({start[0] for start in noted + _STOPS}))
    others = rb"(?:[^\n%b]%b|[Cc]onnection: [Kk]eep-[Aa]live\r\n|(?!%b)%b|%b%b){0,%d}+" % (
        *(re.escape(initials + initials.upper()), _LINE),
        *(_any_of(noted + _STOPS), _LINE),
        *(_any_of([name + b":" for name in sorted(OF_THE_CLIENT - watched)], 0), _LINE),
        MAX_FIELDS // (_MOST_SITE_FIELDS + 1) - 1,
    )
    line = rb"((?=%b)%b)%b" % (_any_of(noted), _LINE, others)
    more = rb"(?:\r\n|%b" % line * (_MOST_SITE_FIELDS - 1) + rb"\r\n" + b")" * (_MOST_SITE_FIELDS - 1)
    return re.compile(rb"GET (/[!-~]*+) HTTP/1\.1\r\n%b%b%b" % (others, line, more)).fullmatch


_FIRST_WATCHED = frozenset({wire.SCHEDULED.lower().encode()})
_plain_get(_FIRST_WATCHED)  # compiling takes tens of milliseconds, which no request should wait for
_WATCHABLE = re.compile(rb"[a-z][a-z0-9-]*").fullmatch
_pairs_in = re.compile(rb"([^:]++):[ \t]*+([^\r]*+)\r\n").findall


@lru_cache(maxsize=256)
def _site_of(lines: tuple[bytes | None, ...], trusted: bool, keep_host: bool, secure: bool) -> bytes | None:
    """The site that those lines name, or None if the request is to be refused."""
    fields = _parsed(b"".join(filter(None, lines)))
    try:
        check_host(fields, "1.1")
    except Refusal:
        return None
    peer = Peer("", (), keep_host, secure=secure)
    peer.trusted = trusted
    return peer.vetted(fields).get(SITE, b"")


class RawFields(Fields):
    """The fields of the request that a connection last accepted, each found only when `get` asks for it."""

    __slots__ = (
        *("_check", "_derived", "_head", "_limit", "_lowered"),
        *("_match", "_peer", "_site", "_site_lines", "_watched"),
    )

    def __init__(self, peer: Peer, max_header_bytes: int) -> None:
        self._head = self._lowered = self._site = b""
        self._site_lines: tuple[bytes | None, ...] = ()
        self._watched = _FIRST_WATCHED
        self._match = _plain_get(self._watched)
        self._derived: dict[Callable[[Fields], Any], Any] = {}
        self._peer, self._check = peer, HttpRequestParser(None).feed_data
        # The full parser counts a space in each field.
        self._limit = min(max_header_bytes - MAX_FIELDS, PLAIN_BYTES)

    def accept(self, data: bytes) -> bytes | None:
        """The target, if these bytes are exactly one ordinary GET."""
        if len(data) > self._limit or not (found := self._match(data)):
            return None
        try:
            self._check(data)
        except HttpParserError:
            return None
        groups = found.groups()
        if (lines := groups[1:]) != self._site_lines:
            site = _site_of(lines, self._peer.trusted, self._peer.keep_host, self._peer.secure)
            if site is None:
                return None
            self._site_lines, self._site = lines, site
            self._derived.clear()
        self._head, self._lowered = data, b""
        return groups[0]

    def get(self, name: bytes, default: Any = None) -> Any:
        if name == SITE:
            return (self._peer.vets and self._site) or default
        if name == CLIENT:
            return default if self._peer.vets else self._peer.address
        if self._peer.vets and is_forwarding(name):
            return self.parsed().get(name, default)
        head, label, values = self._head, b"\n%b:" % name, []
        lowered = self._lowered or self._lower()
        at = lowered.find(label)
        while at >= 0:
            end = head.index(b"\r", at)
            values.append(head[at + len(label) : end].strip(b" \t"))
            at = lowered.find(label, end)
        return b", ".join(values) if values else default

    def derived(self, derive: Callable[[Fields], Any], names: tuple[bytes, ...]) -> Any:
        """It is worked out again only when one of those lines changes, as on a connection they seldom do."""
        try:
            return self._derived[derive]
        except KeyError:
            value = derive(self)
        if self._site_lines and self._watched.issuperset(names):
            self._derived[derive] = value
        elif all(_WATCHABLE(name) and name + b":" not in _STOPS for name in names):
            self._watched = self._watched.union(names)
            self._match, self._site_lines = _plain_get(self._watched), ()  # this head was not watched
        return value

    def has_any(self, names: tuple[bytes, ...]) -> bool:
        return bool(_search_for(names)(self._lowered or self._lower())) and super().has_any(names)

    def _lower(self) -> bytes:
        self._lowered = self._head.lower()
        return self._lowered

    def parsed(self) -> Fields:
        """All of them, as the full parser would give them."""
        return self._peer.vetted(_parsed(self._head.partition(b"\r\n")[2]))

    def __contains__(self, name: object) -> bool:
        return isinstance(name, bytes) and self.get(name) is not None


@lru_cache
def _search_for(names: tuple[bytes, ...]) -> Callable[[bytes], object]:
    return re.compile(b"\n(?:%b):" % b"|".join(map(re.escape, names))).search


def _parsed(lines: bytes) -> Fields:
    pairs = _pairs_in(lines)
    if lines.find(b" \r") >= 0 or lines.find(b"\t\r") >= 0:  # quicker than `in`
        pairs = [(name, value.rstrip(b" \t")) for name, value in pairs]
    return Fields(pairs)
