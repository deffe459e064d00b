"""Keys, and the purges that cover them.

A key is a request target. A newline, @ and the site may follow, and then a newline and a variant's name.
"""

import re
from collections.abc import Container
from math import inf
from typing import NamedTuple

_HOST = re.compile(rb"\n@([^ \n]+)")
_TAG = re.compile(rb"[^ \t,]+")


def variant_key(target: bytes, variant: bytes) -> bytes:
    return b"%b\n%b" % (target, variant)


def target_of(key: bytes) -> bytes:
    return key.partition(b"\n")[0]


def site_of(key: bytes) -> bytes:
    """The host that a key names, if any."""
    named = _HOST.search(key)
    return named[1] if named else b""


def tags_in(value: bytes) -> list[bytes]:
    """Surrogate-Key puts spaces between its tags, and Cache-Tag commas. Case is ignored."""
    return _TAG.findall(value.lower())


class Purge(NamedTuple):
    """Every variant of one target, or of all targets that start with it. tier.lua mirrors `covers`."""

    target: bytes
    by_prefix: bool = False
    tag: bytes = b""
    """If given, only the responses that have it."""
    soft: bool = False
    """Make them stale, and keep them."""
    refetch: bool = False
    host: bytes = b""
    """If given, not the keys that name another host. Without a port, it stands for every port."""
    key: bytes = b""
    """If given, only this key and its variants."""
    before: float = inf
    """If given, the origin's answer of this order has superseded the copies of a lower one, at this edge."""

    @property
    def supersedes(self) -> bool:
        return self.before < inf

    def covers(self, key: bytes, tags: Container[bytes] = (), order: float = -inf) -> bool:
        if (self.tag and self.tag not in tags) or order >= self.before or not self.covers_target(key):
            return False
        if self.key and not (key + b"\n").startswith(self.key + b"\n"):
            return False
        site = self.host and site_of(key)
        return not site or (site + b":").startswith(self.host + b":")

    def covers_target(self, key: bytes) -> bool:
        return key.startswith(self.target) if self.by_prefix else target_of(key) == self.target


EVERYTHING = Purge(b"", by_prefix=True)
