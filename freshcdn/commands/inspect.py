"""`freshcdn inspect`: what is in a trace, and how well the model describes it."""

import json
import math
from collections.abc import Iterator
from typing import Annotated, Any

import typer

_SHARES = {
    "quick_requests": ("Quick repeats", "of requests come within a tenth of their key's mean gap"),
    "quick_writes": ("Quick rewrites", "of writes do so"),
    "changed_between_requests": ("Changed", "of repeated requests find a new version"),
}


def inspect(
    trace: Annotated[str, typer.Argument(metavar="TRACE", help="A trace file: plain, gzip or zstd.")],
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Set a trace key, such as columns.key=url."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Show a trace's size, popularity and update rates, and how far from Poisson it is."""
    from freshcdn._loadgen.traces.shape import describe
    from freshcdn._loadgen.traces.trace import read_trace
    from freshcdn.scenario.file import load_scenario, parse_assignments

    given = parse_assignments(assignments or [])
    overrides = {f"trace.{key.lower().removeprefix('trace.')}": value for key, value in given.items()}
    settings = load_scenario({"trace": {"path": trace}}, overrides).trace
    assert settings
    figures = describe(read_trace(settings))
    if as_json:
        typer.echo(json.dumps({"format": 1, **figures}, indent=2, allow_nan=False))
    else:
        typer.echo("\n".join(_lines(figures)))


def _lines(figures: dict[str, Any]) -> Iterator[str]:
    for name, text in _rows(figures):
        yield f"{name:<16}{text}"
    yield f"\n{_verdict(figures)}\n"
    yield f"{'requests':>10}{'writes':>10}  key"
    for row in figures["top"]:
        # A key comes from strangers' requests, and must not steer the terminal.
        key = "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in row["key"][:200])
        yield f"{row['requests']:>10,}{row['writes']:>10,}  {key}"
    yield ""
    yield from figures["notes"]


def _rows(figures: dict[str, Any]) -> Iterator[tuple[str, str]]:
    popularity, poisson = figures["popularity"], figures["poisson"]
    yield "Format", figures["trace_format"]
    yield "Duration", f"{figures['duration']:,.7g} s"
    yield "Requests", f"{figures['requests']:,} ({figures['request_rate']:,.4g} a second)"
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
    else:
        yield "Updates", "none in the file; a replay draws them from [catalog]"
    window = f"variance over mean of requests per {poisson['window']:.3g} s"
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
