"""`run`, `simulate` and `plan`: three, two and one of the answers."""

from typing import TYPE_CHECKING, Annotated

import typer

from freshcdn.commands.options import (
    JsonOption,
    MetricsOption,
    OutOption,
    RedisOption,
    ScenarioArgument,
    SetOption,
    scenario_from,
    show,
)

if TYPE_CHECKING:
    from freshcdn.results.records import ObjectPlan, Row

_SHOWN_RANKS = (0, 1, 2, 9, 49, 199)


def run(
    scenario: ScenarioArgument = None,
    assignments: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    redis: RedisOption = None,
    metrics: MetricsOption = None,
    linger: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="Keep /metrics up this long after the end, for a last scrape."),
    ] = 0,
    target: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="Measure this cache, not ours. Repeat for several."),
    ] = None,
    origin: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where the origin listens: the upstream of --target."),
    ] = None,
    cache_control: Annotated[
        str | None,
        typer.Option(
            metavar="VALUE", help="What the origin tells --target, as in max-age=2. Default: nothing."
        ),
    ] = None,
    purge: Annotated[
        list[str] | None,
        typer.Option(
            metavar="'METHOD URL'",
            help="Send this after each update, as in 'PURGE {target}{path}', and count the responses that it "
            "should have prevented. Repeat for several, in order.",
        ),
    ] = None,
    fail_on_stale: Annotated[
        bool,
        typer.Option(
            "--fail-on-stale", help="Exit with 1 if a response is stale after a purge, or one fails."
        ),
    ] = False,
) -> None:
    """Theory, simulated and measured on real sockets, side by side."""
    from freshcdn import api
    from freshcdn.results.output import dated_folder
    from freshcdn.scenario.file import parse_assignments

    try:
        results = api.run(
            scenario,
            overrides=parse_assignments(assignments or ()),
            out=out or dated_folder(),
            progress=True,
            redis=redis,
            metrics=metrics,
            linger=linger,
            target=target or (),
            origin=origin,
            purge=purge or (),
            fail_on_stale=fail_on_stale,
            cache_control=cache_control,
        )
    except api.AuditFailed as failure:
        show(failure.results, as_json)
        raise
    show(results, as_json)


def simulate(
    scenario: ScenarioArgument = None,
    assignments: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Theory, and the same traffic in virtual time. Writes files only with --out."""
    from freshcdn import api

    show(api.simulate(scenario_from(scenario, assignments), out=out, progress=True), as_json)


def plan(
    scenario: ScenarioArgument = None,
    assignments: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Theory, and the per-object plan. With --out, plan.csv has every object."""
    from freshcdn import api
    from freshcdn.report.progress import Progress

    with Progress(True).waiting("Planning"):
        results = api.plan(scenario_from(scenario, assignments), out=out)
    if not as_json:
        _print_rules([row for row in results.policies if not row["skipped"]])
    show(results, as_json)


def _print_rules(rows: list["Row"]) -> None:
    from rich.console import Console

    from freshcdn.report.table import figure, new_table, plain

    table = new_table("policy", "object", "requests/s", "updates/s", "edges", "cost")
    table.add_column("rule")
    for row in rows:
        keys = {entry["key"] for rank, entry in enumerate(row["objects"]) if rank in _SHOWN_RANKS}
        for position, rule in enumerate(rule for rule in row["plan"] if rule["key"] in keys):
            rates = figure(rule["request_rate"], 3), figure(rule["update_rate"], 3)
            held = f"{len(rule['edges'])}/{row['edges']}"
            label = plain("" if position else row["label"])
            table.add_row(label, plain(rule["key"][:30]), *rates, held, figure(rule["cost"], 3), _words(rule))
    Console(highlight=False).print("[bold]The plan, for a few objects", table, "", sep="\n")


def _words(rule: "ObjectPlan") -> str:
    from freshcdn.report.table import figure

    if not rule["edges"]:
        return "not held"
    time = rule["hold_time"]
    hold = {"inf": "hold", "learnt": "learn"}[time] if isinstance(time, str) else f"hold {figure(time, 3)} s"
    extras = (
        f"push at age {rule['push_at']}" if rule["push_at"] else None,
        f"notify at age {rule['notify_at']}" if rule["notify_at"] else None,
        f"check every {figure(1 / rule['check_rate'], 3)} s" if rule["check_rate"] else None,
    )
    return ", ".join([hold, *filter(None, extras)])
