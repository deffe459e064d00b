"""Locust against a running CDN: our user class, the STOP button, and workers that leave or pause."""

import contextlib
import json
import signal
import subprocess
import time
from urllib.error import HTTPError
from urllib.parse import urlencode

import pytest

from tests.commands import FRESHCDN, fetch, running
from tests.conftest import ROOT, eventually, free_port, listening, program
from tests.testbed.lab import LOCUST, together, up

SLOW = (
    "--policy",
    "fixed-ttl",
    "--set",
    "edges.count=1",
    "--set",
    "run.speed=20",
    "--set",
    "run.duration=5000",
)
QUIET = {"stdout": subprocess.DEVNULL}


def statistics(web):
    return json.loads(fetch(f"http://127.0.0.1:{web}/stats/requests").text)


def figures(web):
    (tab,) = statistics(web)["extended_stats"]
    return {row["figure"]: row for row in tab["data"]}


def wait_for_requests(cdn, count):
    return eventually(lambda: cdn.measured()["requests"] >= count, pause=0.2)


def stop_button(folder):
    web = free_port()
    locust = [*FRESHCDN, "locust", "--autostart", "--web-port", web]
    with up(folder, *SLOW) as cdn, running([*locust, "--host", cdn["edge 0"]], **QUIET):
        wait_for_requests(cdn, 100)
        with pytest.raises(HTTPError, match="405"):
            fetch(f"http://127.0.0.1:{web}/stop", **{"Sec-Fetch-Site": "cross-site"})
        fetch(f"http://127.0.0.1:{web}/stop", b"")
        stopped, clock = cdn.row(), cdn.metric("model_seconds_total")
        eventually(lambda: cdn.metric("model_seconds_total") > clock + 20, pause=0.2)
        return stopped, cdn.row(), cdn.admin("/metrics"), figures(web)


def two_workers(folder):
    """One is paused for longer than Locust's own patience, and then it leaves."""
    bus, seen = free_port(), {}
    master = "--master", "--master-bind-port", bus, "--expect-workers", 2, "--headless"
    with up(folder, *SLOW) as cdn, contextlib.ExitStack() as stack:
        _, _, worker = (
            stack.enter_context(running([*FRESHCDN, "locust", *role], **QUIET))
            for role in [(*master, "--host", cdn["edge 0"]), *[("--worker", "--master-port", bus)] * 2]
        )
        wait_for_requests(cdn, 50)
        worker.send_signal(signal.SIGSTOP)
        time.sleep(5)
        seen["paused"] = cdn.measured(), cdn.metric("valid")
        worker.send_signal(signal.SIGCONT)
        seen["back"] = eventually(lambda: (now := cdn.measured())["late"] and now, pause=0.2)
        worker.terminate()
        seen["left"] = eventually(lambda: "left" in (now := cdn.measured())["problems"][0] and now, pause=0.2)
        wait_for_requests(cdn, seen["left"]["requests"] + 50)
    return seen


