"""`freshcdn.sweep`."""

from collections.abc import Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

from freshcdn.core.errors import InputError, unknown
from freshcdn.report.progress import Progress
from freshcdn.results.output import claimed_folder
from freshcdn.results.records import Row
from freshcdn.scenario.file import Source, load_scenario
from freshcdn.scenario.plugins import make_policy
from freshcdn.study.study import Study
from freshcdn.sweeps.outcome import Sweep
from freshcdn.sweeps.point import Point
from freshcdn.sweeps.pool import Pool, worker_count
from freshcdn.sweeps.rows import METRICS, value_text
from freshcdn.sweeps.seeds import check_seeds
from freshcdn.sweeps.values import checked_axes


def sweep(
    scenario: Source = None,
    *,
    vary: Mapping[str, Iterable[Any]],
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    theory_only: bool = False,
    sockets: bool = False,
    metric: str | None = None,
    workers: int | None = None,
    redis: str | None = None,
    progress: bool = False,
    seeds: int = 1,
) -> Sweep:
    """Theory and simulation at every combination of the values in `vary`, which has one or two dotted keys.

    `sockets` then measures each point, one at a time. With `out`, sweep.csv, sweep.json and a plot of
    `metric` go there; they hold the finished points even if the sweep is interrupted. With `seeds`, each
    point is run on so many seeds, counting from the scenario's, and the rows are their means.
    """
    if theory_only and sockets:
        raise InputError("a sweep cannot be both theory only and on sockets")
    if metric is not None and metric not in METRICS:
        raise InputError(unknown("metric", metric, METRICS))
    axes, cores, shown = checked_axes(vary), worker_count(workers), Progress(progress)
    check_seeds(seeds, axes)
    settings = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    if seeds > 1:
        first = _point(scenario, overrides or {}, settings[0], False).scenario.seed
        settings = [{**setting, "seed": first + number} for setting in settings for number in range(seeds)]
    points = [_point(scenario, overrides or {}, setting, not theory_only) for setting in settings]
    answers: dict[int, list[Row]] = {}
    complete = False
    with claimed_folder(out) as folder:
        try:
            with Pool(cores) as pool, shown.step(f"Sweeping {len(points):,} points") as advance:
                for position, rows in pool.answers(points):
                    answers[position] = rows
                    advance(len(answers) / len(points))
            for position, point in enumerate(points if sockets else ()):
                shown.say(f"Measuring point {position + 1} of {len(points)}: {point.name}")
                if not all(row["skipped"] for row in answers[position]):
                    from freshcdn.testbed.runner import run_study  # aiohttp and Redis are slow to load

                    measured = run_study(Study(point.scenario), shown, redis)
                    for row in answers[position]:
                        row["measured"] = measured[row["label"]]["measured"]
            complete = True
        finally:
            finished = [(settings[position], answers[position]) for position in sorted(answers)]
            outcome = Sweep(points[0].scenario, axes, finished, metric, complete, folder, seeds)
            if folder and finished:
                outcome.save(folder)
                if not complete:
                    shown.say(f"The {len(finished):,} points that finished are in {folder}")
    return outcome


def _point(source: Source, overrides: Mapping[str, Any], setting: dict[str, Any], simulate: bool) -> Point:
    """Checked here, so that a bad last value does not wait for all the work before it."""
    scenario = load_scenario(source, {**overrides, **setting})
    for choice in scenario.policy:
        make_policy(choice)
    return Point(
        ", ".join(f"{key}={value_text(value)}" for key, value in setting.items()), scenario, simulate
    )
