"""One Locust worker against FastHttpUser, the whole stack at 3,000 requests a second, and its scaling."""

import contextlib
import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from subprocess import DEVNULL
from typing import Any

import psutil

import freshcdn
from freshcdn.study.study import Study
from freshcdn.testbed.cluster import Cluster
from freshcdn.testbed.runner import origin_job

SECONDS = 10

_PEER = """
from locust import FastHttpUser, task

class Reader(FastHttpUser):
    @task
    def read(self):
        self.client.get("/objects/0")
"""


def all_hits(rate: float) -> dict[str, Any]:
    return {
        "catalog": {"request_rate": rate, "update_rate": 0.01},
        "run": {"speed": 1, "duration": SECONDS},
        "policy": [{"name": "fixed-ttl", "seconds": 1e9}],
    }


def fast_http_user_rate() -> float:
    """Closed-loop, with no wait, on the same edge: its best of several user counts."""
    study = Study(freshcdn.load_scenario(all_hits(1000)))
    ((planned, row),) = study.plans()
    rates = []
    with (
        Cluster(origin_job(study, row, study.deployment(planned))) as cluster,
        tempfile.TemporaryDirectory() as folder,
    ):
        Path(folder, "locustfile.py").write_text(_PEER)
        for users in ("4", "16", "64"):
            command = [sys.executable, "-m", "locust", "--headless", "-u", users, "-r", users, "-t", "6s"]
            command += ["--host", cluster.urls[0], "--csv", "peer"]
            subprocess.run(command, cwd=folder, capture_output=True, check=True)
            with Path(folder, "peer_stats.csv").open() as file:
                rates.append(float(next(csv.DictReader(file))["Requests/s"]))
    return max(rates)


def describe(row: dict[str, Any]) -> str:
    measured = row["measured"]
    return (
        f"achieved {measured['achieved_rate']:,.0f}/s, {'valid' if measured['valid'] else 'NOT VALID'}, "
        f"{measured['errors']} errors, {measured['hit_ratio']:.1%} hits, "
        f"cost {measured['cost'] / row['simulated']['cost'] - 1:+.2%} against simulated, "
        f"latency p50 {measured['latency_ms']['p50']:.1f} ms, p99 {measured['latency_ms']['p99']:.1f} ms, "
        f"lag p99 {measured['lag_ms']['p99']:.1f} ms"
    )


def footprint(objects: int, duration: float) -> tuple[float, float]:
    """Wall seconds, and the peak MiB of all the processes together, for a run at 500 requests a second."""
    settings = f"catalog.objects={objects}", f"run.duration={duration}", 'policy=["push-pull"]'
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "freshcdn", "run", "push-pull", "--out", folder]
        began, peak = time.perf_counter(), 0
        run = psutil.Popen(command + [f"--set={each}" for each in settings], stdout=DEVNULL, stderr=DEVNULL)
        while run.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in [run, *run.children(recursive=True)]))
            time.sleep(0.2)
    if run.returncode:
        raise SystemExit(f"the run with {settings} failed or was not valid")
    return time.perf_counter() - began, peak / 2**20


def scaling() -> None:
    seconds, memory = footprint(100_000, 1000)
    for what, larger in (("objects", (1_000_000, 1000)), ("duration", (100_000, 10_000))):
        more_seconds, more_memory = footprint(*larger)
        print(
            f"10 × the {what}: {seconds:.0f} s to {more_seconds:.0f} s ({more_seconds / seconds:.1f} ×), "
            f"{memory:.0f} MiB to {more_memory:.0f} MiB ({more_memory / memory:.2f} ×)"
        )


def rates() -> None:
    peer = fast_http_user_rate()
    print(f"FastHttpUser, closed-loop: {peer:,.0f}/s", flush=True)
    for ratio in (4, 5, 6):
        print(
            f"One worker, open-loop at {ratio} ×:", describe(freshcdn.run(all_hits(ratio * peer)).policies[0])
        )
    stack = {
        "catalog": {"request_rate": 30, "update_rate": 0.01},
        "run": {"duration": 3000},
        "policy": ["pull"],
    }
    print("The whole stack at 3,000/s:", describe(freshcdn.run(stack).policies[0]))


if __name__ == "__main__":
    rates()
    scaling()
