"""`up`: a CDN that keeps running."""

import sys
from contextlib import suppress
from typing import Annotated

import typer

from freshcdn.commands.options import (
    LabelOption,
    OutOption,
    RedisOption,
    ScenarioArgument,
    SetOption,
    TokenOption,
    scenario_from,
    show,
)


def up(
    scenario: ScenarioArgument = None,
    policy: LabelOption = None,
    load: Annotated[bool, typer.Option("--load", help="Also send the scenario's traffic, once.")] = False,
    listen: Annotated[
        str,
        typer.Option(
            metavar="HOST:PORT", help="The first edge; the others follow it. Port 0 takes free ones."
        ),
    ] = "127.0.0.1:0",
    admin: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="The console, /metrics and publishing.")
    ] = "127.0.0.1:0",
    redis: RedisOption = None,
    token: TokenOption = None,
    assignments: SetOption = None,
    out: OutOption = None,
) -> None:
    """Keep a CDN running, with a console, to curl or load by hand. Ctrl-C prints what was measured."""
    print("Starting the CDN", file=sys.stderr, flush=True)
    from freshcdn.commands.serving.cdn import run_up

    for results in run_up(
        scenario_from(scenario, assignments), policy, load, listen, admin, redis, token, out
    ):
        with suppress(typer.Exit):  # to have been stopped is no failure, whatever was measured
            print()
            show(results, as_json=False)
