"""A site's reads and changes, arranged by URL for replay, and cut into an earlier and a later part."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from freshcdn._policies.interface.model import Bools, Floats, Ints
from freshcdn.advice.units import DAY

EARLIER, LATER = slice(0, 8), slice(8, 12)
BLOCKS = LATER.stop
"""Each part is counted in blocks of time, whose differences show how much the stale share varies."""

_LOOK_BACK = 90 * DAY
"""Changes from this long before the log, or the log's own length if that is more, still count for rates."""


@dataclass(frozen=True, eq=False)
class History:
    urls: Sequence[str]
    duration: float
    split: float
    """Where the earlier part ends."""
    first: Ints
    """The reads of URL n are those from `first[n]` up to `first[n + 1]`, in order of time."""
    time: Floats
    block: Ints
    version: Ints
    """Of two reads of a URL, the second has a higher one if a change came between them."""
    reads: Ints
    """Of each URL in the earlier part."""
    change_time: Floats
    """Negative for a change before the log. A URL's creation is no change."""
    change_url: Ints
    watched_from: Floats
    """The time from which each URL's changes are counted."""

    @property
    def url(self) -> Ints:
        """Of each read."""
        return np.repeat(np.arange(len(self.urls)), np.diff(self.first))

    def changes_until(self, end: float) -> tuple[Floats, Floats]:
        """How often each URL changed, and in how many seconds."""
        changes = np.bincount(self.change_url[self.change_time < end], minlength=len(self.urls))
        return changes.astype(float), np.maximum(0, end - self.watched_from)


def arrange(
    urls: Sequence[str],
    events: tuple[Floats, Ints, Bools],
    before: tuple[Floats, Ints],
    duration: float,
    train: float,
) -> History:
    """`events` are times from 0, URLs and which are changes; `before` has the changes at negative times."""
    order = np.argsort(events[1], kind="stable")
    time, url, is_change = events[0][order], events[1][order], events[2][order]
    split, is_read = train * duration, ~is_change
    read_time, read_url = time[is_read], url[is_read]
    first = np.searchsorted(read_url, np.arange(len(urls) + 1))
    edges = np.concatenate(
        [
            np.linspace(0, split, EARLIER.stop + 1)[1:],
            np.linspace(split, duration, BLOCKS - LATER.start + 1)[1:-1],
        ]
    )

    # A URL is watched from its first read, or from its first entry among the changes before the log. That
    # entry may be its creation, which makes no copy stale: hashed assets have one each, and never change.
    watched_from = np.full(len(urls), duration)
    np.minimum.at(watched_from, read_url, read_time)
    np.minimum.at(watched_from, before[1], before[0])
    watched_from = np.maximum(watched_from, -max(_LOOK_BACK, duration))
    change_time = np.concatenate([before[0], time[is_change]])
    change_url = np.concatenate([before[1], url[is_change]])
    counted = change_time > watched_from[change_url]
    # A URL with a query that was read once has had no time to show its changes.
    once = np.flatnonzero((np.diff(first) == 1) & (np.bincount(change_url, minlength=len(urls)) == 0))
    watched_from[[number for number in once.tolist() if "?" in urls[number]]] = duration
    return History(
        urls=urls,
        duration=duration,
        split=split,
        first=first,
        time=read_time,
        block=np.searchsorted(edges, read_time, side="right"),
        version=np.cumsum(is_change, dtype=np.int64)[is_read],
        reads=np.bincount(read_url[read_time < split], minlength=len(urls)),
        change_time=change_time[counted],
        change_url=change_url[counted],
        watched_from=watched_from,
    )
