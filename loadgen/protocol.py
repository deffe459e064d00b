"""What a Locust worker and the origin's admin port exchange: the schedule one way, observations the other."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

ADMIN_ADDRESS = "/_freshcdn/admin"
"""On the origin's public port, so also through any cache: JSON {url} of its admin port."""
JOIN = "/load/join"
"""POST JSON {load, index, count}. Answers with a LoadConfig once all `count` workers have joined."""
NEXT = "/load/{load}/{index}/next"
"""POST for the worker's next SCHEDULE rows. Empty at the end."""
OBSERVED = "/load/{load}/{index}/observed"
DONE = "/load/{load}/{index}/done"
"""POST JSON {clock_offset}."""

SCHEDULE = np.dtype([("due", "<f8"), ("number", "<i4"), ("edge", "<i4"), ("size", "<i4")])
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
    ]
)


class Outcome(IntEnum):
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


FIRST_ERROR = Outcome.BAD_STATUS


class LoadConfig(NamedTuple):
    epoch: float
    """The origin's wall clock at model time 0."""
    speed: float
    end: float
    """The model time at which the schedule ends."""
    path: str
    """What precedes an object's number in its URL."""
    timeout: float
    """Wall seconds."""
