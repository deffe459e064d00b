"""`origin`, `edge`, `load` and `locust`: one role each, for compose files and other hosts."""

import os
import sys
from typing import Annotated

import typer

from freshcdn.commands.options import (
    JsonOption,
    LabelOption,
    MetricsOption,
    OutOption,
    RedisOption,
    ScenarioArgument,
    SetOption,
    TokenOption,
    scenario_from,
    show,
)
from freshcdn.core.errors import InputError

ListenOption = Annotated[str, typer.Option(metavar="HOST:PORT", help="Where clients connect.")]
AdminOption = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Metrics and control. Default: the next port, on loopback."),
]
PrefixOption = Annotated[
    str, typer.Option(help="Starts every Redis key and channel. Those who share it cooperate.")
]
Assignments = list[str] | None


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


def edge(
    upstream: Annotated[str, typer.Option(metavar="URL", help="The origin, or another edge.")],
    listen: ListenOption = "127.0.0.1:8080",
    admin: AdminOption = None,
    redis: RedisOption = None,
    policy: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="fixed-ttl, heuristic, adaptive or a learning plug-in: sets lifetimes where the origin "
            "states none. With --scenario, one of its labels.",
        ),
    ] = None,
    param: Annotated[
        Assignments, typer.Option(metavar="KEY=VALUE", help="A parameter of the policy.")
    ] = None,
    cost: Annotated[Assignments, typer.Option(metavar="KEY=VALUE", help="A cost, as in age=0.1.")] = None,
    override: Annotated[
        bool, typer.Option("--override", help="Let the policy or the rules replace stated lifetimes.")
    ] = False,
    workers: Annotated[int, typer.Option(min=1, max=256, help="Processes that share the port.")] = 1,
    prefix: PrefixOption = "freshcdn",
    token: TokenOption = None,
    assignments: Annotated[
        Assignments, typer.Option("--set", metavar="KEY=VALUE", help="An edge setting, such as a limit.")
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(
            "--scenario", metavar="SCENARIO", help="Carry out its plan, in front of `freshcdn origin`."
        ),
    ] = None,
    index: Annotated[int, typer.Option(min=0, help="Which of the scenario's edges this is.")] = 0,
    shield: Annotated[
        bool, typer.Option("--shield", help="Be the scenario's shield, which its edges have as --upstream.")
    ] = False,
    keep_host: Annotated[
        bool, typer.Option("--keep-host", help="Pass the client's Host on, and make it part of the key.")
    ] = False,
    access_log: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Append a line of JSON for each request. - is standard output."),
    ] = None,
    rules: Annotated[
        str | None, typer.Option(metavar="FILE", help="Lifetimes by route, as `advise --out` writes them.")
    ] = None,
) -> None:
    """A shared HTTP cache in front of any origin."""
    from freshcdn._proxy.routes import load_rules
    from freshcdn.commands.serving.edge import EdgeRole
    from freshcdn.scenario.file import parse_assignments

    settings: dict[str, object]
    settings = {"upstream": upstream, "redis": redis, "prefix": prefix, "token": token, "override": override}
    settings |= {
        "keep_host": keep_host,
        "access_log": access_log,
        "rules": load_rules(rules) if rules else (),
    }
    if shield and scenario is None:
        raise InputError("--shield needs --scenario; without one, make any edge another's --upstream")
    role = EdgeRole(settings | parse_assignments(assignments or ()), listen, admin, workers)
    parameters, costs = parse_assignments(param or ()), parse_assignments(cost or ())
    if scenario is None:
        role.run_for_any_origin(policy, parameters, costs)
    else:
        role.run_for_scenario(scenario, policy, index, parameters or costs, shield)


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
