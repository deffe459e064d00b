"""A key is a request target, followed for a variant by a newline and the variant's name."""

import re
from collections.abc import Container
from typing import NamedTuple

_TAG = re.compile(rb"[^ \t,]+")


def variant_key(target: bytes, variant: bytes) -> bytes:
    return b"%b\n%b" % (target, variant)


def target_of(key: bytes) -> bytes:
    return key.partition(b"\n")[0]


def tags_in(value: bytes) -> list[bytes]:
    """Surrogate-Key puts spaces between its tags, and Cache-Tag commas. Case is ignored."""
    return _TAG.findall(value.lower())


class Purge(NamedTuple):
    """Every variant of one target, or of all targets that start with it."""

    target: bytes
    by_prefix: bool = False
    tag: bytes = b""
    """If given, only the responses that have it."""
    soft: bool = False
    """Make them stale, and keep them."""
    refetch: bool = False

    def covers(self, key: bytes, tags: Container[bytes] = ()) -> bool:
        if self.tag and self.tag not in tags:
            return False
        return key.startswith(self.target) if self.by_prefix else target_of(key) == self.target


EVERYTHING = Purge(b"", by_prefix=True)
