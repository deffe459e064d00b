"""The advice as a page, with the curve of origin load against staleness."""

from collections.abc import Sequence

from freshcdn.advice.configuration.files import FILES
from freshcdn.advice.records import Document, Effect
from freshcdn.advice.report import tables
from freshcdn.advice.units import given_share, lifetime, share
from freshcdn.report.axis import Axis, linear
from freshcdn.report.page import fill_template
from freshcdn.report.plots import Plot
from freshcdn.verdict.phrases import sentences

_LEGEND = {
    "advice": "a lifetime for each route",
    "single": "one lifetime for all",
    "today": "what you run today",
    "purge": "purging on change",
    "theory": "your target",
}


def render_page(document: Document) -> str:
    plot = _load_against_staleness(document) if document["rules"] else _hits_against_lifetime(document)
    drawn = {*plot.lines, *(dot[0] for dot in plot.dots)}
    return fill_template(
        "freshcdn.advice.report",
        "advice.html",
        advice=document,
        verdict=sentences(document["verdict"]),
        basis=tables.basis(document),
        tables=tables.main_tables(document),
        other_targets=tables.other_targets(document),
        single_lifetimes=tables.single_lifetimes(document),
        plot=plot,
        legend={style: name for style, name in _LEGEND.items() if style in drawn},
        files=FILES,
    )


def _load_against_staleness(document: Document) -> Plot:
    totals, target = document["totals"], document["target"]
    marked: dict[str, Effect] = {
        style: row
        for style, row in {
            "single": totals.get("single"),
            "purge": totals.get("purge"),
            "today": totals.get("today"),
            "advice": totals["advice"],
        }.items()
        if row and row["stale_share"] is not None
    }
    widest = max(3 * target, 0.001, *(1.1 * _place(row)[0] for row in marked.values()))
    x = linear(0, min(1, widest), given_share)
    y = linear(0, min(1, 1.6 * max(_place(row)[1] for row in marked.values())), given_share)
    curves: dict[str, Sequence[Effect]] = {"advice": document["by_target"]}
    if "single" in totals:
        curves["single"] = document["by_lifetime"]
    lines = {style: _polyline([(0, 1), *map(_place, rows)], x, y) for style, rows in curves.items()}
    lines["theory"] = f"{x.at(target)},0 {x.at(target)},100"
    dots = []
    for style, row in marked.items():
        stale, load = _place(row)
        title = f"{_LEGEND[style]}: {share(load)} reach the origin, {share(stale)} stale"
        dots.append((style, title, x.at(stale), round(100 - y.at(load), 2)))
    return Plot(
        "Share of requests that reach the origin", x, y, "share of responses that are stale", lines, dots
    )


def _place(row: Effect) -> tuple[float, float]:
    return row["stale_share"] or 0, 1 - (row["hit_ratio"] or 0)


def _polyline(points: list[tuple[float, float]], x: Axis, y: Axis) -> str:
    """Points beyond the frame stay where they are, and the style cuts the line off at its edge."""
    return " ".join(f"{100 * across / x.high:.2f},{100 - 100 * up / y.high:.2f}" for across, up in points)


def _hits_against_lifetime(document: Document) -> Plot:
    rows = [row for row in document["by_lifetime"] if row["max_age"]]
    longest = max([2, *(row["max_age"] for row in rows)])
    marks = [float(mark) for mark in (1, *tables.LANDMARKS) if mark <= longest]
    x = Axis(1, longest, marks, lambda seconds: lifetime(int(seconds)), logarithmic=True)
    y = linear(0, 1, given_share)
    points = " ".join(f"{x.at(row['max_age'])},{100 - y.at(row['hit_ratio'] or 0):.2f}" for row in rows)
    return Plot("Hit ratio", x, y, "lifetime", {"single": points})
