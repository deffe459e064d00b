"""Parquet: a table whose columns are chosen as a CSV's are."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import polars as pl

from freshcdn.core.errors import InputError
from freshcdn.traces.fields.choice import choose
from freshcdn.traces.fields.sample import fields_of
from freshcdn.traces.formats.layout import Layout, chosen_layout
from freshcdn.traces.remarks import Empty, NotALog, Remarks
from freshcdn.traces.settings import TraceSettings
from freshcdn.traces.spool import CHUNK
from freshcdn.traces.text.containers import Budget, Content


def layout(content: Content, budget: Budget, settings: TraceSettings, remarks: Remarks) -> Layout | None:
    if not (content.head.startswith(b"PAR1") and b"\0" in content.head):
        if settings.format == "parquet":
            raise NotALog(f"{content.name} is not a Parquet file")
        return None
    with ExitStack() as stack, _undamaged(content.name):
        scan = pl.scan_parquet(stack.enter_context(content.on_disk()))
        columns: dict[str, pl.Expr] = {}
        for at, (name, kind) in enumerate(scan.collect_schema().items()):
            columns |= _as_text(pl.nth(at), name, kind)
        shortened = [
            column.str.head(2000).fill_null("").alias(str(at)) for at, column in enumerate(columns.values())
        ]
        rows = scan.head(400).select(shortened).collect().rows()
        if not rows:
            raise Empty(f"{content.name} is empty: it has no events")
        choice = choose(fields_of(list(columns), rows), settings, remarks, 1, "column")
        chosen = {value: list(columns.values())[field.position] for value, field in choice.fields.items()}
        frames = _frames(scan.select(**chosen), stack.pop_all(), budget, settings.max_line, remarks)
    return chosen_layout("parquet", frames, choice, settings, remarks, "column")


def _as_text(column: pl.Expr, name: str, kind: object) -> dict[str, pl.Expr]:
    if isinstance(kind, pl.Struct):
        inner = (
            _as_text(column.struct[at], f"{name}.{field.name}", field.dtype)
            for at, field in enumerate(kind.fields)
        )
        return {name: column for columns in inner for name, column in columns.items()}
    if isinstance(kind, pl.Datetime):
        zoned = column.dt.convert_time_zone("UTC") if kind.time_zone else column
        return {name: zoned.dt.to_string("%Y-%m-%dT%H:%M:%S%.9f" + "Z" * bool(kind.time_zone))}
    if isinstance(kind, pl.Duration):
        return {name: (column.dt.total_nanoseconds() / 1e9).cast(pl.String)}
    if isinstance(kind, pl.Time):
        return {name: column.dt.to_string("%H:%M:%S%.9f")}
    return {} if isinstance(kind, pl.DataType) and kind.is_nested() else {name: column.cast(pl.String)}


def _frames(
    scan: pl.LazyFrame, file: ExitStack, budget: Budget, max_line: int, remarks: Remarks
) -> Iterator[pl.DataFrame]:
    """A row counts as the line that the columns in use would make."""
    done = 0
    with file, _undamaged(remarks.path):
        for rows in scan.collect_batches(chunk_size=CHUNK):
            lengths = rows.select(
                pl.sum_horizontal(pl.all().str.len_bytes().cast(pl.Int64)) + rows.width
            ).to_series()
            budget.spend(int(lengths.sum()), remarks.path)
            if (lengths > max_line).any():
                long = rows.select(pl.sum_horizontal(pl.all().str.len_chars()) > max_line).to_series()
                if long.any():
                    problem = f"longer than trace.max_line of {max_line:,} characters"
                    raise remarks.refusal(done + long.arg_true()[0] + 1, problem)
            yield rows.with_columns(line=pl.int_range(done + 1, done + 1 + len(rows)))
            done += len(rows)


@contextmanager
def _undamaged(name: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        reason = str(error).partition("\n")[0][:200]
        raise InputError(f"{name} is a Parquet file that is damaged or cut short: {reason}") from None
