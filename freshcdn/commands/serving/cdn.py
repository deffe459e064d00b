"""The long-running commands: `up`, `origin` and `load`."""

import contextlib
import gc
import shlex
import sys
import time
from dataclasses import replace
from pathlib import Path

from freshcdn._loadgen.control import origin_control, split_url
from freshcdn._proxy.admin.guard import link, require_token
from freshcdn.core import wire
from freshcdn.core.errors import InputError
from freshcdn.report.progress import Progress
from freshcdn.report.results import Results, save_results
from freshcdn.report.table import plain
from freshcdn.results.output import claimed_folder, dated_folder
from freshcdn.results.records import Document
from freshcdn.scenario.one_policy import policy_choices, with_policy
from freshcdn.scenario.settings import Scenario
from freshcdn.study.study import Study
from freshcdn.testbed.cluster import Cluster
from freshcdn.testbed.jobs import OriginJob
from freshcdn.testbed.monitor import monitor_links, monitoring
from freshcdn.testbed.origin_process import serve_origin
from freshcdn.testbed.processes.addresses import FREE, admin_beside, listen, parse_address, url_of
from freshcdn.testbed.processes.children import Supervisor
from freshcdn.testbed.processes.locusts import start_locust
from freshcdn.testbed.runner import check_sockets, origin_job
from freshcdn.testbed.steering import Steering


def _lasting_job(scenario: Scenario, label: str | None, redis: str | None, **options: object) -> OriginJob:
    study = Study(with_policy(scenario, label))
    check_sockets(study, redis)
    planned, row = study.only_plan()
    deployment = study.simulate(planned, row, lambda share: None)
    return origin_job(study, row, deployment, redis=redis, lasting=True, **options)


def run_up(
    scenario: Scenario,
    label: str | None,
    load: bool,
    first: str,
    admin: str,
    redis: str | None,
    token: str | None,
    out: Path | None,
) -> list[Results]:
    """Blocks until Ctrl-C, and returns each measurement, oldest first."""
    host, port = parse_address(first)
    with listen(admin) as listener:
        require_token(listener, token)
    progress = Progress(True)
    with claimed_folder(out) as folder:  # one that cannot be written is named before anything is measured
        with progress.waiting("Planning, and warming the caches"):
            job = _lasting_job(scenario, label, redis, token=token, idle_speed=_idle_speed(scenario))
        offered = (*policy_choices(scenario), job.document["policies"][0]["label"])
        job = replace(job, steered=tuple(dict.fromkeys(offered)))
        addresses = [f"{host}:{port and port + edge}" for edge in range(job.deployment.plan.model.edges)]
        with Cluster(job, origin_admin=admin, edge_addresses=addresses) as cluster:
            steering = Steering(scenario, job, cluster)
            try:
                with contextlib.suppress(KeyboardInterrupt):
                    if load:
                        cluster.start_load(scenario.run.workers)
                    elif scenario.trace is None:
                        cluster.control.post("/start")
                    print(_banner(job, cluster), flush=True)
                    steering.run(progress.say)
            finally:
                measurements = _saved(steering.finish(), folder)
    return measurements


def _idle_speed(scenario: Scenario) -> float | None:
    """Between loads the clock keeps real time, so that a person can follow it, unless a speed is set."""
    if scenario.fault or scenario.trace:  # their times are fixed on one clock
        return None
    return scenario.run.speed if "speed" in scenario.run.model_fields_set else 1.0


def _banner(job: OriginJob, cluster: Cluster) -> str:
    control, token, speed = cluster.control.url, job.token, job.deployment.speed
    bearer = f"-H {shlex.quote(f'Authorization: Bearer {token}')} " if token else ""
    publish = shlex.quote(link(f"{control}{wire.OBJECTS}0/publish", token))
    idle = "real time between loads, " * (job.idle_speed not in (None, speed))
    lines = {
        "policy": plain(job.document["policies"][0]["label"]).plain,
        "clock": f"{idle}{speed:g} model seconds a second" + " during one" * bool(idle),
        **{f"edge {index}": url for index, url in enumerate(cluster.urls)},
        "edge admin": link(cluster.edge_admin_url, token),
        "shield": cluster.shield_url,
        "shield admin": cluster.shield_url and link(cluster.shield_admin_url, token),
        "origin": cluster.origin_url,
        "live page": link(f"{control}/", token),
        "metrics": link(f"{control}/metrics", token),
        "fetch": f"curl -i {cluster.urls[0]}{wire.OBJECTS}0",
        "publish": f"curl -X POST {bearer}{publish}",
        "load": "freshcdn load "
        + " ".join(f"--target {url}" for url in cluster.urls)
        + (
            f" --token {shlex.quote(token)} --origin-admin {shlex.quote(link(control, token))}"
            if token
            else ""
        ),
    }
    shown = [f"{name:<11} {text}" for name, text in lines.items() if text]
    return "\n".join(
        [*shown, "Ready. The live page is the console. Ctrl-C stops it, and prints what was measured."]
    )


def _saved(documents: list[Document], folder: Path | None) -> list[Results]:
    """The last goes into the folder, and each earlier one into a folder there."""
    if not documents:
        return []
    with contextlib.ExitStack() as stack:
        home = folder or stack.enter_context(claimed_folder(dated_folder()))
        assert home
        places = [
            stack.enter_context(claimed_folder(home / f"earlier-{n}")) for n in range(1, len(documents))
        ]
        measurements = [Results(*pair) for pair in zip(documents, [*places, home], strict=True)]
        for results in measurements:
            save_results(results)
    return measurements


def run_origin(
    scenario: Scenario,
    label: str | None,
    address: str,
    admin: str | None,
    redis: str | None,
    prefix: str,
    token: str | None,
) -> None:
    if restarts := [fault.kind for fault in scenario.fault if fault.kind.endswith("restart")]:
        raise InputError(f"{restarts[0]} needs `run` or `up`, which own the processes")
    with listen(address) as public, listen(admin or admin_beside(address)) as private:
        require_token(private, token)
        job = _lasting_job(scenario, label, redis, prefix=prefix, token=token)
        if job.deployment.plan.signalled and redis is None:
            raise InputError("this policy pushes or broadcasts: give origin and edges the same --redis URL")

        def ready() -> None:
            gc.freeze()
            print(
                f"Origin on {url_of(public)}, admin on {link(url_of(private), token)}",
                file=sys.stderr,
                flush=True,
            )

        serve_origin(job, public, private, ready)


def run_load(
    urls: list[str], admin: str | None, workers: int, metrics: str | None, token: str | None, out: Path | None
) -> Results:
    for url in urls:
        split_url(url)
    control = origin_control(admin, token, urls[0])
    edges = control.get("/results")["policies"][0]["edges"]
    if len(urls) != edges:
        raise InputError(f"the origin's scenario has {edges} edges, so give --target {edges} times, in order")
    earlier, progress = control.get("/progress")["load"], Progress(True)
    with claimed_folder(out) as folder, listen(metrics or FREE) as listener, Supervisor() as supervisor:
        require_token(listener, token)
        progress.say(monitor_links(listener, token))
        with (
            monitoring(listener, lambda: control.get("/results?of=load"), token),
            progress.step("Loading") as advance,
        ):
            start_locust(supervisor, urls, control.url, workers, token if admin else None)
            while True:
                failure, state = supervisor.failure(), control.get("/progress")
                if state["finished"] and state["load"] != earlier:
                    break
                if failure:
                    raise failure
                advance(0 if state["load"] == earlier else state["share"])
                time.sleep(0.1)
        results = Results(control.get("/results?of=load"), folder)
        save_results(results)
    return results
