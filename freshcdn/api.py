"""The commands, as functions. They block, and work where an event loop is running, as in a notebook."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from freshcdn.core.errors import InputError, RunError
from freshcdn.report.progress import Progress
from freshcdn.report.results import Results
from freshcdn.results.output import claimed_folder, replacing
from freshcdn.scenario.file import Source, load_scenario
from freshcdn.study.plan_table import plan_rows, write_plan
from freshcdn.study.study import Study
from freshcdn.verdict.purges import purges_fail


class AuditFailed(RunError):
    def __init__(self, why: str, results: Results) -> None:
        super().__init__(why)
        self.results = results


def plan(
    scenario: Source = None, *, overrides: Mapping[str, Any] | None = None, out: str | Path | None = None
) -> Results:
    """Theory, and under `plan` in each row the rules for the most requested objects.

    `scenario` is a path, a bundled name, a dict or a Scenario; `overrides` has dotted keys. With `out`,
    `plan.csv` there covers every object.
    """
    with claimed_folder(out) as folder:
        study = Study(load_scenario(scenario, overrides), folder)
        with replacing(folder / "plan.csv") if folder else nullcontext() as file:
            for planned, row in study.plans():
                row["plan"] = list(plan_rows(planned, study.workload, study.listed.tolist()))
                if file:
                    write_plan(file, planned, study.workload)
            study.require_a_plan()
        return study.save(complete=True)


def simulate(
    scenario: Source = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> Results:
    """Theory, and the seeded schedule in virtual time."""
    with claimed_folder(out) as folder:
        shown = Progress(progress)
        with shown.waiting("Reading the scenario"):
            study = Study(load_scenario(scenario, overrides), folder)
        study.workload.check_size()  # before any plan takes memory
        for planned, row in shown.each("Planning", study.plans()):
            with shown.step(f"Simulating {row['label']}") as advance:
                study.simulate(planned, row, advance)
            study.save(complete=False, report=False)
        study.require_a_plan()
        with shown.waiting("Writing the results"):
            return study.save(complete=True)


def run(
    scenario: Source = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    progress: bool = False,
    redis: str | None = None,
    metrics: str | None = None,
    linger: float = 0.0,
    target: str | Sequence[str] = (),
    origin: str | None = None,
    purge: str | Sequence[str] = (),
    fail_on_stale: bool = False,
    cache_control: str | None = None,
) -> Results:
    """Theory, simulation, and the same schedule over real sockets.

    `redis` is a server to use in place of a private one. `metrics` is the HOST:PORT of /metrics and the
    live page, which stay up `linger` seconds after the end. With `target`, the URL of a cache that points
    at the HOST:PORT in `origin`, that cache is measured and our policies are only simulated. The
    origin then sends `cache_control` with each object, and each 'METHOD URL' in `purge` after each update.
    With `fail_on_stale`, a response that a purge should have prevented raises RunError, as does a purge
    that failed. The error has the results as `results`.

    A policy whose requests ran late is measured again more slowly, unless `overrides` sets `run.speed`.
    """
    from freshcdn.testbed.runner import run_study, sets_speed

    targets = [target] if isinstance(target, str) else list(target)
    purges = [purge] if isinstance(purge, str) else list(purge)
    if fail_on_stale and not purges:
        raise InputError("--fail-on-stale judges the audit of purges, so it needs --purge")
    with claimed_folder(out) as folder:
        shown = Progress(progress)
        with shown.waiting("Reading the scenario"):
            study = Study(load_scenario(scenario, overrides), folder)
        pinned = sets_speed(overrides or {})
        results = run_study(
            study, shown, redis, metrics, linger, targets, origin, purges, cache_control, may_slow=not pinned
        )
    if fail_on_stale and (measured := results.policies[-1]["measured"]) and (why := purges_fail(measured)):
        raise AuditFailed(why, results)
    return results
