"""The charts that give each policy one row."""

from dataclasses import dataclass, field

from freshcdn.report.axis import Axis, linear, logarithmic
from freshcdn.report.row_view import RowView
from freshcdn.report.wording import figure, percent
from freshcdn.results.records import ANSWERS, TIERS
from freshcdn.verdict.ranking import MAX_ERRORS

AGE_GROUPS = {"fresh": 0, "1": 1, "2": 2, "3–4": 4, "5–8": 8, "9–32": 32, "more": float("inf")}
PERCENTILES = ("p50", "p90", "p99", "max")
_SHARES = Axis(0, 1, [0, 0.25, 0.5, 0.75, 1], lambda share: f"{share:.0%}")


@dataclass(frozen=True)
class Mark:
    """A bar from `start` to `end`; or, with `dot`, a point on that interval."""

    style: str
    title: str
    start: float
    end: float
    dot: float | None = None
    height: int = 50


@dataclass(frozen=True)
class Row:
    label: str
    value: str
    detail: str
    marks: list[Mark] = field(default_factory=list)


@dataclass(frozen=True)
class Bars:
    axis: Axis
    rows: list[Row]


def costs(views: list[RowView]) -> Bars:
    priced = [(cost, view) for view in views if (cost := view.best("cost")) is not None]
    axis = linear(0, max((cost for cost, _ in priced), default=1))
    rows = []
    for cost, view in sorted(priced, key=lambda pair: pair[0]):
        source = view.source_of("cost")
        age, waiting = (view.number(source, key) or 0 for key in ("age_cost", "wait_cost"))
        parts = {"transfer": cost - age - waiting, "waiting": waiting, "age": age}
        stack = [(name, f"{name} {figure(part)}", part) for name, part in parts.items()]
        detail = "not valid" if source == "measured" and view.invalid else str(source)
        failed, answered = (view.number(source, key) or 0 for key in ("errors", "requests"))
        if failed > MAX_ERRORS * (failed + answered):
            detail = f"{percent(failed / (failed + answered))} failed"
        detail = "a bound" if view.bound else "cannot win" if view.reference else detail
        rows.append(Row(view.label, figure(cost), detail, _stacked(axis, stack)))
    return Bars(axis, rows)


def agreement(views: list[RowView]) -> Bars:
    """Each answer relative to the first one: on the scale of the costs, a few percent would not show."""
    compared = []
    for view in views:
        found = {name: cost for name in ANSWERS if (cost := view.number(name, "cost")) is not None}
        if len(found) > 1 and (base := next(iter(found.values()))) > 0:
            spans: dict[str, list[float]] = {
                name: [value / base - 1 for value in (cost, *(view.interval(name) or (cost, cost)))]
                for name, cost in found.items()
            }
            compared.append((view, spans))
    reach = max((abs(end) for _, spans in compared for span in spans.values() for end in span), default=0)
    reach = max(reach, 0.02)
    axis = linear(-min(reach, 1), reach, lambda share: f"{share:+.0%}".replace("-", "−") if share else "0")
    rows = []
    for view, spans in compared:
        marks = [
            Mark(name, f"{name} {percent(mid, '+')}", axis.at(low), axis.at(high), axis.at(mid), height)
            for name, height in (("simulated", 32 if "measured" in spans else 50), ("measured", 68))
            if name in spans
            for mid, low, high in [spans[name]]
        ]
        first, *_, last = spans
        rows.append(Row(view.label, percent(spans[last][0], "+"), f"vs {first}", marks))
    return Bars(axis, rows)


def ages(views: list[RowView]) -> Bars:
    rows = []
    for view in views:
        source = view.source_of("ages")
        bounds, counts = (view.get(source, "ages", key) or [] for key in ("upto", "counts"))
        groups = dict.fromkeys(AGE_GROUPS, 0)
        for bound, count in zip([*bounds, None], counts, strict=False):
            end = float("inf") if bound is None else bound
            groups[next(name for name, upto in AGE_GROUPS.items() if end <= upto)] += count or 0
        if total := sum(groups.values()):
            stack = [
                (f"age-{index}", f"{name}: {percent(count / total)}", count / total)
                for index, (name, count) in enumerate(groups.items())
            ]
            stale = percent(1 - groups["fresh"] / total)
            rows.append(Row(view.label, stale, "stale", _stacked(_SHARES, stack)))
    return Bars(_SHARES, rows)


def tiers(views: list[RowView]) -> Bars:
    rows = []
    for view in views:
        counts = {name: view.best("tiers", name) or 0 for name in TIERS}
        if total := sum(counts.values()):
            stack = [
                (name, f"{name}: {percent(count / total)}", count / total) for name, count in counts.items()
            ]
            rows.append(
                Row(
                    view.label,
                    percent(counts["origin"] / total),
                    "by the origin",
                    _stacked(_SHARES, stack),
                )
            )
    return Bars(_SHARES, rows)


def stale_seconds(views: list[RowView]) -> Bars:
    return _spread(views, "stale_seconds", ("mean", "p99", "max"), "s")


def latency(views: list[RowView]) -> Bars:
    return _spread(views, "latency_ms", PERCENTILES, "ms")


def _spread(views: list[RowView], key: str, parts: tuple[str, ...], unit: str) -> Bars:
    """Dots on a logarithmic scale, which has no place for 0. The first part is the one written out."""
    known = [view for view in views if view.best(key, parts[0]) is not None]
    found = [{part: value for part in parts if (value := view.best(key, part))} for view in known]
    axis = logarithmic(value for points in found for value in points.values())
    rows = []
    for view, points in zip(known, found, strict=True):
        start = axis.at(min(points.values(), default=0))
        # The longest first, so that each line lies under the dots before it.
        marks = [
            Mark(name, f"{name} {figure(value, 3)} {unit}", start, axis.at(value), axis.at(value))
            for name, value in reversed(points.items())
        ]
        rows.append(Row(view.label, figure(points.get(parts[0], 0), 3), f"{unit}, {parts[0]}", marks))
    return Bars(axis, rows)


def _stacked(axis: Axis, parts: list[tuple[str, str, float]]) -> list[Mark]:
    marks, total = [], 0.0
    for style, title, size in parts:
        if size > 0:
            marks.append(Mark(style, title, axis.at(total), axis.at(total + size)))
            total += size
    return marks
