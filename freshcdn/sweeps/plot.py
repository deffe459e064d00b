"""Plots, drawn without pyplot so that a notebook's backend and open figures are left alone."""

import io
import math
import warnings
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from freshcdn.report.table import plain
from freshcdn.sweeps.rows import METRICS, FlatRow, value_text

# Okabe and Ito's colours, which stay apart under colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
_DASHES = ("-", "--", ":", "-.")
_MOST_PANELS = 12
MARKERS: dict[str, dict[str, Any]] = {
    "simulated": {"marker": "o", "markersize": 5, "markerfacecolor": "none"},
    "measured": {"marker": "x", "markersize": 7},
}
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a label with dollar signs stays text
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
}


def line_style(number: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[number % len(_COLOURS)],
        "linestyle": _DASHES[number // len(_COLOURS) % len(_DASHES)],
    }


def panels(count: int, width: float, height: float, **options: Any) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for spare in grid[count:]:
        spare.remove()
    return figure, grid[:count]


def log_x(axes: Axes) -> None:
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(FuncFormatter(lambda value, _: ""))


def png(figure: Figure) -> bytes:
    image = io.BytesIO()
    with rc_context(STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a glyph that the font lacks is drawn as a box
        figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
    return image.getvalue()


@rc_context(STYLE)
def draw_sweep(vary: dict[str, list[Any]], every_row: list[FlatRow], metric: str) -> Figure:
    """A line for each policy. Each value of a second key gets a panel, or with one policy a line."""
    first, *second = vary
    rows = [row for row in every_row if row[metric] is not None]
    labels = list(dict.fromkeys(row["label"] for row in rows))
    values = vary[second[0]] if second else []
    shown = [values[int(index)] for index in np.linspace(0, len(values) - 1, min(len(values), _MOST_PANELS))]
    groups = {
        f"{second[0]} = {value_text(value)}": [row for row in rows if row[second[0]] == value]
        for value in shown
    }
    if groups and len(labels) == 1:
        drawn = {labels[0]: groups}
    else:
        drawn = {
            title: {label: [row for row in group if row["label"] == label] for label in labels}
            for title, group in (groups or {"": rows}).items()
        }
    figure, grid = panels(
        len(drawn), *((4.4, 3.4) if len(drawn) > 2 else (6, 4) if len(drawn) > 1 else (8, 4.5)), sharey=True
    )
    for axes, (title, lines) in zip(grid, drawn.items(), strict=True):
        for number, line in enumerate(lines.values()):
            _draw_line(axes, line, vary, metric, line_style(number))
        _label_x(axes, first, vary[first])
        axes.set_title(_short(title))
        if (place := axes.get_subplotspec()) and place.is_first_col():
            axes.set_ylabel(METRICS[metric])
    grid[0].set_ylim(bottom=0)
    legend = [(name, Line2D([], [], **line_style(number))) for number, name in enumerate(lines)]
    for answer in dict.fromkeys(row["answer"] for row in rows):
        style = {**MARKERS[answer], "linestyle": "none"} if answer in MARKERS else {}
        legend.append((answer, Line2D([], [], color="#555555", **style)))
    if legend:
        figure.legend(
            [line for _, line in legend], [_short(name) for name, _ in legend], loc="outside right upper"
        )
    else:
        figure.suptitle(f"No policy has a figure for {metric}")
    if len(shown) < len(values):
        figure.suptitle(f"{len(shown)} of the {len(values)} values of {_short(second[0])}; sweep.csv has all")
    return figure


def _draw_line(
    axes: Axes, rows: list[FlatRow], vary: dict[str, list[Any]], metric: str, style: dict[str, Any]
) -> None:
    key, values = next(iter(vary.items()))
    numeric = _numeric(values)
    places = sorted(values) if numeric else values
    x = places if numeric else range(len(values))
    has_theory = sum(row["answer"] == "theory" for row in rows) >= len(places)
    for answer in dict.fromkeys(row["answer"] for row in rows):
        found = {
            value_text(row[key]): row for row in rows if row["answer"] == answer and row["valid"] is not False
        }
        y, low, high = (
            np.array([found.get(value_text(place), {}).get(column) for place in places], dtype=np.float64)
            for column in (metric, "cost_low", "cost_high")
        )
        if answer == "theory":
            axes.plot(x, y, marker="." if len(found) == len(rows) or len(found) == 1 else "", **style)
            continue
        # Unless a formula covers them all, a faint line joins the points.
        if not has_theory and answer == "simulated":
            axes.plot(x, y, alpha=0.3, **style)
        axes.plot(x, y, color=style["color"], linestyle="none", **MARKERS[answer])
        if metric == "cost":
            axes.vlines(x, low, high, color=style["color"], linewidth=0.8)


def _numeric(values: list[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def _label_x(axes: Axes, key: str, values: list[Any]) -> None:
    axes.set_xlabel(_short(key))
    if not _numeric(values):
        axes.set_xticks(range(len(values)), [_short(value_text(value), 20) for value in values])
    elif 0 < 20 * min(values) <= max(values) and np.median(values) < max(values) / 3:
        log_x(axes)


def _short(text: str, most: int = 48) -> str:
    text = plain(text).plain
    return text if len(text) <= most else "…" + text[1 - most :]
