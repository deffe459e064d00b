"""`freshcdn advise`: from a log to a lifetime for each route. `freshcdn sample`: a log to try it on."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from freshcdn.commands.options import JsonOption


def advise(
    logs: Annotated[
        list[str] | None,
        typer.Argument(metavar="PATH...", help="Access logs: files, a folder, or - for standard input."),
    ] = None,
    changes: Annotated[
        str | None, typer.Option(metavar="FILE", help="When pages changed: a CSV file of time,key.")
    ] = None,
    stale: Annotated[
        str, typer.Option(metavar="SHARE", help="The share of responses that may be stale.")
    ] = "1%",
    max_stale: Annotated[
        str | None, typer.Option(metavar="TIME", help="No response may be stale for longer, as in 90s or 1h.")
    ] = None,
    changes_every: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROUTE=TIME",
            help="How often each URL of a route changes, as in '/api/*=5m' or '/assets/*=never'. "
            "May be repeated.",
        ),
    ] = None,
    today: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROUTE=TIME",
            help="What you run now, to compare: one lifetime such as 5m, a rules.json, or '/assets/*=1d' "
            "and the like, repeated.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Write a report, and configuration for nginx, Varnish and the edge."
        ),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Set a trace key, such as columns.key=url."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Advise a lifetime (max-age) for each route of your site, from its access log."""
    from freshcdn.advice import run
    from freshcdn.advice.answer import print_advice
    from freshcdn.scenario.file import parse_assignments

    advice = run.advise(
        logs or [],
        changes=changes,
        stale=stale,
        max_stale=max_stale,
        changes_every=changes_every or (),
        today=today or (),
        overrides=parse_assignments(assignments or ()),
        out=out,
        progress=True,
    )
    if as_json:
        sys.stdout.write(advice.to_json())
    else:
        from rich.console import Console

        print_advice(Console(highlight=False, width=None if sys.stdout.isatty() else 100), advice.to_dict())
    if advice.folder:
        print(f"Files are in {advice.folder}", file=sys.stderr)
    elif advice.rules and not as_json:
        print(
            "Add --out DIR for a report, and configuration for nginx, Varnish and the edge.", file=sys.stderr
        )


def sample(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the files go.")] = Path("sample"),
) -> None:
    """Write a made-up shop's access log and changes, to try `advise` and the tutorial on."""
    from freshcdn.advice.sample import write_sample

    write_sample(folder.expanduser())
    log, changes = (shlex.quote(str(folder / name)) for name in ("access.log", "changes.csv"))
    typer.echo(f"Wrote access.log, changes.csv and policies.toml to {folder}. Try:")
    typer.echo(f"  freshcdn advise {log} --changes {changes}")
