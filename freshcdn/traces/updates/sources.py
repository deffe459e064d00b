"""Where a trace's updates come from: its writes, a file of changes, its validators, or `[catalog]`."""

from dataclasses import dataclass

import numpy as np

from freshcdn._policies.interface.model import Bools
from freshcdn.core.errors import InputError
from freshcdn.traces.log import Log, read_changes
from freshcdn.traces.remarks import Remarks, counted
from freshcdn.traces.settings import TraceSettings
from freshcdn.traces.spool import RECORD, Records, Spool
from freshcdn.traces.text.times import SECOND
from freshcdn.traces.updates.changes import Listed, matched_changes
from freshcdn.traces.updates.fit import Counts
from freshcdn.traces.validators import shown_changes

_TINY_SHARE = 0.01
_WORDS = {
    "writes": ("write", "in the trace"),
    "changes": ("change", "in trace.changes"),
    "validators": ("change", "of a logged ETag or Last-Modified"),
}


@dataclass(frozen=True)
class Updates:
    sources: tuple[str, ...]
    """Those of "writes", "changes" and "validators" that are used, or else "catalog" alone."""
    touched: float
    """The share of the scored reads that are for a key with a recorded update in the scored part."""


@dataclass(frozen=True)
class Recorded:
    events: Spool
    """The log's events and the further changes within its span."""
    counts: dict[str, int]
    """By the source that is used."""
    outside: Records
    """The changes before and after the span."""
    validated: Bools
    listed: Listed | None
    unused: Records
    """The changes that the validators show, if they are no source."""


def gather(log: Log, settings: TraceSettings, remarks: Remarks) -> Recorded:
    first, last = log.events.time_at(0), log.events.time_at(log.events.length - 1)
    added, outside, counts = [], np.zeros(0, RECORD), {"writes": log.writes}
    listed = None
    if settings.changes and settings.path and settings.takes("changes"):
        listed = matched_changes(read_changes(settings, remarks), log, settings.changes, remarks)
        changes = listed.records
        inside = (first <= changes["time"]) & (changes["time"] <= last)
        outside, counts["changes"] = changes[~inside], int(inside.sum())
        added.append(changes[inside])
        _remark_on_span(outside, counts["changes"], first, remarks)
    elif settings.changes and settings.path:
        remarks.assume("trace.changes was not read, since trace.updates leaves it out.")
    shown, validated = shown_changes(log.sightings, len(log.keys), remarks)
    if "validators" in settings.updates and not validated.any():
        raise InputError(
            f'trace.updates has "validators", but {remarks.title} logs no ETag or Last-Modified; '
            "trace.columns.etag and trace.columns.modified name their fields"
        )
    if settings.takes("validators"):
        counts["validators"] = len(shown)
        added.append(shown)
    if validated.any() and not len(shown):
        remarks.assume("The logged ETag or Last-Modified shows no change that is not a logged write.")
    elif len(shown) and not settings.takes("validators"):
        remarks.assume(
            f"The logged ETag or Last-Modified shows {counted(len(shown), 'change')}, which "
            'are not used; trace.updates = "validators" uses them.'
        )
    used = {name: n for name, n in counts.items() if n or name == "changes" or name in settings.updates}
    unused = shown[:0] if settings.takes("validators") else shown
    return Recorded(_merged(added, log.events), used, outside, validated, listed, unused)


def _merged(changes: list[Records], events: Spool) -> Spool:
    """A change comes before the events of its own time."""
    if not any(map(len, changes)):
        return events
    spool = Spool()
    for records in changes:
        spool.append(records)
    for records in events.chunks():
        spool.append(records)
    return spool.sorted()


def _remark_on_span(outside: Records, inside: int, first: int, remarks: Remarks) -> None:
    if not len(outside):
        return
    before = int(np.count_nonzero(outside["time"] < first))
    parts = f"{before:,} before it and {len(outside) - before:,} after it"
    if inside:
        remarks.assume(f"Of the matched changes, {inside:,} fall in the log's span, {parts}.")
    else:
        nearest = np.abs(outside["time"] - first).min() / SECOND
        remarks.warn(
            f"no matched change falls in the log's span: there are {parts}, the nearest {nearest:,.0f} s "
            "from its start. Check that both files use the same clock."
        )


def account(recorded: Recorded, scored: Counts, settings: TraceSettings, remarks: Remarks) -> Updates:
    """Say where the updates came from, and how much of the traffic they concern."""
    if not recorded.counts:
        why = "As trace.updates says," if "catalog" in settings.updates else "The trace has no writes, so"
        remarks.assume(f"{why} updates are drawn from [catalog], by popularity rank.")
        return Updates(("catalog",), 0.0)
    touched = float(scored.reads[scored.writes > 0].sum() / max(1, scored.reads.sum()))
    sources = " and ".join(
        f"{counted(n, _WORDS[name][0])} {_WORDS[name][1]}" for name, n in recorded.counts.items()
    )
    share = f"{touched:.1%}" if touched >= 0.001 or not touched else "under 0.1%"
    sentence = f"come from {sources}, not from [catalog]. The keys that they touch get {share} of the reads"
    if not scored.reads.any():
        remarks.assume(f"Updates come from {sources}.")
    elif touched < _TINY_SHARE:
        remarks.warn(
            f"updates {sentence}, so almost nothing can be stale, and catalog.update_rate is ignored. Set "
            'trace.updates = "catalog" to draw updates instead, or give the real ones in trace.changes.'
        )
    else:
        remarks.assume(f"Updates {sentence}.")
    if recorded.counts.get("validators"):
        remarks.assume(
            "A validator shows at most one change between two fetches, so there may have been more."
        )
    return Updates(tuple(recorded.counts), touched)
