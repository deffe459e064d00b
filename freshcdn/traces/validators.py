"""Changes as a logged ETag or Last-Modified shows them."""

import numpy as np
import polars as pl

from freshcdn._policies.interface.model import Bools, Ints
from freshcdn.traces.remarks import Remarks, counted
from freshcdn.traces.spool import RECORD, Records, Spool, by_key
from freshcdn.traces.text.times import SECOND

SIGHTING = np.dtype([*RECORD.descr, ("tag", "<i8"), ("modified", "<i8")])
"""A response's validators: a hash of its ETag, and its Last-Modified. Each is 0 if it has none."""


def sightings(events: pl.DataFrame, numbers: Ints) -> Records:
    """The reads that show a validator, and the writes, which may explain a new one."""
    nothing = pl.lit(None, pl.String)
    etag, modified = (pl.col(name) if name in events.columns else nothing for name in ("etag", "modified"))
    # Compression weakens an ETag or adds to it, and the content is still the same.
    etag = etag.str.replace_all(r'W/|\\x22|%22|[\[\]"\\]|-(gzip|br|zstd|deflate|df)\b', "")
    date = (
        modified.str.strip_chars('["]')
        .str.to_datetime("%a, %d %b %Y %H:%M:%S GMT", time_unit="ms", strict=False)
        .dt.epoch("s")
    )
    tag = pl.coalesce(etag, pl.when(date.is_null()).then(modified))
    rows = events.select(
        "time",
        "write",
        key=pl.Series(numbers),
        tag=pl.when(tag.is_not_null()).then(tag.hash().reinterpret(signed=True)).otherwise(0),
        modified=date.clip(0, 2**32).fill_null(0) * SECOND,
        whole=pl.col("status").is_in([200, 206, 304]).fill_null(True) if "status" in events.columns else True,
    ).filter(pl.col("write") | (pl.col("whole") & ((pl.col("tag") != 0) | (pl.col("modified") != 0))))
    records = np.empty(len(rows), SIGHTING)
    for name in SIGHTING.names or ():
        records[name] = rows[name].to_numpy()
    return records


class _Versions:
    """Follows each key's newest version."""

    def __init__(self, keys: int) -> None:
        self.tag, self.modified, self.since = (np.zeros(keys, np.int64) for _ in range(3))
        self.written = np.zeros(keys, bool)
        self.former: set[tuple[int, int]] = set()
        self.returns = 0

    def change_shown(self, time: int, key: int, tag: int, modified: int, previous: int) -> int | None:
        """When the key changed, if this response is the first of a version that no logged write explains."""
        old_tag, old_modified, since = int(self.tag[key]), int(self.modified[key]), int(self.since[key])
        later = modified > old_modified > 0
        is_new = tag != old_tag if tag and old_tag else later
        if is_new and not later and ((key, tag) in self.former or 0 < modified < old_modified):
            self.returns += 1
            return None
        self.tag[key], self.modified[key] = tag or old_tag, max(modified, old_modified)
        if not is_new and (old_tag or old_modified):
            return None
        explained, self.written[key], self.since[key] = self.written[key], False, time
        if not is_new:
            return None
        self.former.add((key, old_tag))
        if explained:
            return None
        # Last-Modified is cut to a second, so it may seem to come before the old version was fetched.
        return (
            min(time, max(modified, since + 1))
            if since - SECOND < modified <= time
            else (previous + time + 1) // 2
        )


def shown_changes(seen: Spool, keys: int, remarks: Remarks) -> tuple[Records, Bools]:
    """The changes by time, and whether each key was seen with a validator."""
    versions, last, found = _Versions(keys), np.zeros(keys, SIGHTING), []
    for chunk in seen.chunks():
        rows = chunk[by_key(chunk["key"])]
        key = rows["key"]
        before = np.where(np.diff(key, prepend=-1) == 0, np.roll(rows, 1), last[key])
        ends = np.diff(key, append=-1) != 0
        last[key[ends]] = rows[ends]
        differs = (rows["tag"] != before["tag"]) | (rows["modified"] != before["modified"])
        chosen = differs | rows["write"] | before["write"]
        for (time, number, write, tag, modified), previous in zip(
            rows[chosen].tolist(), before["time"][chosen].tolist(), strict=True
        ):
            if write:
                versions.written[number] = True
            elif (at := versions.change_shown(time, number, tag, modified, previous)) is not None:
                found.append((at, number, True))
    if versions.returns:
        remarks.assume(
            f"An older ETag came back {counted(versions.returns, 'time')}. That was taken for an old copy "
            "or another server, and not for a change."
        )
    return np.array(sorted(found), RECORD), (versions.tag != 0) | (versions.modified != 0)