@pytest.fixture(scope="module")
def stories(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stories")
    return together(lambda: stop_button(folder), lambda: two_workers(folder))


def test_the_idle_time_after_stop_is_not_scored(stories):
    stopped, later, metrics, tab = stories[0].result()
    cost = stopped["measured"]["cost"]
    assert later["measured"]["cost"] == cost > 0 and "The load was stopped" in later["notes"][-1]
    assert f'freshcdn_cost{{answer="measured",policy="fixed-ttl"}} {cost}' in metrics
    assert tab["Cost per model second"]["measured"] == f"{cost:.4g}"


def test_a_paused_worker_is_named_and_then_carries_on(stories):
    (paused, gauge), back = stories[1].result()["paused"], stories[1].result()["back"]
    assert (paused["valid"], gauge) == (False, 0) and "went silent" in paused["problems"][0]
    assert "the generator sent" in " ".join(back["problems"])


def test_a_worker_that_leaves_makes_the_result_not_valid_and_the_other_goes_on(stories):
    left = stories[1].result()["left"]
    assert not left["valid"] and "of 2 left early" in left["problems"][0]


SHAPED = """
from locust import LoadTestShape
from freshcdn.locust import ZipfUser

class Reader(ZipfUser):
    pass

class Ramp(LoadTestShape):
    def tick(self):
        return 200, 400
"""
SCENARIO = """
[catalog]
objects = 30
update_rate = 0.2
[edges]
shares = [0.7, 0.3]
[run]
speed = 50
[[policy]]
name = "push-pull"
"""


def scraped(folder, locustfile, workers):
    """What a real Prometheus has once there is an interval, with Locust's own view of the same moment."""
    folder.mkdir()
    (folder / "cdn.toml").write_text(SCENARIO)
    port, web, bus = free_port(), free_port(), free_port()
    with up(folder, "cdn.toml") as cdn, contextlib.ExitStack() as stack:
        job = {"job_name": "cdn", "static_configs": [{"targets": [cdn["live page"].removeprefix("http://")]}]}
        settings = {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}
        (folder / "prometheus.yml").write_text(json.dumps(settings))
        locust = [*LOCUST, "-f", locustfile]
        lead = [*locust, "--autostart", "--web-host", "127.0.0.1", "--web-port", web]
        lead += ["--host", f"{cdn['edge 0']},{cdn['edge 1']}"]
        master = "--master", "--master-bind-host", "127.0.0.1", "--master-bind-port", bus
        lead += [*master, "--expect-workers", workers] if workers else ["-u", 200, "-r", 400]
        prometheus = [program("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
        prometheus += [f"--web.listen-address=127.0.0.1:{port}"]
        for command in (prometheus, lead, *[[*locust, "--worker", "--master-port", bus]] * workers):
            stack.enter_context(running(command, cwd=folder, **QUIET))

        def ask():
            query = urlencode({"query": '{__name__=~"freshcdn_(cost|mean_age|valid|requests_at_edge).*"}'})
            found = json.loads(fetch(f"http://127.0.0.1:{port}/api/v1/query?{query}").text)["data"]["result"]
            values = {
                (each["metric"]["__name__"].removeprefix("freshcdn_"), each["metric"].get("answer")): value
                for each in found
                for value in [float(each["value"][1])]
            }
            return (
                ("cost_margin", None) in values and values["requests_at_edge_total", None] > 3000 and values
            )

        eventually(lambda: listening(port))
        wait_for_requests(cdn, 3000)
        assert cdn.row()["theory"], cdn.row()["notes"]
        return eventually(ask, pause=0.3), statistics(web), figures(web), cdn.row()


@pytest.mark.alone
def test_the_user_class_agrees_with_theory_for_its_rate_in_prometheus(tmp_path):
    (tmp_path / "shaped.py").write_text(SHAPED)
    plain, distributed = (
        story.result()
        for story in together(
            lambda: scraped(tmp_path / "plain", ROOT / "examples" / "locust" / "locustfile.py", 0),
            lambda: scraped(tmp_path / "distributed", tmp_path / "shaped.py", 2),
        )
    )
    for values, locust, tab, row in (plain, distributed):
        for figure in ("cost", "mean_age"):
            # No seed fixes Locust's timing, so twice the 95% margin: chance passes that once in 2,000.
            margin = 2 * values[f"{figure}_margin", None]
            assert values[figure, "measured"] == pytest.approx(values[figure, "theory"], abs=margin), figure
        assert values["valid", None] == 1 and values["cost_margin", None] < 0.15 * values["cost", "theory"]
        assert (locust["user_count"], locust["fail_ratio"]) == (200, 0)
        assert {"/objects/N hit", "/objects/N miss"} <= {entry["name"] for entry in locust["stats"]}
        assert "±" in tab["Mean age, in versions"]["measured"] and tab["Hit ratio"]["theory"].endswith("%")
        assert row["simulated"] is None and "Taken at the edge" in row["notes"][-1]
    assert "reload" in {entry["name"] for entry in plain[1]["stats"]} and len(distributed[1]["workers"]) == 2
