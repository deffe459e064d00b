"""A key is a request target, followed for a variant by a newline and the variant's name."""

from typing import NamedTuple


def variant_key(target: bytes, variant: bytes) -> bytes:
    return b"%b\n%b" % (target, variant)


def target_of(key: bytes) -> bytes:
    return key.partition(b"\n")[0]


class Purge(NamedTuple):
    """Every variant of one target, or of all targets that start with it."""

    target: bytes
    by_prefix: bool = False

    def covers(self, key: bytes) -> bool:
        return key.startswith(self.target) if self.by_prefix else target_of(key) == self.target


EVERYTHING = Purge(b"", by_prefix=True)
