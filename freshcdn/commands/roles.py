"""`origin`, `load` and `locust`: one role each, for compose files and other hosts."""

import os
import sys
from typing import Annotated

import typer

from freshcdn.commands.options import (
    AdminOption,
    JsonOption,
    LabelOption,
    ListenOption,
    MetricsOption,
    OutOption,
    PrefixOption,
    RedisOption,
    ScenarioArgument,
    SetOption,
    TokenOption,
    scenario_from,
    show,
)


def origin(
    scenario: ScenarioArgument = None,
    listen: ListenOption = "127.0.0.1:8000",
    admin: AdminOption = None,
    redis: RedisOption = None,
    policy: LabelOption = None,
    prefix: PrefixOption = "freshcdn",
    token: TokenOption = None,
    assignments: SetOption = None,
) -> None:
    """Serve a scenario's objects, deal its schedule to Locust, and audit what clients received."""
    from freshcdn.commands.serving.cdn import run_origin

    run_origin(scenario_from(scenario, assignments), policy, listen, admin, redis, prefix, token)


def load(
    target: Annotated[list[str], typer.Option(metavar="URL", help="An edge. Repeat for each, in order.")],
    origin_admin: Annotated[
        str | None,
        typer.Option(metavar="URL", help="The origin's admin port. Default: ask through the edge."),
    ] = None,
    workers: Annotated[int, typer.Option(min=1, max=256, help="Locust processes.")] = 1,
    metrics: MetricsOption = None,
    token: TokenOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Send a running origin's schedule through its edges, and print what was measured."""
    from freshcdn.commands.serving.cdn import run_load

    show(run_load(target, origin_admin, workers, metrics, token, out), as_json)


def locust(context: typer.Context) -> None:
    """Run Locust with our locustfile and your arguments: its web UI, --master or --worker."""
    from freshcdn.testbed.processes.locusts import LOCUST

    # Locust listens on every interface unless told otherwise. A later argument wins over these.
    loopback = "--web-host", "127.0.0.1", "--master-bind-host", "127.0.0.1"
    os.execv(sys.executable, [*LOCUST, *loopback, *context.args])
