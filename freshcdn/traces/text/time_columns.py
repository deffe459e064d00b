"""A column of times at once. `Times` still decides what each shape means; Polars does the arithmetic."""

from collections.abc import Callable
from contextlib import suppress

import polars as pl

from freshcdn.traces.remarks import Ambiguous, Unreadable
from freshcdn.traces.text.times import LIMIT, SECOND, Times, minutes_at

_CELL = pl.col("cell")


def read_times(
    cells: pl.Series, times: Times, refusal: Callable[[int, object], Exception]
) -> tuple[pl.Series, pl.Series | None]:
    """Nanoseconds, and if any cell is unreadable, the reason for each that is."""
    # Neighbours in a log of whole seconds are mostly equal.
    starts = cells.ne_missing(cells.shift())
    runs, positions = cells.filter(starts).alias("cell"), starts.arg_true()
    problems: dict[int, str] = {}

    def read(at: int, cell: str) -> int | None:
        try:
            return times.read(cell)
        except Unreadable as problem:
            problems[at] = str(problem)
            return None
        except Ambiguous as problem:
            raise refusal(positions[at], problem) from None

    model = next((cell for at, cell in enumerate(runs[:100]) if read(at, cell) is not None), None)
    values = pl.repeat(None, len(runs), dtype=pl.Int64, eager=True)
    if model is not None and times.places is not None:
        values = _numbers(runs, times.mark, times.places)
    elif model is not None and times.has_dates and (offset := minutes_at(model)):
        values = _stamps(runs, offset, model[offset + 6 :].lstrip(".,0123456789"), times)
    if len(left := values.is_null().arg_true()):
        rest = [read(at, cell) for at, cell in zip(left.to_list(), runs.gather(left).to_list(), strict=True)]
        values = values.scatter(left, pl.Series(rest, dtype=pl.Int64))
    run_of_cell = starts.cum_sum() - 1
    reasons = run_of_cell.replace_strict(problems, default=None, return_dtype=pl.String) if problems else None
    return values.gather(run_of_cell), reasons


def _numbers(cells: pl.Series, mark: str | None, places: int) -> pl.Series:
    parts = pl.col("parts").struct
    whole = parts[0].cast(pl.Int64, strict=False)
    plain = _CELL.str.contains(rf"^[0-9]+([{mark}][0-9]*)?$" if mark else "^[0-9]+$")
    value = whole * 10**places + _fraction(parts[1], places)
    rows = cells.to_frame().with_columns(parts=_CELL.str.splitn(mark or ".", 2))
    return rows.select(pl.when(plain & (whole < LIMIT // 10**places - 1)).then(value)).to_series()


def _fraction(digits: pl.Expr, places: int) -> pl.Expr:
    return digits.str.head(places).str.pad_end(places, "0").cast(pl.Int64, strict=False).fill_null(0)


def _stamps(cells: pl.Series, offset: int, zone: str, times: Times) -> pl.Series:
    """A time is its full hour, which few cells differ in, plus the minutes and seconds at `offset`."""
    clock = cells.str.slice(offset)
    plain = clock.str.contains(rf"^:[0-5][0-9]:[0-5][0-9](\.[0-9]{{1,9}})?{pl.escape_regex(zone)}$")
    minutes = clock.str.slice(1, 2).cast(pl.Int64, strict=False)
    # A float holds the nanoseconds of one minute exactly.
    seconds = clock.str.slice(4).str.strip_suffix(zone).cast(pl.Float64, strict=False)
    within = minutes * 60 * SECOND + (seconds * SECOND).round().cast(pl.Int64, strict=False)
    hours = cells.str.head(offset)
    starts = hours.ne_missing(hours.shift())
    hours, known = hours.filter(starts), {}
    # A cell that gets no time here is read again by itself, and its problem is named then.
    with suppress(Ambiguous):
        for hour in hours.unique(maintain_order=True):
            with suppress(Unreadable):
                known[hour] = times.read(f"{hour}:00:00{zone}")
    full = hours.replace_strict(known, default=None, return_dtype=pl.Int64).gather(starts.cum_sum() - 1)
    return (full + within).set(~plain, None)
