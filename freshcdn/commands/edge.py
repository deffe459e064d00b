"""`edge`: the proxy alone."""

from typing import Annotated

import typer

from freshcdn.commands.options import (
    AdminOption,
    Assignments,
    ListenOption,
    PrefixOption,
    RedisOption,
    TokenOption,
)
from freshcdn.core.errors import InputError


def edge(
    upstream: Annotated[
        str, typer.Option(metavar="URL", help="The origin or another edge, as in localhost:3000.")
    ],
    like: Annotated[
        str,
        typer.Option(
            metavar="PROFILE", help="Behave like a CDN: a name from `freshcdn profiles`, or a TOML file."
        ),
    ] = "standard",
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
    tls_cert: Annotated[
        str | None, typer.Option(metavar="FILE", help="Serve HTTPS with this PEM certificate.")
    ] = None,
    tls_key: Annotated[str | None, typer.Option(metavar="FILE", help="Its private key.")] = None,
) -> None:
    """A shared HTTP cache in front of any origin."""
    from freshcdn._proxy.routes import load_rules
    from freshcdn.commands.serving.edge import EdgeRole
    from freshcdn.scenario.file import parse_assignments

    settings: dict[str, object]
    settings = {"upstream": upstream, "redis": redis, "prefix": prefix, "token": token, "override": override}
    settings |= {
        "like": like,
        "tls_cert": tls_cert,
        "tls_key": tls_key,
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
