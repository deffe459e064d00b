"""The charts that give each policy a panel."""

from dataclasses import dataclass, field

from freshcdn.report.axis import Axis, linear, logarithmic
from freshcdn.report.row_view import RowView
from freshcdn.report.wording import MISSING, figure, finite
from freshcdn.results.records import ANSWERS, AnswerName

_MOST_DOTS = 100
_COST = "transfer_cost", "age_cost"

Point = tuple[float, float]


@dataclass(frozen=True)
class Plot:
    """Places are percentages from the left and from the top."""

    label: str
    x: Axis
    y: Axis
    caption: str
    lines: dict[str, str]
    """Each line's style, and its SVG points."""
    dots: list[tuple[str, str, float, float]] = field(default_factory=list)
    """Style, title, x and y."""
    faults: list[tuple[str, float, float]] = field(default_factory=list)
    """Kind, start and end."""


def timelines(views: list[RowView]) -> list[Plot]:
    return [plot for view in views if (plot := _timeline(view))]


def _timeline(view: RowView) -> Plot | None:
    series: dict[str, list[Point]] = {
        source: points for source in ANSWERS[1:] if (points := _series(view, source, *_COST))
    }
    if not series:
        return None
    end = _end(series)
    if (theory := view.number("theory", "cost")) is not None:
        series["theory"] = [(0, theory), (end, theory)]
    peaks = {source: max(cost for _, cost in points) for source, points in series.items()}
    # The backlog after a fault makes one spike, which would flatten all the rest.
    peak = max(peaks.values())
    x, y = linear(0, end, rounded=False), linear(0, min(peak, 2.5 * peaks.get("simulated", 0) or peak))
    caption = "model seconds" + f"; cut off below a peak of {figure(peak, 3)}" * (peak > y.high * 1.001)
    return _over_time(view, series, x, y, caption)


def origin_loads(views: list[RowView]) -> list[Plot]:
    return _on_one_scale(views, "origin_load", "")


def latencies(views: list[RowView]) -> list[Plot]:
    return _on_one_scale(views, "latency_ms", " ms")


def waits(views: list[RowView]) -> list[Plot]:
    return _on_one_scale(views, "mean_wait", " s")


def _on_one_scale(views: list[RowView], key: str, unit: str) -> list[Plot]:
    """No panels where the figure is 0 throughout."""
    drawn: list[tuple[RowView, dict[str, list[Point]]]] = [
        (view, {source: points for source in ANSWERS[1:] if (points := _series(view, source, key))})
        for view in views
    ]
    top = max((value for _, series in drawn for points in series.values() for _, value in points), default=0)
    plots = []
    for view, series in drawn:
        if series and top:
            peak = max(value for _, value in [*series.values()][-1])
            caption = f"model seconds; peak {figure(peak, 3)}{unit}"
            plots.append(
                _over_time(view, series, linear(0, _end(series), rounded=False), linear(0, top), caption)
            )
    return plots


def _end(series: dict[str, list[Point]]) -> float:
    return max(points[-1][0] + points[0][0] for points in series.values())


def _over_time(view: RowView, series: dict[str, list[Point]], x: Axis, y: Axis, caption: str) -> Plot:
    faults = [
        (fault["kind"], x.at(at), x.at(at + (finite(fault.get("duration")) or 0)))
        for fault in view.faults
        if (at := finite(fault.get("at"))) is not None and at <= x.high
    ]
    lines = {source: _polyline(points, x, y) for source, points in series.items()}
    return Plot(view.label, x, y, caption, lines, faults=faults)


def objects(views: list[RowView]) -> list[Plot]:
    plots = []
    for view in views:
        rows = view.objects[:_MOST_DOTS]
        sources = [name for name in ANSWERS if any(finite(row.get(name)) is not None for row in rows)]
        if len(sources) < 2:
            continue
        across, up = sources[0], sources[-1]
        pairs = [
            (row.get("key"), predicted, found)
            for row in rows
            if (predicted := finite(row.get(across))) is not None
            and (found := finite(row.get(up))) is not None
        ]
        axis = logarithmic(cost for _, *costs in pairs for cost in costs)
        dots: list[tuple[str, str, float, float]] = [
            (
                up,
                f"{key or MISSING}: {across} {figure(x)}, {up} {figure(y)}",
                axis.at(x),
                round(100 - axis.at(y), 2),
            )
            for key, x, y in pairs
        ]
        plots.append(Plot(view.label, axis, axis, f"{across} →, {up} ↑", {"theory": "0,100 100,0"}, dots))
    return plots


def _series(view: RowView, source: AnswerName, *keys: str) -> list[Point]:
    """The sum of these columns of the timeline, at the middle of each bin."""
    width = view.number(source, "timeline", "width")
    columns = (view.get(source, "timeline", key) or [] for key in keys)
    return [
        ((index + 0.5) * width, total)
        for index, values in enumerate(zip(*columns, strict=False))
        if width and None not in values and (total := finite(sum(values))) is not None
    ]


def _polyline(points: list[Point], x: Axis, y: Axis) -> str:
    if len(points) == 1:
        points = [(x.low, points[0][1]), (x.high, points[0][1])]
    across, up = 100 / x.high, 100 / y.high
    return " ".join(f"{time * across:.1f},{max(0, 100 - cost * up):.1f}" for time, cost in points)
