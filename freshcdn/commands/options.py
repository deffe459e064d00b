"""Arguments that several commands share, and what they do with them."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from freshcdn.report.results import Results
    from freshcdn.scenario.settings import Scenario

ScenarioArgument = Annotated[
    str | None,
    typer.Argument(
        metavar="SCENARIO",
        help="A TOML file, a bundled scenario, an earlier results.json, or a log. Default: the demo.",
        show_default=False,
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a key, as in catalog.zipf=1.2. May be repeated."
    ),
]
OutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Where files go. An earlier run is never overwritten."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print only the results, as JSON.")]
RedisOption = Annotated[
    str | None,
    typer.Option(
        "--redis", metavar="URL", envvar="FRESHCDN_REDIS", help="A Redis to use in place of a private one."
    ),
]
LabelOption = Annotated[
    str | None,
    typer.Option(
        "--policy", metavar="NAME", help="A label in the scenario, or any policy's name. Default: its first."
    ),
]
TokenOption = Annotated[
    str | None,
    typer.Option(envvar="FRESHCDN_TOKEN", help="The bearer token of admin ports. Needed off loopback."),
]
MetricsOption = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT", help="Where to serve /metrics and the live page. Default: a free port."
    ),
]
ListenOption = Annotated[str, typer.Option(metavar="HOST:PORT", help="Where clients connect.")]
AdminOption = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Metrics and control. Default: the next port, on loopback."),
]
PrefixOption = Annotated[
    str, typer.Option(help="Starts every Redis key and channel. Those who share it cooperate.")
]
Assignments = list[str] | None


def scenario_from(source: str | None, assignments: list[str] | None) -> "Scenario":
    from freshcdn.scenario.file import load_scenario, parse_assignments

    return load_scenario(source, parse_assignments(assignments or ()))


def show(results: "Results", as_json: bool) -> None:
    """Print the results, and end with status 1 if they are not valid."""
    from rich.console import Console

    from freshcdn.report.table import print_results

    if as_json:
        sys.stdout.write(results.to_json())
    else:
        print_results(Console(highlight=False, width=None if sys.stdout.isatty() else 110), results.to_dict())
    if results.folder:
        print(f"Files are in {results.folder}", file=sys.stderr)
    if not results.valid:
        raise typer.Exit(1)
