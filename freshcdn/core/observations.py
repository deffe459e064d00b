"""What became of one request, as the scheduled load or an edge reports it to the audit."""

import re
from enum import IntEnum
from functools import lru_cache

import numpy as np

from freshcdn.core import wire

OBSERVATION = np.dtype(
    [
        ("due", "<f8"),  # model time
        ("lag", "<f8"),  # wall seconds from due to sent
        ("latency", "<f8"),  # wall seconds from due to the last byte
        ("waited", "<f8"),  # model seconds spent on the link
        ("number", "<i8"),
        ("version", "<i8"),
        ("outcome", "u1"),
        ("regressed", "?"),  # older than a version that this edge had already served to this worker
        ("edge", "<u2"),
    ]
)

_WAITED = f"\n{wire.WAITED}:".lower().encode()
_CACHE_STATUS = re.compile(rb"\ncache-status:([^\r]*)")
_REFRESHING = wire.REFRESHING.encode()


class Observed(IntEnum):
    """A request's outcome as its client can tell it. The names are metric labels."""

    HIT = 0
    COLLAPSED = 1
    MISS = 2
    UNLABELLED = 3
    """Answered, with no Cache-Status."""
    SHIELD_HIT = 4
    """A miss that the next tier answered from its copy."""
    REFRESHING = 5
    """A hit on an expired copy, which made the edge start a fetch."""
    BAD_STATUS = 6
    DISCONNECTED = 7
    TIMEOUT = 8
    CORRUPT = 9
    """A 200 that is not a whole body of the object asked for."""


FIRST_ERROR = Observed.BAD_STATUS


def read_head(head: bytes) -> tuple[Observed, float]:
    """The outcome that a lower-cased head states, and the time waited on the link.

    Searching for two fields is quicker than parsing them all.
    """
    waited = float(head.rpartition(_WAITED)[2].partition(b"\r")[0]) if _WAITED in head else 0.0
    return cache_outcome(b",".join(_CACHE_STATUS.findall(head)), waited > 0), waited


@lru_cache(256)
def cache_outcome(cache_status: bytes, waited: bool) -> Observed:
    """By the cache nearest to us, which is the field's last member (RFC 9211), then by its parent."""
    *_, parent, nearest = (b"," + cache_status).replace(b" ", b"").split(b",")
    if b";hit" in nearest:
        return Observed.REFRESHING if _REFRESHING in nearest else Observed.HIT
    if b";collapsed" in nearest:
        return Observed.COLLAPSED
    if b";hit" in parent or (b";collapsed" in parent and not waited):
        return Observed.SHIELD_HIT
    return Observed.MISS if nearest else Observed.UNLABELLED
