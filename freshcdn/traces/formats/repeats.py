"""One row for each request, in a log that has a line for whatever the application prints."""

from collections.abc import Iterable, Iterator

import polars as pl

from freshcdn.traces.fields.sample import BLANK
from freshcdn.traces.formats.layout import in_order
from freshcdn.traces.remarks import Remarks


def once_each(frames: Iterable[pl.DataFrame], remarks: Remarks) -> Iterator[pl.DataFrame]:
    """Keeps the line with the highest status: printed lines have none, and middleware logs 200 for a 404.

    A request's lines may lie in two frames, so each frame waits for the next.
    """
    held = None
    for frame in filter(len, frames):
        rows = frame if held is None else in_order(held, frame)
        # Vercel puts the regions that a request has passed before its id.
        own = pl.when(~pl.col("id").is_in(BLANK)).then(pl.col("id").str.replace("^.*::", ""))
        same = [
            own.fill_null("line " + pl.col("line").cast(pl.String)),
            *sorted({"key", "request"}.intersection(rows.columns)),
        ]
        status = pl.col("status").cast(pl.Float64, strict=False) if "status" in rows.columns else pl.lit(0)
        marked = rows.with_columns(rank=status.fill_null(-1)).select(
            kept=pl.col("line") == pl.col("line").get(pl.col("rank").arg_max()).over(same),
            goes_on=pl.col("line").max().over(same) >= frame["line"][0],
        )
        remarks.skip(rows["line"].filter(~marked["kept"]).to_numpy(), "a further line of the same request")
        yield rows.filter(marked["kept"] & ~marked["goes_on"])
        held = rows.filter(marked["kept"] & marked["goes_on"])
    if held is not None:
        yield held
