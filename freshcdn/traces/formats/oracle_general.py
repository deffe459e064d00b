"""libCacheSim's oracleGeneral: binary records of a time, an object, its size and its next request."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from freshcdn.core.errors import InputError
from freshcdn.traces.formats.layout import Layout
from freshcdn.traces.settings import TraceSettings
from freshcdn.traces.text.containers import Content

_RECORD = np.dtype([("time", "<u4"), ("key", "<u8"), ("size", "<u4"), ("next", "<i8")])


def layout(content: Content, settings: TraceSettings) -> Layout | None:
    if settings.format == "oraclegeneral" or (settings.format == "auto" and _fits(content.head)):
        return Layout("oraclegeneral", _frames(content), zero_is_unknown=True, unit="s")
    return None


def _fits(head: bytes) -> bool:
    """The format has no mark. But an object's next request comes later, or never."""
    ahead = np.frombuffer(head, _RECORD, len(head) // _RECORD.itemsize)["next"]
    never = (ahead == -1) | (ahead == np.iinfo(np.int64).max)
    return (
        len(ahead) > 0
        and b"\0" in head
        and bool((never | ((ahead > np.arange(len(ahead))) & (ahead < 2**40))).all())
    )


def _frames(content: Content) -> Iterator[pl.DataFrame]:
    done, rest = 0, b""
    for block in content.blocks:
        rest += block
        if len(rest) >= 2**20:
            records = np.frombuffer(rest, _RECORD, len(rest) // _RECORD.itemsize)
            yield _frame(records, done)
            done, rest = done + len(records), rest[records.nbytes :]
    if len(rest) % _RECORD.itemsize:
        raise InputError(f"{content.name} is cut short: an oracleGeneral record has {_RECORD.itemsize} bytes")
    yield _frame(np.frombuffer(rest, _RECORD), done)


def _frame(records: np.ndarray, done: int) -> pl.DataFrame:
    rows = pl.DataFrame({name: records[name].copy() for name in ("time", "key", "size")}).cast(pl.String)
    return rows.with_columns(line=pl.int_range(done + 1, done + 1 + len(rows)))
