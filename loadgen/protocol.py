"""What a Locust worker and the origin's admin port exchange: the schedule one way, observations the other."""

from typing import NamedTuple

import numpy as np

ADMIN_ADDRESS = "/_freshcdn/admin"
"""On the origin's public port, so also through any cache: JSON {url} of its admin port."""
FIGURES = "/figures"
"""GET gives JSON of the present measurement, for Locust's UI."""
JOIN = "/load/join"
"""POST JSON {load, index, count, speed}. Answers with a LoadConfig once all `count` workers have joined.
A speed, which the console gives, asks for a load with no end."""
NEXT = "/load/{load}/{index}/next"
"""POST for the worker's next SCHEDULE rows. Empty at the end."""
OBSERVED = "/load/{load}/{index}/observed"
"""POST observations, or nothing to show that the worker is alive."""
DONE = "/load/{load}/{index}/done"
"""POST JSON {clock_offset, stopped}, the last being whether it was stopped before the schedule's end."""

PACE = "FRESHCDN_PACE"
"""The environment variable in which a worker finds that speed."""

SCHEDULE = np.dtype([("due", "<f8"), ("number", "<i4"), ("edge", "<i4"), ("size", "<i4")])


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
