"""`up`: a CDN that keeps running."""

from typing import Annotated

import typer

from freshcdn.commands.options import (
    LabelOption,
    RedisOption,
    ScenarioArgument,
    SetOption,
    TokenOption,
    scenario_from,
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
        str, typer.Option(metavar="HOST:PORT", help="The live page, /metrics and publishing.")
    ] = "127.0.0.1:0",
    redis: RedisOption = None,
    token: TokenOption = None,
    assignments: SetOption = None,
) -> None:
    """Keep a CDN running, to curl or load by hand. Ctrl-C stops it."""
    from freshcdn.commands.serving.cdn import run_up

    run_up(scenario_from(scenario, assignments), policy, load, listen, admin, redis, token)
