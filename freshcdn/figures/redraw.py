"""Draws each paper's charts into one image, with their numbers in a CSV file beside it."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from freshcdn.core.errors import InputError, unknown
from freshcdn.figures import load_splitting, push_pull, single_multi_user, time_varying, wireless_edge
from freshcdn.figures.chart import Bench, Chart
from freshcdn.report.progress import Progress
from freshcdn.results.output import claimed_folder, replacing, write_atomically
from freshcdn.sweeps.plot import MARKERS, STYLE, line_style, log_x, panels, png
from freshcdn.sweeps.pool import Pool, worker_count

PAPERS = {
    "wireless-edge": wireless_edge,
    "push-pull": push_pull,
    "load-splitting": load_splitting,
    "single-multi-user": single_multi_user,
    "time-varying": time_varying,
}


def redraw(paper: str | None, out: Path, workers: int | None, shown: Progress) -> Iterator[Path]:
    """Yields each image as it is written. None is every paper."""
    if paper is not None and paper not in PAPERS:
        raise InputError(unknown("paper", paper, PAPERS))
    with Pool(worker_count(workers)) as pool, claimed_folder(out) as folder:
        assert folder
        for name in [paper] if paper else PAPERS:
            title = str(PAPERS[name].__doc__)
            shown.say(f"Redrawing {title}")
            charts = list(PAPERS[name].charts(Bench(pool)))
            _write_numbers(charts, folder / f"paper-{name}.csv")
            write_atomically(image := folder / f"paper-{name}.png", png(_draw(title, charts)))
            yield image


def _write_numbers(charts: list[Chart], path: Path) -> None:
    with replacing(path) as file:
        writer = csv.writer(file)
        writer.writerow(["figure", "title", "curve", "x", "y", "simulated"])
        for chart in charts:
            for curve in chart.curves:
                columns = [curve.x, curve.y, *([] if curve.simulated is None else [curve.simulated])]
                for numbers in np.column_stack(columns):
                    cells = [f"{number:.8g}" for number in numbers]
                    writer.writerow([chart.number, chart.title, curve.name, *cells, *[""] * (3 - len(cells))])


@rc_context(STYLE)
def _draw(title: str, charts: list[Chart]) -> Figure:
    figure, grid = panels(len(charts), 4.1, 3.2)
    figure.suptitle(title, fontweight="bold")
    for axes, chart in zip(grid, charts, strict=True):
        for number, curve in enumerate(chart.curves):
            style = line_style(number)
            axes.plot(curve.x, curve.y, label=curve.name, **style)
            if curve.simulated is not None:
                axes.plot(
                    curve.x, curve.simulated, linestyle="none", color=style["color"], **MARKERS["simulated"]
                )
        if any(curve.simulated is not None for curve in chart.curves):
            axes.plot([], [], linestyle="none", color="#555555", label="simulated", **MARKERS["simulated"])
        if chart.log_x:
            log_x(axes)
        else:
            axes.locator_params(axis="x", nbins=6)
        axes.set(title=f"Fig. {chart.number}: {chart.title}", xlabel=chart.x_label, ylabel=chart.y_label)
        axes.legend(fontsize=8, frameon=True, edgecolor="none")
    return figure
