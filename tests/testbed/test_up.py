"""A CDN kept running, and used by hand."""

import asyncio
import json
import re
import signal
import subprocess
import sys
import time
from threading import current_thread
from urllib.error import HTTPError

import pytest

from freshcdn.report import page
from freshcdn.testbed.monitor import monitor_routes
from tests.commands import FRESHCDN, fetch, freshcdn, read_until, running, samples
from tests.conftest import ROOT, eventually
from tests.stalls import watched
from tests.testbed.lab import up

SCENARIO = """
[catalog]
objects = 20
update_rate = 0.000001
size = 300
[costs]
age = 1e6
[run]
duration = 50
[[policy]]
name = "push"
"""


@pytest.fixture(scope="module")
def cdn(tmp_path_factory):
    path = tmp_path_factory.mktemp("up") / "still.toml"
    path.write_text(SCENARIO)
    with up(path.parent, path) as running_cdn:
        yield running_cdn
        running_cdn.process.terminate()
        running_cdn.process.stdout.read()
        assert running_cdn.process.wait() == 0


def test_the_origin_serves_sized_bodies_with_etags(cdn):
    response = fetch(f"{cdn['origin']}/objects/3")
    assert (len(response.text), response.text.splitlines()[0]) == (300, "object 3 version 1")
    assert response.text.count("\n") == 3 and response.text.endswith("\nobject 3 version 1\n")
    for path, headers, status in [("3", {"If-None-Match": response.headers["ETag"]}, 304), ("20", {}, 404)]:
        with pytest.raises(HTTPError) as raised:
            fetch(f"{cdn['origin']}/objects/{path}", **headers)
        assert raised.value.status == status


def test_a_version_published_by_hand_is_pushed_to_the_edge(cdn):
    before = fetch(f"{cdn['edge 0']}/objects/0")
    assert "; hit" in before.headers["Cache-Status"] and "Age" in before.headers
    assert json.loads(fetch(f"{cdn['live page']}/objects/0/publish", b"").text) == {"object": 0, "version": 2}
    assert eventually(lambda: fetch(f"{cdn['edge 0']}/objects/0").text.startswith("object 0 version 2"))
    assert "; hit" in fetch(f"{cdn['edge 0']}/objects/0").headers["Cache-Status"]
    assert samples(fetch(cdn["metrics"]).text)["freshcdn_transfers_total"]["push", "push"] == 1


def test_load_and_plain_locust_both_send_the_whole_schedule(cdn):
    done = freshcdn("load", "--target", cdn["edge 0"], "--json")
    by_hand = samples(fetch(cdn["metrics"]).text)["freshcdn_requests_at_edge_total"]["push",]
    row = json.loads(done.stdout)["policies"][0]
    requests = row["simulated"]["requests"]
    assert "joined a running origin" in row["notes"][-1]
    assert (done.returncode, row["measured"]["hits"]) == (int(not row["measured"]["valid"]), requests)
    assert row["measured"]["speed"] == 100 and json.loads(cdn.admin("/console/state"))["speed"] == 1
    locust = [
        sys.executable,
        "-m",
        "locust",
        "-f",
        ROOT / "loadgen" / "locustfile.py",
        "--headless",
        "--only-summary",
    ]
    plain = subprocess.run([*locust, "--host", cdn["edge 0"]], capture_output=True, text=True, check=True)
    summary = re.search(r"GET +hit +(\d+) .*\| +([\d.]+) +[\d.]+\n", plain.stdout + plain.stderr)
    assert int(summary[1]) == requests
    # The schedule lasts half a second. Counting the wait for it would give half of this rate, or less.
    assert float(summary[2]) == pytest.approx(requests / 0.5, rel=0.45)
    (entry,) = json.loads(freshcdn("locust", "--headless", "--json", "--host", cdn["edge 0"]).stdout)
    assert entry["total_content_length"] == 300 * requests
    assert (
        samples(fetch(cdn["metrics"]).text)["freshcdn_requests_total"]["hit", "push"]
        == by_hand + 3 * requests
    )


