"""A second file that says when objects changed, matched to the keys of a log."""

from urllib.parse import unquote

import numpy as np
import polars as pl

from freshcdn.traces.keys import SITE_AND_TARGET, site
from freshcdn.traces.log import Log
from freshcdn.traces.remarks import Remarks, counted, quoted
from freshcdn.traces.spool import RECORD, Records


def matched_changes(changes: Log, log: Log, name: str, remarks: Remarks) -> Records:
    """The changes as writes of the log's keys, by time. Those of other keys are left out."""
    pairs = _pairs(changes.keys, log.keys)
    found = pairs["change"].n_unique()
    sentence = f"{found:,} of the {counted(len(changes.keys), 'key')} in {name} matched keys of the log"
    if found < len(changes.keys):
        missing = changes.keys[int(np.setdiff1d(np.arange(len(changes.keys)), pairs["change"].to_numpy())[0])]
        sentence += f"; {quoted(missing)} did not, and the log has keys such as {quoted(log.keys[0])}"
    if found < len(changes.keys) / 10:
        remarks.warn(f"{'only ' * (found > 0)}{sentence}.")
    else:
        remarks.assume(f"{sentence}.")
    if changes.lacks_zone != log.lacks_zone:
        zoneless = name if changes.lacks_zone else "the log"
        remarks.assume(
            f"The times in {zoneless} have no zone, and were taken as UTC to match the other file's."
        )
    parts = []
    for chunk in changes.events.chunks():
        rows = pl.DataFrame({"time": chunk["time"], "change": chunk["key"].astype(np.uint32)})
        rows = rows.join(pairs, on="change", maintain_order="left_right")
        records = np.ones(len(rows), RECORD)
        records["time"], records["key"] = rows["time"].to_numpy(), rows["key"].to_numpy()
        parts.append(records)
    return np.concatenate(parts)


def _pairs(changed: pl.Series, logged: pl.Series) -> pl.DataFrame:
    """The numbers of the keys that name one object: the same text, or the same URL in another spelling."""
    left, right = (
        changed.to_frame("text").with_row_index("change"),
        logged.to_frame("text").with_row_index("key"),
    )
    same = left.join(right, on="text").select("change", "key")
    # Without a leading slash, docs/a.html is a file of the site, and shop.example/a is a host and a path.
    as_file = left.filter(~pl.col("text").str.contains("^/|://")).with_columns(text="/" + pl.col("text"))
    urls = _urls(pl.concat([left, as_file])).join(_urls(right).filter("is_url"), on="target")
    host, other = pl.col("host"), pl.col("host_right")
    whole = pl.col("text").str.contains("://")
    # A host that the log does not name can be told from a folder only by a scheme or a dot.
    fits = (host == other) | (host == "") | ((other == "") & (whole | pl.col("is_url")))
    return pl.concat([same, urls.filter(fits).select("change", "key")]).unique().sort("change", "key")


def _urls(keys: pl.DataFrame) -> pl.DataFrame:
    text, host, target = pl.col("text"), pl.col("host"), pl.col("target")
    parts = keys.with_columns(text.str.extract_groups(SITE_AND_TARGET).struct.unnest())
    parts = parts.filter(target.is_not_null() | text.str.contains("://")).with_columns(
        host=site(host),
        target=("/" + target.fill_null("").str.strip_prefix("/")).str.replace(r"/index\.html?$", "/"),
        is_url=(host == "") | host.str.contains(r"[.:]|^localhost$") | text.str.contains("://"),
    )
    escaped = parts["target"].filter(parts["target"].str.contains("%", literal=True)).unique()
    return parts.with_columns(
        target.replace(escaped, [unquote(each, errors="backslashreplace") for each in escaped])
    )
