"""What origin, edges and clients say to each other, as pure encoders and decoders."""

import math
import struct
from enum import IntEnum, StrEnum
from typing import NamedTuple

OBJECTS = "/objects/"
CONTROL = "/_freshcdn/"
CLOCK = CONTROL + "clock"
"""GET gives JSON {now, epoch, speed, paced}: the origin's wall clock, its value at model time 0 (null until
the run starts), and whether the speed, and so the epoch, may change. With `?wait=1` the answer waits, for
some seconds at most, until the epoch is set; with `?wait=1&epoch=E`, until it is no longer E."""
SHIELD = CONTROL + "shield"
"""Only a shield answers a GET of this."""
STATUS = CONTROL + "status"
"""An edge process POSTs JSON {name, clock_offset, occupancy: {edge: copies}, peak_occupancy, copies, served}
here. The answer's `watch` lists the objects for the next `copies`: {edge: [[object, version, expiry]]}."""
CATALOG = CONTROL + "catalog"
"""GET gives JSON {objects, shares}, with the popularity as `zipf` or else as `weights`."""

VERSION = "Freshcdn-Version"
EDGE = "Freshcdn-Edge"
SCHEDULED = "Freshcdn-Scheduled"
"""Marks a request of the scheduled load, which reports what it got. Edges report all others."""
PURPOSE = "Freshcdn-Purpose"
SLOT = "Freshcdn-Slot"
"""The slot in which an edge sent a download, which a delay may bring to the origin in a later one."""
MODIFIED = "Freshcdn-Modified"
"""The model time at which the version was published, if known. `Last-Modified` would set off heuristics."""
LOST = "Freshcdn-Lost"
"""Marks the 503 that stands for an attempt lost on the link."""
WAITED = "Freshcdn-Waited"
"""Model seconds that a request waited on link latency and retries. Absent when it did not."""
ARRIVED = "Freshcdn-Arrived"
"""From an edge to its shield: the model time of the request that caused the fetch."""
REQUESTS = "Freshcdn-Requests"
"""From an edge to its shield: the requests that it has had for the object since its last fetch."""
MIN_VERSION = "Freshcdn-Min-Version"
"""From an edge to its shield: the highest version that it has received or been notified of."""
FRESH = "Freshcdn-Fresh"
"""From a shield: the model times at which its copy came and expires. `Age` has only whole wall seconds."""
REFRESHING = "detail=refreshing"
"""In Cache-Status, marks the hit whose expired copy made the edge start a fetch."""

HEARTBEAT_SECONDS = 0.1
REPORT_SECONDS = 0.2
WATCHED_EDGES = 8
"""So many edges describe their copies, which is what the console has room for."""


class Purpose(StrEnum):
    FETCH = "fetch"
    CHECK = "check"
    DOWNLOAD = "download"


def body(number: int, version: int, size: int) -> bytes:
    """A line naming the object and version, which is never cut, and dots up to `size` bytes.

    Where there is room the line also ends the body, so that two versions spliced together are found out.
    """
    line = b"object %d version %d\n" % (number, version)
    last = line if size >= 2 * len(line) else b""
    rest = size - len(line) - len(last)
    return b"%b%b%b%b" % (line, b"." * (rest - 1), b"\n" * (rest > 0), last)


def version_in(content: bytes, number: int, size: int) -> int:
    """The version that a whole body of this object carries, or 0 if it is anything else."""
    digits = content[:64].partition(b"\n")[0].rpartition(b" ")[2]
    version = int(digits) if digits.isdigit() and len(digits) < 19 else 0
    return version if content == body(number, version, size) else 0


def read_body(content: bytes) -> tuple[int, int] | None:
    """The object and version of a body, or None if it is not one that `body` makes."""
    try:
        _, number, _, version = content[: content.index(b"\n")].split(b" ")
        found = int(number), int(version)
    except ValueError:
        return None
    return found if content == body(*found, len(content)) else None


def object_headers(number: int, version: int) -> dict[str, str]:
    """The fields of an object's 200. They state no lifetime: that is for the cache to choose."""
    return {"Content-Type": "text/plain", "ETag": f'"{number}-{version}"', VERSION: str(version)}


def model_time(value: bytes) -> float | None:
    """The time in one of the fields above, or None if it cannot be read."""
    try:
        time = float(value)
    except ValueError:
        return None
    return None if math.isnan(time) else time


def signal_channel(prefix: str) -> str:
    return f"{prefix}:signals"


class Kind(IntEnum):
    HEARTBEAT = 0
    PUSH = 1
    """A new copy for `edge`."""
    NOTIFY = 2
    """`edge` must drop any copy older than `version`. One for the shield is for every edge too."""
    BROADCAST = 3
    """A copy that `edge` fetched, for every other edge that may hold it."""


_FORMAT = 1
_HEAD = struct.Struct("<BBQQiqqd")


class Signal(NamedTuple):
    """One message from origin to edges over Redis pub/sub."""

    kind: Kind
    origin: int
    """Differs for each life of the origin."""
    sequence: int
    """Counts from 1. A heartbeat repeats the latest, so that a gap shows even when nothing follows it."""
    edge: int = -1
    number: int = -1
    version: int = 0
    time: float = 0.0
    """The model time at which it was sent."""
    content: bytes = b""

    def encode(self) -> bytes:
        return _HEAD.pack(_FORMAT, *self[:-1]) + self.content

    @classmethod
    def decode(cls, message: bytes) -> "Signal":
        if len(message) < _HEAD.size or message[0] != _FORMAT:
            raise ValueError("not a signal of a known format")
        _, kind, origin, sequence, edge, number, version, time = _HEAD.unpack_from(message)
        return cls(Kind(kind), origin, sequence, edge, number, version, time, message[_HEAD.size :])