def test_the_first_five_minutes_with_curl_and_a_token(tmp_path):
    still = "--set", "catalog.update_rate=1e-9", "--set", "run.warm=false"
    with up(tmp_path, "check", "--policy", "fixed-ttl", "--token", "s3", *still) as cdn:
        for url in re.findall(r"http://[^\s']+", " ".join(cdn.values())):
            assert fetch(url).status == 200, url
        with pytest.raises(HTTPError, match="401"):
            fetch(cdn["live page"].partition("?")[0])
        for _ in range(2):
            subprocess.run(cdn["publish"] + " --noproxy '*'", shell=True, check=True, capture_output=True)
        time.sleep(1)  # a person's pace, at which 100 model seconds would outlast the copy
        copies = [fetch(f"{cdn['edge 0']}/objects/0").text.splitlines()[0] for _ in range(9)]
        with pytest.raises(HTTPError, match="304"):
            fetch(f"{cdn['edge 0']}/objects/0", **{"If-None-Match": '"0-1"'})
        assert set(copies) == {"object 0 version 1"}
        eventually(lambda: cdn.metric("age_of_version_count") >= 11)
        assert (cdn.metric("age_of_version_count"), cdn.metric("age_of_version_sum")) == (11, 20)
        row = cdn.row()
        assert (row["theory"], row["simulated"], row["measured"]["at_edge"]) == (None, None, 11)
        cdn.process.send_signal(signal.SIGINT)
        said = cdn.process.stdout.read()
        assert cdn.process.wait() == 0
    assert "Taken at the edge" in said and "Not compared with theory: " in said
    (saved,) = tmp_path.glob("results/*/results.json")
    assert json.loads(saved.read_text())["policies"][0]["measured"]["total_aov"] == 20


def test_the_report_is_rendered_away_from_the_loop(monkeypatch):
    threads = []
    monkeypatch.setattr(page, "render_report", lambda *_, **__: threads.append(current_thread()) or "")

    async def open_it():
        route = monitor_routes(lambda: asyncio.sleep(0))[-1]
        await route.handler(None)

    asyncio.run(open_it())
    assert threads != [] and current_thread() not in threads


@pytest.mark.alone
def test_roles_on_skewed_clocks_still_agree_with_the_simulation(tmp_path, redis_server, faketime):
    scenario = tmp_path / "one.toml"
    scenario.write_text(
        "[catalog]\nobjects = 200\nupdate_rate = 0.1\n[run]\nduration = 400\n[[policy]]\nname = 'push-pull'"
    )
    common = ["--redis", redis_server.url, "--listen", "127.0.0.1:0"]

    def url(process):
        return read_until(process, "admin on")[-1].split()[2].rstrip(",")

    with running([*FRESHCDN, "origin", scenario, *common], env=faketime(FAKETIME="+7")) as origin:
        command = [*FRESHCDN, "edge", "--scenario", scenario, "--upstream", url(origin), *common]
        with running(command, env=faketime(FAKETIME="-30")) as edge:
            measured = json.loads(freshcdn("load", "--target", url(edge), "--json").stdout)["policies"][0][
                "measured"
            ]
    assert watched(measured)["valid"] and measured["agrees"]
    # Cristian's method errs by at most half a round trip, which on loopback is far below 20 ms.
    assert measured["clock_offsets_ms"] == pytest.approx({"worker 0": 7000, "edge 0": 37_000}, abs=20)


@pytest.mark.alone
def test_capacity_reports_each_step_and_the_highest_that_held(tmp_path):
    done = freshcdn(
        "capacity", "--policy", "push", "--start", 200, "--stop", 400, "--seconds", 1, "--out", tmp_path
    )
    found = json.loads((tmp_path / "capacity.json").read_text())
    assert [(step["rate"], watched(step)["held"]) for step in found["steps"]] == [(200, True), (400, True)]
    assert all(0 < step["latency_ms"]["p50"] <= step["latency_ms"]["p99"] for step in found["steps"])
    assert "up to --stop: 400 requests a second" in done.stdout
