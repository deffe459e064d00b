"""One run of the command, looked at from several sides."""

import json
import subprocess
from types import SimpleNamespace

import pytest

from tests.commands import FRESHCDN, fetch, read_until, running, samples
from tests.conftest import ROOT, free_port, program
from tests.stalls import watched

pytestmark = pytest.mark.alone

SCENARIO = f"""
[catalog]
objects = 200
update_rate = 0.1
[edges]
shares = [0.6, 0.4]
[run]
duration = 400
[[policy]]
name = "no-cache"
label = 'no "cache"'
[[policy]]
name = "push-pull"
[[policy]]
name = "multicast"
[[policy]]
name = "{ROOT}/examples/policies/backoff.py:Backoff"
label = "plug-in"
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("run"), free_port()
    (folder / "scenario.toml").write_text(SCENARIO)
    for name in ("policies", "proxy", "origin", "loadgen"):
        (folder / f"{name}.py").write_text("raise SystemExit('a file of the user was imported')")
    command = [
        *FRESHCDN,
        "run",
        "scenario.toml",
        "--out",
        "out",
        "--metrics",
        f"127.0.0.1:{port}",
        "--linger",
        2,
    ]
    with running(command, cwd=folder) as process:
        read_until(process, "Measuring multicast")
        midway = fetch(f"http://127.0.0.1:{port}/metrics").text
        read_until(process, "Metrics stay up")
        final = fetch(f"http://127.0.0.1:{port}/metrics").text
        table = process.stdout.read()
        status = process.wait()
    results = json.loads((folder / "out" / "results.json").read_text())
    rows = {row["label"]: row for row in results["policies"] if watched(row["measured"])}
    assert status == 0, table
    return SimpleNamespace(
        folder=folder / "out", results=results, rows=rows, table=table, midway=midway, final=final
    )


def test_the_sockets_are_within_two_percent_of_the_simulation(run):
    # The schedule is the same, so there is no sampling noise: 2% is the product's claim for latency's effect.
    for label, row in run.rows.items():
        measured, simulated = row["measured"], row["simulated"]
        assert measured["cost"] == pytest.approx(simulated["cost"], rel=0.02), label
        assert (measured["requests"], measured["errors"]) == (simulated["requests"], 0)
        assert measured["valid"] and measured["agrees"]
        assert measured["occupancy"] == pytest.approx(simulated["occupancy"], rel=0.02)
        assert set(simulated) <= set(measured)


def test_no_cache_measures_an_age_of_exactly_zero(run):
    measured = run.rows['no "cache"']["measured"]
    assert (measured["total_aov"], measured["hits"], measured["fetches"]) == (0, 0, measured["requests"])


def test_the_table_has_a_row_a_policy_and_a_verdict(run):
    assert all(f"\n{label}  " in run.table for label in run.rows)
    assert "push-pull has the lowest cost on sockets" in run.table
    assert "The sockets agree with the simulation, within" in run.table
    assert 'agrees with theory for no "cache", push-pull and multicast.' in run.table
    assert run.results["complete"]
    assert "push-pull has the lowest cost" in (run.folder / "report.html").read_text()


def test_scraped_totals_equal_the_results(run):
    scraped = samples(run.final)
    for label, row in run.rows.items():
        measured = row["measured"]
        requests = sum(
            value for (_, policy), value in scraped["freshcdn_requests_total"].items() if policy == label
        )
        assert requests == scraped["freshcdn_age_of_version_count"][label,] == measured["requests"]
        assert scraped["freshcdn_age_of_version_sum"][label,] == measured["total_aov"]
        assert scraped["freshcdn_transfers_total"]["fetch", label] == measured["fetches"]
        spent = scraped["freshcdn_fetch_cost_total"][label,] + scraped["freshcdn_age_cost_total"][label,]
        assert spent / 400 == pytest.approx(measured["cost"], rel=1e-9)
    assert (run.folder / "metrics.prom").read_text() == run.final


def test_metrics_are_live_during_the_run(run):
    costs = samples(run.midway)["freshcdn_cost"]
    assert costs["theory", "push-pull"] == run.rows["push-pull"]["theory"]["cost"]
    assert ("measured", "push-pull") in costs
    assert ("measured", "plug-in") not in costs


def test_promtool_accepts_the_metrics(run):
    checked = subprocess.run(
        [program("promtool"), "check", "metrics"], input=run.final, text=True, capture_output=True
    )
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")
