"""`freshcdn check`: the bugs that a site would have behind a CDN."""

import gc
import sys
from pathlib import Path
from typing import Annotated

import typer

from freshcdn.commands.options import JsonOption


def check(
    url: Annotated[str, typer.Argument(metavar="URL", help="Your site, running: http://127.0.0.1:8000.")],
    paths: Annotated[
        list[str] | None, typer.Argument(metavar="PATH...", help="More pages to start from.")
    ] = None,
    like: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PROFILE",
            help="A CDN from `freshcdn profiles`, or a file. May be repeated. Default: the usual set-ups.",
        ),
    ] = None,
    user: Annotated[
        list[str] | None,
        typer.Option(
            metavar="'FIELD: VALUE'",
            help="One signed-in user, as in 'Cookie: session=…'. @FILE or env:NAME holds such lines. "
            "Give two, with test accounts.",
        ),
    ] = None,
    exclude: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="URLs not to visit, as in '/admin/*'. May be repeated."),
    ] = None,
    accept: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Known findings, which do not fail the check.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A limit: pages=2000, depth=20, queries=50 (for a path), bytes=8388608, seconds=600, "
            "request_seconds=10, connections=4, rate=20 (a second; none on this machine).",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write a page, JSON, JUnit XML and a file for --accept."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Find the bugs that your site would have behind a CDN, such as a user's page cached for everyone.

    The exit status is 1 if there is an error, and 2 if the check could not see the site or a user.
    """
    gc.set_threshold(50_000)  # imports and requests make many objects, and few cycles
    from rich.console import Console

    from freshcdn.checks import run
    from freshcdn.checks.output.answer import print_check
    from freshcdn.report.progress import Progress

    gc.freeze()
    with Progress(shown=True).waiting("Checking the site"):
        result = run.check(
            url,
            paths or (),
            like=like or (),
            users=user or (),
            exclude=exclude or (),
            accept=accept,
            limits=_limits(assignments) if assignments else None,
            out=out,
        )
    if as_json:
        sys.stdout.write(result.to_json())
        for problem in result.problems:
            print(f"freshcdn: {problem}", file=sys.stderr)
    else:
        print_check(Console(highlight=False, width=None if sys.stdout.isatty() else 110), result.to_dict())
    if result.folder:
        print(f"Files are in {result.folder}", file=sys.stderr)
    if not result.passed:
        raise typer.Exit(1 if result.errors else 2)


def _limits(assignments: list[str]) -> dict[str, object]:
    from freshcdn.scenario.file import parse_assignments  # with NumPy, which takes as long as a small check

    return parse_assignments(assignments)
