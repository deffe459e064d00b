"""`sweep` and `figures`: many scenarios at once."""

import sys
from typing import Annotated

import typer

from freshcdn.commands.options import JsonOption, OutOption, RedisOption, ScenarioArgument, SetOption

WorkersOption = Annotated[
    int | None, typer.Option(metavar="N", help="How many processes work at once. Default: one for each core.")
]


def sweep(
    scenario: ScenarioArgument = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="A list, as in catalog.zipf=0.6,0.8,1.0, or FIRST:LAST:COUNT, as in "
            "edges.capacity=1:1000:7:log:whole. Give it once or twice.",
        ),
    ] = None,
    assignments: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    theory_only: Annotated[bool, typer.Option("--theory-only", help="Do not simulate.")] = False,
    sockets: Annotated[
        bool, typer.Option("--sockets", help="Also measure each point on real sockets, one at a time.")
    ] = False,
    metric: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="What to print and plot: cost, transfer_cost, age_cost, mean_aov, hit_ratio, occupancy "
            "or weighted_aoi. The CSV has them all.",
        ),
    ] = None,
    seeds: Annotated[
        int, typer.Option(metavar="N", help="Repeat each point on N seeds, and give means with intervals.")
    ] = 1,
    workers: WorkersOption = None,
    redis: RedisOption = None,
) -> None:
    """Theory and simulation across the values of one or two keys, with a CSV and a plot."""
    from freshcdn.results.output import dated_folder
    from freshcdn.scenario.file import parse_assignments
    from freshcdn.sweeps import run
    from freshcdn.sweeps.values import parse_vary

    found = run.sweep(
        scenario,
        vary=parse_vary(vary or ()),
        overrides=parse_assignments(assignments or ()),
        out=out or dated_folder(),
        theory_only=theory_only,
        sockets=sockets,
        metric=metric,
        workers=workers,
        redis=redis,
        progress=True,
        seeds=seeds,
    )
    sys.stdout.write(found.to_json() if as_json else f"{found}\n")
    print(f"Files are in {found.folder}", file=sys.stderr)
    if not found.valid:
        raise typer.Exit(1)


def figures(
    paper: Annotated[
        str | None,
        typer.Argument(
            metavar="[PAPER]",
            help="wireless-edge, push-pull, load-splitting, single-multi-user or time-varying. Default: all.",
            show_default=False,
        ),
    ] = None,
    out: OutOption = None,
    workers: WorkersOption = None,
) -> None:
    """Redraw the numerical figures of the papers behind the policies."""
    from freshcdn.figures.redraw import redraw
    from freshcdn.report.progress import Progress
    from freshcdn.results.output import dated_folder

    for image in redraw(paper, out or dated_folder(), workers, Progress(True)):
        print(image)
