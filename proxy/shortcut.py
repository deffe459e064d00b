"""Recognises an ordinary GET in a client's raw bytes, so that a hit need not parse each of its fields.

The pattern accepts less than the full parser does, and whatever it does not match goes to that parser.
"""

import re
from functools import lru_cache
from typing import Any

from freshcdn._proxy.request import MAX_FIELDS, NOT_PLAIN, Refusal, check_host
from freshcdn._proxy.rules.fields import Fields
from freshcdn._proxy.rules.forwarding import OF_THE_CLIENT, PREFIXES, SITE, Peer, is_forwarding

_MOST_SITE_FIELDS = 5
_OF_THE_CONNECTION = b"connection proxy-connection upgrade content-length transfer-encoding".split()
_SITE_NAMES = [b"host:", *PREFIXES]


def _any_of(starts: list[bytes]) -> bytes:
    """A pattern for any of these in any case. Their first letters rule most lines out at once."""
    branches = []
    for first in sorted({start[:1] for start in starts}):
        rests = b"|".join(start[1:] for start in starts if start[:1] == first)
        branches.append(b"[%b%b](?i:%b)" % (first, first.upper(), rests))
    return b"(?:%b)" % b"|".join(branches)


# A name with an underscore could pass for a forwarding field, and so is left to the parser.
_LINE = rb"[A-Za-z0-9-]++:[\t -~\x80-\xff]*+\r\n"
_NOTABLE = _any_of([*_SITE_NAMES, *(name + b":" for name in (*NOT_PLAIN, *_OF_THE_CONNECTION))])
_CLIENT_LINE = rb"(?=%b)%b" % (_any_of([name + b":" for name in sorted(OF_THE_CLIENT)]), _LINE)
_OTHER_LINES = rb"(?:(?!%b)%b|[Cc]onnection: [Kk]eep-[Aa]live\r\n|%b){0,%d}+" % (
    _NOTABLE,
    _LINE,
    _CLIENT_LINE,
    MAX_FIELDS // (_MOST_SITE_FIELDS + 1) - 1,
)
_SITE_LINE = rb"((?=%b)%b)%b" % (_any_of(_SITE_NAMES), _LINE, _OTHER_LINES)
_MORE_SITE_LINES = (
    rb"(?:\r\n|%b" % _SITE_LINE * (_MOST_SITE_FIELDS - 1) + rb"\r\n" + b")" * (_MOST_SITE_FIELDS - 1)
)

plain_get = re.compile(
    rb"GET (/[!-~]*+) HTTP/1\.1\r\n%b%b%b" % (_OTHER_LINES, _SITE_LINE, _MORE_SITE_LINES)
).fullmatch
"""Matches exactly one whole request. Its groups are the target, and the lines that name the site."""
SITE_GROUPS = tuple(range(2, 2 + _MOST_SITE_FIELDS))
_pairs_in = re.compile(rb"([^:]++):[ \t]*+([^\r]*+)\r\n").findall


@lru_cache(maxsize=256)
def site_of(lines: tuple[bytes | None, ...], trusted: bool, keep_host: bool) -> bytes | None:
    """The site that those lines name, or None if the request is to be refused."""
    fields = _parsed(b"".join(filter(None, lines)))
    try:
        check_host(fields, "1.1")
    except Refusal:
        return None
    peer = Peer("", (), keep_host)
    peer.trusted = trusted
    return peer.vetted(fields).get(SITE, b"")


class RawFields(Fields):
    """The fields of a request that `plain_get` matched, each found only when `get` asks for it."""

    __slots__ = ("_peer", "head", "site")

    def __init__(self, peer: Peer) -> None:
        self.head = self.site = b""
        self._peer = peer

    def get(self, name: bytes, default: Any = None) -> Any:
        if name == SITE:
            return self.site or default
        if is_forwarding(name):
            return self.parsed().get(name, default)
        head, label = self.head, b"\n%b:" % name
        lowered, values = head.lower(), []
        at = lowered.find(label)
        while at >= 0:
            end = head.index(b"\r", at)
            values.append(head[at + len(label) : end].strip(b" \t"))
            at = lowered.find(label, end)
        return b", ".join(values) if values else default

    def parsed(self) -> Fields:
        """All of them, as the full parser would give them."""
        return self._peer.vetted(_parsed(self.head.partition(b"\r\n")[2]))

    def __contains__(self, name: object) -> bool:
        return isinstance(name, bytes) and self.get(name) is not None


def _parsed(lines: bytes) -> Fields:
    pairs = _pairs_in(lines)
    if b" \r" in lines or b"\t\r" in lines:
        pairs = [(name, value.rstrip(b" \t")) for name, value in pairs]
    return Fields(pairs)
