"""A second file that says when objects changed, matched to the keys of a log."""

from dataclasses import dataclass
from urllib.parse import unquote

import numpy as np
import polars as pl

from freshcdn._policies.interface.model import Bools, Ints
from freshcdn.traces.keys import SITE_AND_TARGET, site
from freshcdn.traces.log import Log
from freshcdn.traces.remarks import Remarks, counted, quoted
from freshcdn.traces.spool import RECORD, Records

_MOST_RECORDS = 10**6
_PARAMETERS = 3


@dataclass(frozen=True)
class Listed:
    records: Records
    """The changes as writes of the log's keys, by time. Those of other keys are left out."""
    keys: Bools
    """Whether the file names each key."""
    times: Ints
    """Of all its entries, matched or not."""


def matched_changes(changes: Log, log: Log, name: str, remarks: Remarks) -> Listed:
    pairs = same_objects(changes.keys, log.keys)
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
    entries, named = np.concatenate(list(changes.events.chunks())), np.zeros(len(log.keys), bool)
    named[pairs["key"].to_numpy()] = True
    reads = sum(np.bincount(chunk["key"], minlength=len(log.keys)) for chunk in log.events.chunks())
    entry, key = reached(entries["key"], pairs, np.asarray(reads))
    records = np.ones(len(entry), RECORD)
    records["time"], records["key"] = entries["time"][entry], key
    return Listed(records, named, entries["time"])


def reached(changed: Ints, pairs: pl.DataFrame, reads: Ints) -> tuple[Ints, Ints]:
    """For each key that each change reaches through `pairs`: the change's place in `changed`, and the key."""
    # Tracking parameters can give one page a million URLs. Those that are read once cannot be stale.
    if np.bincount(changed)[pairs["change"].to_numpy()].sum() > _MOST_RECORDS:
        pairs = pairs.filter(~pl.col("inherited") | pl.Series(reads[pairs["key"].to_numpy()] > 1))
    rows = pl.DataFrame({"change": changed.astype(np.uint32)}).with_row_index()
    rows = rows.join(pairs, on="change", maintain_order="left_right")
    return rows["index"].to_numpy().astype(np.int64), rows["key"].to_numpy().astype(np.int64)


def same_objects(changed: pl.Series, logged: pl.Series) -> pl.DataFrame:
    """The numbers of a `change` and of a `key` that it changes: the same text, or the same URL in another
    spelling. It is `inherited` if the key only adds a query, or adds to one."""
    left, right = (
        changed.to_frame("text").with_row_index("change"),
        logged.to_frame("text").with_row_index("key"),
    )
    same = left.join(right, on="text").select("change", "key", inherited=False)
    # Without a leading slash, docs/a.html is a file of the site, and shop.example/a is a host and a path.
    as_file = left.filter(~pl.col("text").str.contains("^/|://")).with_columns(text="/" + pl.col("text"))
    urls = _urls(pl.concat([left, as_file])).join(_with_stems(_urls(right).filter("is_url")), on="target")
    host, other = pl.col("host"), pl.col("host_right")
    whole = pl.col("text").str.contains("://")
    # A host that the log does not name can be told from a folder only by a scheme or a dot.
    fits = (host == other) | (host == "") | ((other == "") & (whole | pl.col("is_url")))
    pairs = pl.concat([same, urls.filter(fits).select("change", "key", "inherited")])
    return pairs.group_by("change", "key").agg(pl.col("inherited").all()).sort("change", "key")


def _with_stems(urls: pl.DataFrame) -> pl.DataFrame:
    """A URL with a query stands also under its path, and under that with its first parameters."""
    target = pl.col("target")
    queried = urls.filter(target.str.contains("?", literal=True))
    stems = [r"^([^?]*)\?", *(rf"^([^?]*\?[^&]*(?:&[^&]*){{{more}}})&" for more in range(_PARAMETERS))]
    inherited = (queried.with_columns(target.str.extract(stem), inherited=True) for stem in stems)
    return pl.concat([urls.with_columns(inherited=False), *inherited]).drop_nulls("target")


def _urls(keys: pl.DataFrame) -> pl.DataFrame:
    text, host, target = pl.col("text"), pl.col("host"), pl.col("target")
    parts = keys.with_columns(text.str.extract_groups(SITE_AND_TARGET).struct.unnest())
    parts = parts.filter(target.is_not_null() | text.str.contains("://")).with_columns(
        host=site(host),
        # Servers answer /a, /a/, /a.html and /a/index.html from one file.
        target=("/" + target.fill_null("").str.strip_prefix("/")).str.replace(
            r"^([^?]*?)(?:/index\.html?|\.html?|/)(\?|$)", "${1}${2}"
        ),
        is_url=(host == "") | host.str.contains(r"[.:]|^localhost$") | text.str.contains("://"),
    )
    escaped = parts["target"].filter(parts["target"].str.contains("%", literal=True)).unique()
    return parts.with_columns(
        target.replace(escaped, [unquote(each, errors="backslashreplace") for each in escaped]).str.normalize(
            "NFC"
        )  # macOS names files with their accents apart
    )
