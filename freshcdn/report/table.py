"""Results as text for a terminal."""

import io
from collections.abc import Callable
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from freshcdn.report.purges import print_purges
from freshcdn.results.records import (
    TIERS,
    AnswerName,
    Document,
    FaultEffect,
    Row,
    look_up,
    shown_rows,
    source_of,
)
from freshcdn.verdict.phrases import printable, sentences


def plain(text: str) -> Text:
    """Users' text, with no markup and no control character to steer the terminal."""
    return Text(printable(text))


def figure(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if value >= 10 ** (digits - 1) else f"{value:#.{digits}g}" if value else "0"


def marked_figure(value: float, kind: str | None, valid: bool | None) -> str:
    """With ≈ for an approximation, ≥ for a bound, and ! for a measurement that is not valid."""
    return {"approximation": "≈", "bound": "≥"}.get(kind or "", "") + figure(value) + "!" * (valid is False)


def new_table(first: str, *others: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 0, 0, 1), show_edge=False)
    table.add_column(first, overflow="fold")
    for title in others:
        table.add_column(title, justify="right", no_wrap=True)
    return table


def _best(row: Row, key: str, *inner: str) -> Any:
    return look_up(row, source_of(row, key), key, *inner)


def _number(*path: str) -> Callable[[Row], str]:
    return lambda row: figure(_best(row, *path), 3)


def _share(key: str) -> Callable[[Row], str]:
    return lambda row: "-" if (share := _best(row, key)) is None else f"{share:.1%}"


def _tier(name: str) -> Callable[[Row], str]:
    def cell(row: Row) -> str:
        tiers = _best(row, "tiers")
        return f"{tiers[name] / sum(tiers.values()):.1%}" if tiers and any(tiers.values()) else "-"

    return cell


def _answer(name: AnswerName, key: str) -> Callable[[Row], str]:
    def cell(row: Row) -> str:
        value, kind, valid = (look_up(row, name, each) for each in (key, "kind", "valid"))
        return "-" if value is None else marked_figure(value, kind, valid)

    return cell


def _interval(row: Row) -> str:
    bounds = look_up(row, source_of(row, "cost"), "cost_ci95")
    return "±" + figure(bounds[1] - _best(row, "cost"), 2) if bounds else "-"


def _sizes_matter(row: Row) -> bool:
    by_bytes = _best(row, "byte_hit_ratio")
    return by_bytes is not None and abs(by_bytes - _best(row, "hit_ratio")) > 1e-9


def _latency(row: Row) -> str:
    latency = _best(row, "latency_ms")
    return f"{latency['p50']:.1f}/{latency['p99']:.1f}" if latency else "-"


_BYTE_HITS = "byte hit\nratio"
_COLUMNS: dict[str, Callable[[Row], str]] = {
    "theory": _answer("theory", "cost"),
    "simulated": _answer("simulated", "cost"),
    "measured": _answer("measured", "cost"),
    "95% CI": _interval,
    "mean\nage": _number("mean_aov"),
    "hit\nratio": _share("hit_ratio"),
    _BYTE_HITS: _share("byte_hit_ratio"),
    "p50/p99\nms": _latency,
}
_STALE_COLUMNS = {
    "stale\nshare": _share("stale_ratio"),
    **{f"stale s\n{part}": _number("stale_seconds", part) for part in ("mean", "p99", "max")},
}
_LOAD_COLUMN = {"origin\nload /s": _number("origin_load")}
_PEAK_COLUMN = {"peak\nload /s": _number("peak_origin_load")}
_TIER_COLUMNS = {name: _tier(name) for name in TIERS}
_AOI_COLUMNS: dict[str, Callable[[Row], str]] = {
    "theory": _answer("theory", "weighted_aoi"),
    "simulated": _answer("simulated", "weighted_aoi"),
    "measured": _answer("measured", "weighted_aoi"),
}


def _print_table(
    console: Console, title: str, rows: list[Row], columns: dict[str, Callable[[Row], str]]
) -> None:
    cells = {name: [cell(row) for row in rows] for name, cell in columns.items()}
    cells = {name: column for name, column in cells.items() if set(column) - {"-"}}
    if cells:
        table = new_table("policy", *cells)
        for row, *texts in zip(rows, *cells.values(), strict=True):
            table.add_row(plain(row["label"]), *texts)
        console.print(Text(title, style="bold"), table, "", sep="\n")


def print_results(console: Console, document: Document) -> None:
    rows = shown_rows(document)
    sized = any(map(_sizes_matter, rows))
    costs = {name: cell for name, cell in _COLUMNS.items() if sized or name != _BYTE_HITS}
    _print_table(console, "Cost per model second", rows, costs)
    scenario = document.get("scenario") or {}
    # In steady traffic the peak is only the luckiest bin.
    loads = _LOAD_COLUMN | (_PEAK_COLUMN if scenario.get("surge") or scenario.get("trace") else {})
    _print_table(console, "Staleness and the origin's load, in model seconds", rows, _STALE_COLUMNS | loads)
    if scenario.get("shield") or any(_best(row, "tiers", "shield") for row in rows):
        _print_table(console, "Requests answered by each tier", rows, _TIER_COLUMNS)
    _print_table(console, "Weighted age of information", rows, _AOI_COLUMNS)
    print_purges(console, rows)
    notes = list(document.get("notes", ()))
    for row in rows:
        remarks = [f"not run: {row['skipped']}"] if row.get("skipped") else list(row.get("notes", ()))
        if measured := row.get("measured"):
            remarks += measured["problems"] if measured["valid"] else ()
            remarks += map(_fault, measured["faults"])
        notes += [f"{row['label']}: {remark}" for remark in remarks]
    for note in notes:
        console.print(plain(note), style="dim")
    console.print(*[""] * bool(notes), *map(plain, sentences(document.get("verdict"))), sep="\n")


def _fault(fault: FaultEffect) -> str:
    return (
        f"{fault['kind']} at {fault['at']:g} s: cost {figure(fault['cost'])} against "
        f"{figure(fault['baseline_cost'])} without it, mean age {figure(fault['mean_aov'], 3)} against "
        f"{figure(fault['baseline_mean_aov'], 3)}, {fault['errors']:,} errors"
    )


def results_text(document: Document) -> str:
    return as_text(lambda console: print_results(console, document))


def as_text(show: Callable[[Console], None], width: int = 100) -> str:
    """What `show` prints, without colour."""
    text = io.StringIO()
    show(Console(file=text, width=width, color_system=None, force_jupyter=False))
    return text.getvalue()
