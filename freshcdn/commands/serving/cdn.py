"""The long-running commands: `up`, `origin` and `load`."""

import contextlib
import gc
import sys
import time
from pathlib import Path

from freshcdn._loadgen.control import origin_control, split_url
from freshcdn._proxy.admin.guard import require_token
from freshcdn.core import wire
from freshcdn.core.errors import InputError
from freshcdn.report.progress import Progress
from freshcdn.report.results import Results, save_results
from freshcdn.report.table import plain
from freshcdn.results.output import claimed_folder
from freshcdn.scenario.settings import Scenario
from freshcdn.study.study import Study
from freshcdn.testbed.cluster import Cluster
from freshcdn.testbed.jobs import OriginJob
from freshcdn.testbed.monitor import monitoring
from freshcdn.testbed.origin_process import serve_origin
from freshcdn.testbed.processes.addresses import FREE, admin_beside, listen, parse_address, url_of
from freshcdn.testbed.processes.children import Supervisor
from freshcdn.testbed.processes.locusts import start_locust
from freshcdn.testbed.runner import check_sockets, origin_job


def _lasting_job(scenario: Scenario, label: str | None, redis: str | None, **options: object) -> OriginJob:
    study = Study(scenario.only(label))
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
) -> None:
    host, port = parse_address(first)
    with listen(admin) as listener:
        require_token(listener, token)
    job = _lasting_job(scenario, label, redis, token=token)
    addresses = [f"{host}:{port and port + edge}" for edge in range(job.deployment.plan.model.edges)]
    with (
        contextlib.suppress(KeyboardInterrupt),
        Cluster(job, origin_admin=admin, edge_addresses=addresses) as cluster,
    ):
        if load:
            cluster.start_load(scenario.run.workers)
        elif scenario.trace is None:
            cluster.control.post("/start")
        control = cluster.control.url
        lines = {
            "policy": plain(job.document["policies"][0]["label"]).plain,
            **{f"edge {index}": url for index, url in enumerate(cluster.urls)},
            "edge admin": cluster.edge_admin_url,
            "shield": cluster.shield_url,
            "shield admin": cluster.shield_admin_url,
            "origin": cluster.origin_url,
            "live page": f"{control}/",
            "metrics": f"{control}/metrics",
            "fetch": f"curl -i {cluster.urls[0]}{wire.OBJECTS}0",
            "publish": f"curl -X POST {control}{wire.OBJECTS}0/publish",
            "load": "freshcdn load " + " ".join(f"--target {url}" for url in cluster.urls),
        }
        print(
            *(f"{name:<11} {text}" for name, text in lines.items() if text),
            "Ready. Ctrl-C stops it.",
            sep="\n",
            flush=True,
        )
        cluster.watch(for_ever=True)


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
            print(f"Origin on {url_of(public)}, admin on {url_of(private)}", file=sys.stderr, flush=True)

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
        progress.say(f"Live page: {url_of(listener)}/  Metrics: {url_of(listener)}/metrics")
        with (
            monitoring(listener, lambda: control.get("/results"), token),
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
        results = Results(control.get("/results"), folder)
        save_results(results)
    return results
