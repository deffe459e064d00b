"""One meaning for every format: columns of text become events."""

import re
from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

from freshcdn.traces.ahead import map_ahead
from freshcdn.traces.fields.sample import BLANK
from freshcdn.traces.formats.layout import Layout
from freshcdn.traces.formats.repeats import once_each
from freshcdn.traces.keys import as_urls, distinct_values, respelt
from freshcdn.traces.operations import Operations, folded
from freshcdn.traces.remarks import Ambiguous, Remarks, Unreadable
from freshcdn.traces.settings import TraceSettings
from freshcdn.traces.text.decimals import Numbers
from freshcdn.traces.text.time_columns import read_times
from freshcdn.traces.text.times import Times

_KEY, _OP, _STATUS, _WRITE = pl.col("key"), pl.col("op"), pl.col("status"), pl.col("write")
_SHOWN = (
    "date",
    "time",
    "request",
    "op",
    "host",
    "key",
    "query",
    "status",
    "size",
    "count",
    "etag",
    "modified",
)


class Events:
    """Reads one file. Its frames have `line`, `time` in nanoseconds, `key`, `write` and `size` (−1 if
    unknown), and those of `host`, `status`, `count`, `etag` and `modified` that the file has."""

    def __init__(self, layout: Layout, settings: TraceSettings, remarks: Remarks) -> None:
        self._layout, self._settings, self._remarks = layout, settings, remarks
        self._numbers = Numbers(
            settings.decimal, usual=layout.usual_mark, fix='set trace.decimal to "." or ","'
        )
        self._numbers.learn(layout.first_times)
        if self._numbers.mark is None and layout.usual_mark and layout.doubtful_mark:
            remarks.assume(
                f"The {layout.usual_mark!r} in times was read as a decimal mark; see trace.decimal."
            )
        self.times = Times(settings, self._numbers, remarks, layout.unit)
        self.times.refuse_day_numbers(layout.first_times)
        self._operations = Operations(settings)
        self.errors = 0
        self.first: dict[str, str] = {}
        """The texts that the first event was read from."""

    def __iter__(self) -> Iterator[pl.DataFrame]:
        frames = self._layout.frames
        if "id" in self._layout.sources:
            frames = once_each(frames, self._remarks)
        return filter(len, map_ahead(self._read, frames))

    def _read(self, texts: pl.DataFrame) -> pl.DataFrame:
        rows = texts.rechunk()
        for step in (self._requests, self._times, self._operate, self._answers, self._sizes):
            rows = step(rows) if len(rows) else rows
        rows = as_urls(rows, self._layout.as_written) if len(rows) else rows
        if len(rows) and not self.first:
            row = texts.filter(pl.col("line") == rows["line"][0]).row(0, named=True)
            self.first = {value: row[value] for value in _SHOWN if row.get(value) is not None}
        return rows

    def _skip(self, rows: pl.DataFrame, which: pl.Expr, reason: str) -> pl.DataFrame:
        chosen = rows.select(which.fill_null(False)).to_series()
        if not chosen.any():
            return rows
        self._remarks.skip(rows["line"].filter(chosen).to_numpy(), reason)
        return rows.filter(~chosen)

    def _reject(self, rows: pl.DataFrame, which: pl.Expr, reason: str) -> pl.DataFrame:
        chosen = rows.select(which.fill_null(False)).to_series()
        if not chosen.any():
            return rows
        lost = rows.filter(chosen)
        values = pl.concat_str(pl.col(pl.String).exclude("text", "problem"), separator=" ", ignore_nulls=True)
        texts = lost.select(pl.coalesce("text", values) if "text" in lost.columns else values).to_series()
        excuses = pl.Series([self._layout.excuse(text) for text in texts], dtype=pl.String)
        for excuse in distinct_values(excuses):
            self._remarks.skip(lost["line"].filter(excuses == excuse).to_numpy(), excuse)
        if len(bad := excuses.is_null().arg_true()):
            self._remarks.reject(lost["line"].gather(bad).to_numpy(), reason, texts[bad[0]])
        return rows.filter(~chosen)

    def _requests(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Split request lines, and leave out the records that are about something else."""
        if self._layout.own_records and "kind" in rows.columns:
            other = ~pl.col("kind").str.contains(self._layout.own_records)
            rows = self._skip(rows, other, "not a client's request")
        if self._layout.spelling and "key" in rows.columns:
            rows = respelt(rows, self._layout.spelling)
        if "request" in rows.columns:
            method, target = rows["request"].str.strip_prefix('"').str.splitn(" ", 2).struct.unnest()
            for value, part in (("op", method), ("key", target.str.replace(r"(?i) HTTP/[^ ]*$", ""))):
                rows = rows.with_columns(
                    (rows[value].fill_null(part) if value in rows.columns else part).alias(value)
                )
            # Any public server logs scanners and TLS handshakes; the line itself is sound.
            rows = self._skip(
                rows, _KEY.is_null() | (_KEY == "") | ~self._among(rows), "no known HTTP request"
            )
        elif "status" in rows.columns:
            nothing = [
                pl.col(value).is_null() | pl.col(value).is_in(BLANK)
                for value in ("key", "op")
                if value in rows.columns
            ]
            rows = self._skip(rows, pl.all_horizontal(nothing), "a message, and no request")
            if "op" in rows.columns:
                rows = self._skip(rows, _OP.is_null() & _STATUS.is_null(), "a message, and no request")
        return rows

    def _among(self, rows: pl.DataFrame) -> pl.Expr:
        return _OP.is_in([word for word in distinct_values(rows["op"]) if self._operations.known(word)])

    def _times(self, rows: pl.DataFrame) -> pl.DataFrame:
        if "time" not in rows.columns:
            return rows.with_columns(time=pl.lit(0, pl.Int64))
        cells = rows["time"].fill_null("")
        if "date" in rows.columns:
            cells = rows["date"].fill_null("") + " " + cells
        times, problems = read_times(
            cells, self.times, lambda at, why: self._remarks.refusal(rows["line"][at], why)
        )
        if problems is None:
            return rows.with_columns(time=times)
        rows = rows.with_columns(nanoseconds=times, problem=problems)
        for problem in problems.drop_nulls().unique(maintain_order=True):
            rows = self._reject(rows, pl.col("problem") == problem, problem)
        return rows.drop("time", "problem").rename({"nanoseconds": "time"})

    def _operate(self, rows: pl.DataFrame) -> pl.DataFrame:
        rows = self._reject(
            rows.with_columns(_KEY.fill_null("").str.strip_chars()), _KEY == "", "the key is empty"
        )
        are_changes = not self._settings.paths
        if "op" not in rows.columns:
            return rows.with_columns(write=are_changes)
        if not are_changes:
            self._remarks.keep(
                rows["line"].filter(rows["op"].is_null()).to_numpy(),
                "there is no op, which was taken as a read",
            )
        words = distinct_values(rows["op"]).to_list()
        meanings = {word: self._operations.is_write(word) for word in words}
        neither = [word for word in words if meanings[word] is None]
        for word in filter(self._operations.known, neither):
            rows = self._skip(
                rows, word == _OP, f"{folded(word).upper()} is not in trace.reads or trace.writes"
            )
        if are_changes:
            reads = [word for word in words if meanings[word] is False]
            return self._skip(rows, _OP.is_in(reads), "a read, which is no change").with_columns(write=True)
        if neither and "status" in rows.columns and len(neither) < len(words):
            # WebDAV has methods of its own, and a scanner's rubbish is refused.
            odd = _OP.str.contains("^[A-Z]+$") | _STATUS.str.contains("^[045]")
            rows = self._skip(rows, _OP.is_in(neither) & odd, "no known HTTP request")
        rows = self._reject(
            rows, _OP.is_in(neither), "the operation is unknown (list it in trace.reads or trace.writes)"
        )
        return rows.with_columns(write=_OP.is_in([word for word in words if meanings[word]]).fill_null(False))

    def _answers(self, rows: pl.DataFrame) -> pl.DataFrame:
        if "status" in rows.columns:
            rows = rows.with_columns(
                status=self._whole_numbers(rows, rows["status"], self._status, "the status is not a number")
            )
            rows = self._skip(rows, _WRITE & ~_STATUS.is_between(200, 399), "a write that the server refused")
            self.errors += int((rows["status"] >= 400).sum())
            if self._settings.skip_errors:
                rows = self._skip(rows, _STATUS >= 400, "an error, which trace.skip_errors leaves out")
        if self._settings.paths and not self._settings.takes("writes"):
            rows = self._skip(rows, _WRITE, "a write, which trace.updates leaves out")
        return rows

    def _sizes(self, rows: pl.DataFrame) -> pl.DataFrame:
        if "count" in rows.columns:
            count = pl.col("count").str.strip_chars().cast(pl.Int64, strict=False)
            rows = self._reject(rows, ~count.is_between(0, 2**40).fill_null(False), "op_count is not a count")
            rows = self._skip(rows.with_columns(count), pl.col("count") == 0, "op_count is 0")
        if "size" not in rows.columns:
            return rows.with_columns(size=pl.lit(-1, pl.Int64))
        cells = rows["size"]
        if "status" in rows.columns:
            # Only a 200 carries the whole object.
            whole = _STATUS.is_null() | ((_STATUS == 200) & ~_WRITE)
            cells = rows.select(pl.when(whole).then("size")).to_series()
        known = (
            self._whole_numbers(rows, cells, self._numbers.size, "the size is not a number of bytes")
            .fill_null(-1)
            .to_numpy()
        )
        return rows.with_columns(
            size=np.where(known == 0, -1, known) if self._layout.zero_is_unknown else known
        )

    def _status(self, cell: str) -> int:
        """Such as `404 Not Found`. A dash is a request that got no answer."""
        return max(0, self._numbers.size(re.sub(r" [A-Za-z].*", "", cell)))

    def _whole_numbers(
        self, rows: pl.DataFrame, cells: pl.Series, read: Callable[[str], int], what: str
    ) -> pl.Series:
        """Null for a cell that is empty or no number. `read` is for those that are not plain digits."""
        numbers = cells.cast(pl.Int64, strict=False)
        odd = ((cells != "") & (numbers.is_null() | (numbers < -1))).arg_true()
        if not len(odd):
            return numbers
        texts, lines, known = cells.gather(odd), rows["line"].gather(odd), {}
        for text in texts.unique(maintain_order=True):
            try:
                known[text] = read(text)
            except Unreadable:
                continue
            except Ambiguous as problem:
                raise self._remarks.refusal(lines.filter(texts == text)[0], problem) from None
        found = texts.replace_strict(known, default=None, return_dtype=pl.Int64)
        self._remarks.keep(lines.filter(found.is_null()).to_numpy(), f"{what}, and was taken as unknown")
        return numbers.scatter(odd, found)
