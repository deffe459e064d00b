"""`freshcdn inspect`: what is in a trace, and how well the model describes it."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

_SHARES = {
    "quick_requests": ("Quick repeats", "of requests come within a tenth of their key's mean gap"),
    "quick_writes": ("Quick rewrites", "of writes do so"),
    "changed_between_requests": ("Changed", "of repeated requests find a new version"),
}


def inspect(
    paths: Annotated[
        list[str],
        typer.Argument(
            metavar="PATH...", help="Logs or traces: files, globs, a folder, or - for standard input."
        ),
    ],
    changes: Annotated[
        str | None,
        typer.Option("--changes", metavar="FILE", help="A file of time,key: when objects changed."),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Set a trace key, such as columns.key=url."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Show how a log is read, its size, popularity and update rates, and how far from Poisson it is."""
    from freshcdn.report.progress import Progress
    from freshcdn.scenario.file import load_scenario, parse_assignments
    from freshcdn.traces.demand import Demand
    from freshcdn.traces.shape import describe
    from freshcdn.traces.trace import read_trace

    given = parse_assignments(assignments or [])
    overrides = {f"trace.{key.lower().removeprefix('trace.')}": value for key, value in given.items()}
    settings = load_scenario({"trace": {"path": paths, "changes": changes}}, overrides).trace
    assert settings
    with Progress(True).waiting("Reading the log"):
        figures = describe(read_trace(settings, Demand(request_rate=0, zipf=0, seed=0)))
    if as_json:
        typer.echo(json.dumps({"format": 1, **figures}, indent=2, allow_nan=False))
    else:
        typer.echo("\n".join(_lines(figures)))


def _lines(figures: dict[str, Any]) -> Iterator[str]:
    for name, text in _rows(figures):
        yield f"{name:<16}{text}"
    yield f"\n{_verdict(figures)}\n"
    yield from _first_event(figures["first"])
    yield f"{'requests':>10}{'writes':>10}  key"
    for row in figures["top"]:
        yield f"{row['requests']:>10,}{row['writes']:>10,}  {_shown(row['key'])}"
    yield ""
    yield from figures["notes"]


def _shown(text: str) -> str:
    """A log's text comes from strangers' requests, and must not steer the terminal."""
    from freshcdn.verdict.phrases import printable

    return printable(text[:200])


def _first_event(first: dict[str, Any]) -> Iterator[str]:
    time = first["date"] or f"{first['time']:g} s"
    size = "" if first["size"] is None else f", {first['size']:,} bytes"
    yield f"The first request, on line {first['line']} of {_shown(Path(first['file']).name)}, was read as"
    yield f"  a {first['op']} of {_shown(first['key'])} at {time}{size}, from"
    texts = {value: _shown(field["text"]) for value, field in first["fields"].items()}
    width = min(50, max(map(len, texts.values())))
    for value, text in texts.items():
        source = first["fields"][value]["field"]
        yield f"  {value:<10}{text:<{width}}  {f'in {_shown(source)}' if source else ''}".rstrip()
    yield ""


def _rows(figures: dict[str, Any]) -> Iterator[tuple[str, str]]:
    popularity, poisson = figures["popularity"], figures["poisson"]
    yield "Format", figures["trace_format"]
    yield "Duration", f"{figures['duration']:,.7g} s"
    yield "Requests", f"{figures['requests']:,} ({figures['request_rate']:,.4g} a second)"
    if errors := figures["errors"]:
        yield "Errors", f"{errors['reads']:,} ({errors['share']:.1%} of the logged reads)"
    yield "Writes", f"{figures['writes']:,}"
    yield "Keys", f"{figures['keys']:,}, of which {popularity['keys_read']:,} are requested"
    if size := figures["size"]:
        yield "Bytes", f"median {size['median']:,.0f}, largest {size['max']:,}, in all {size['total']:,}"
    if popularity["zipf"] is not None:
        misfit = f"cumulative share off by up to {popularity['zipf_misfit']:.1%}"
        yield "Popularity", f"Zipf exponent {popularity['zipf']:.2f} ({misfit})"
        top, once = popularity["top_percent_share"], popularity["read_once"]
        yield "", f"the top 1% of keys get {top:.0%} of requests; {once:.0%} of keys get just one"
    if updates := figures["updates"]:
        yield "Updates", f"{updates['keys_written']:,} keys change; the fastest {updates['max_rate']:.3g}/s"
        yield "", f"mean {updates['mean_rate']:.3g}/s a key, {updates['rate_per_request']:.3g}/s by requests"
        sources = " and ".join(figures["update_sources"])
        yield "", f"from the {sources}; the keys that change get {updates['reads_touched']:.1%} of requests"
    else:
        yield "Updates", "none recorded; a replay draws them from [catalog]"
    window = f"variance over mean of requests per {poisson['window']:.3g} s"
    if poisson["dispersion"] is not None:
        yield "Dispersion", f"{poisson['dispersion']:,.1f}, the {window} (Poisson: 1)"
    for key, (name, meaning) in _SHARES.items():
        if share := poisson[key]:
            yield name, f"{share['share']:.1%} {meaning} (Poisson: {share['poisson']:.1%})"


def _verdict(figures: dict[str, Any]) -> str:
    poisson = figures["poisson"]
    if poisson["quick_requests"] is None:
        return "Too few keys are requested twice to judge how close to Poisson this trace is."
    findings = ["the total rate varies over time"] if poisson["dispersion"] > 2 else []
    for key, more, fewer in (
        ("quick_requests", "requests for a key come in bursts", "requests for a key are evenly spaced"),
        ("quick_writes", "writes come in bursts", "writes are evenly spaced"),
        ("changed_between_requests", "requests follow writes", "requests and writes keep apart"),
    ):
        # Both large enough to matter, and beyond four standard errors.
        if (share := poisson[key]) and abs(excess := share["share"] - share["poisson"]) > max(
            0.03, 4 * math.sqrt(share["poisson"] * (1 - share["poisson"]) / share["gaps"])
        ):
            findings.append(more if excess > 0 else fewer)
    if not findings:
        return "Close to Poisson on these measures, so theory should be a fair guide."
    return f"Not Poisson: {'; '.join(findings)}. Trust a replay over theory."
