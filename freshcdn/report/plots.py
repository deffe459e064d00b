"""The charts that give each policy a panel."""

from dataclasses import dataclass, field

from freshcdn.report.axis import Axis, linear, logarithmic
from freshcdn.report.outcome import Outcome
from freshcdn.report.wording import MISSING, figure, finite
from freshcdn.results.records import ANSWERS, AnswerName

_MOST_DOTS = 100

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


def timelines(outcomes: list[Outcome]) -> list[Plot]:
    return [plot for outcome in outcomes if (plot := _timeline(outcome))]


def _timeline(outcome: Outcome) -> Plot | None:
    series: dict[str, list[Point]] = {
        source: points for source in ANSWERS[1:] if (points := _cost_series(outcome, source))
    }
    if not series:
        return None
    end = max(points[-1][0] + points[0][0] for points in series.values())
    if (theory := outcome.number("theory", "cost")) is not None:
        series["theory"] = [(0, theory), (end, theory)]
    peaks = {source: max(cost for _, cost in points) for source, points in series.items()}
    # The backlog after a fault makes one spike, which would flatten all the rest.
    peak = max(peaks.values())
    x, y = linear(0, end, rounded=False), linear(0, min(peak, 2.5 * peaks.get("simulated", 0) or peak))
    caption = "model seconds" + f"; cut off below a peak of {figure(peak, 3)}" * (peak > y.high * 1.001)
    faults = [
        (fault["kind"], x.at(at), x.at(at + (finite(fault.get("duration")) or 0)))
        for fault in outcome.faults
        if (at := finite(fault.get("at"))) is not None and at <= end
    ]
    lines = {source: _polyline(points, x, y) for source, points in series.items()}
    return Plot(outcome.label, x, y, caption, lines, faults=faults)


def objects(outcomes: list[Outcome]) -> list[Plot]:
    plots = []
    for outcome in outcomes:
        rows = outcome.objects[:_MOST_DOTS]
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
        plots.append(Plot(outcome.label, axis, axis, f"{across} →, {up} ↑", {"theory": "0,100 100,0"}, dots))
    return plots


def _cost_series(outcome: Outcome, source: AnswerName) -> list[Point]:
    width = outcome.number(source, "timeline", "width")
    transfer, age = (outcome.get(source, "timeline", key) or [] for key in ("transfer_cost", "age_cost"))
    return [
        ((index + 0.5) * width, cost)
        for index, (moved, aged) in enumerate(zip(transfer, age, strict=False))
        if width and moved is not None and aged is not None and (cost := finite(moved + aged)) is not None
    ]


def _polyline(points: list[Point], x: Axis, y: Axis) -> str:
    if len(points) == 1:
        points = [(x.low, points[0][1]), (x.high, points[0][1])]
    across, up = 100 / x.high, 100 / y.high
    return " ".join(f"{time * across:.1f},{max(0, 100 - cost * up):.1f}" for time, cost in points)
