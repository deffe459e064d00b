"""A trace's reads and changes, with the changes that a replay of it would overlook."""

import numpy as np
import polars as pl

from freshcdn._policies.interface.model import Bools, Floats, Ints
from freshcdn.traces.trace import Trace
from freshcdn.traces.updates.changes import reached, same_objects

Events = tuple[Floats, Ints, Bools]
"""Times, URLs, and which are changes."""

_LEAST_WRITTEN = 0.01
"""Writes to URLs with less of the traffic than this, such as one DELETE, say nothing of the site."""


def all_events(trace: Trace) -> tuple[Events, Bools]:
    """And the URLs whose changes the log's own writes show."""
    time, url, is_change = (np.concatenate(column) for column in zip(*trace.events(), strict=True))
    reads, changes = (np.bincount(url[which], minlength=len(trace.keys)) for which in (~is_change, is_change))
    written = (changes > 0) & ~trace.listed & ~trace.validated
    events, written = _with_queries((time, url, is_change), trace, written, reads)
    return _with_validators(events, trace), written & (reads[written].sum() >= _LEAST_WRITTEN * reads.sum())


def _with_queries(events: Events, trace: Trace, written: Bools, reads: Ints) -> tuple[Events, Bools]:
    """A logged write changes its URL with any query too, as a listed change does."""
    keys = pl.Series(trace.keys, dtype=pl.String)
    if not written.any() or not keys.str.contains("?", literal=True).any():
        return events, written
    time, url, is_change = events
    writes, numbers = is_change & written[url], np.flatnonzero(written)
    pairs = same_objects(keys.gather(numbers), keys).filter("inherited")
    pairs = pairs.filter(pl.Series(~trace.validated[pairs["key"].to_numpy()]))
    write, key = reached(np.searchsorted(numbers, url[writes]), pairs, reads)
    return _merged(events, time[writes][write], key), written | (np.bincount(key, minlength=len(keys)) > 0)


def _with_validators(events: Events, trace: Trace) -> Events:
    """Beside a list, validators count for the URLs where they show more changes than it has."""
    (time, url, is_change), (shown_time, shown) = events, trace.unused
    if not len(shown):
        return events
    counts = [np.bincount(each, minlength=len(trace.keys)) for each in (shown, url[is_change])]
    fuller = counts[0] > counts[1]
    kept = ~(is_change & fuller[url])
    return _merged((time[kept], url[kept], is_change[kept]), shown_time[fuller[shown]], shown[fuller[shown]])


def _merged(events: Events, change_time: Floats, change_url: Ints) -> Events:
    """A change comes before the reads of its own time."""
    time, url = np.append(change_time, events[0]), np.append(change_url, events[1])
    is_change, order = np.append(np.ones(len(change_url), bool), events[2]), np.argsort(time, kind="stable")
    return time[order], url[order], is_change[order]
