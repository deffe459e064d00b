import csv
import json
import socket
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import freshcdn as api
from freshcdn.cli import app
from tests.commands import freshcdn
from tests.conftest import free_port


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("plan --set catalog.zipff=1", ["zipff", "zipf'"]),
        ("plan --set policy.ttl.name=pul", ["'pul'", "'pull'"]),
        ("plan --set policy.ttl.topp=3", ["topp", "'top'"]),
        ("plan --set link.success=1.5", ["link.success"]),
        ("plan --set costs.age=nan", ["costs.age"]),
        ("plan --set catalog.objects=20000000", ["catalog.objects × edges.count"]),
        ("plan check --set link.success=0.5", ["check cannot run", "lossy"]),
        ("plan push-pul", ["'push-pull'"]),
        ("simulate --set run.duration=1e12", ["run.duration", "limit"]),
        ("run --set run.speed=1e7", ["run.speed", "limit"]),
        ("run --target http://127.0.0.1:1", ["--origin"]),
        ("run --metrics nonsense", ["HOST:PORT"]),
        ("run faults --set run.duration=500", ["redis-restart", "after"]),
        ("up --policy psh", ["'push'"]),
        ("origin --policy push --listen 127.0.0.1:0", ["--redis"]),
        ("edge --upstream http://127.0.0.1:1 --policy pull", ["fixed-ttl, heuristic, adaptive"]),
        ("capacity --start 0", ["--start"]),
    ],
)
def test_bad_input_is_named_and_leaves_no_files(arguments, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    error = CliRunner().invoke(app, arguments.split()).exception
    assert isinstance(error, api.InputError)
    assert all(word in str(error) for word in words), error
    assert not list(tmp_path.glob("results/*"))


def test_a_busy_port_exits_2_by_name_with_no_traceback(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        done = freshcdn("run", "--metrics", f"127.0.0.1:{port}", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (2, f"freshcdn: port {port} on 127.0.0.1 is already in use\n")


def test_an_unreachable_redis_is_named_without_its_password():
    port = free_port()
    with pytest.raises(api.InputError, match=f"Redis at 127.0.0.1:{port}") as raised:
        api.run(redis=f"redis://:hunter2@127.0.0.1:{port}")
    assert "hunter2" not in str(raised.value)


def test_json_is_alone_on_stdout_and_an_earlier_run_is_never_overwritten(tmp_path):
    done = freshcdn("simulate", "check", "--json", "--out", tmp_path)
    first = (tmp_path / "results.json").read_text()
    assert done.stdout == first
    again = api.simulate(tmp_path / "results.json", out=tmp_path)
    assert again.folder == tmp_path / "run-2"
    assert (tmp_path / "results.json").read_text() == first
    assert again.policies == json.loads(first)["policies"] == api.load_results(again.folder).policies


def test_a_refused_run_leaves_its_folder_for_the_next(tmp_path):
    with pytest.raises(api.InputError):
        api.plan("check", overrides={"link.success": 0.5}, out=tmp_path / "out")
    assert api.plan("check", out=tmp_path / "out").folder == tmp_path / "out"


def test_results_of_a_later_format_are_refused(tmp_path):
    (tmp_path / "results.json").write_text('{"format": 2, "policies": []}')
    with pytest.raises(api.InputError, match="format 2"):
        api.load_results(tmp_path)


def test_the_exported_plan_reads_back_as_a_rates_file(tmp_path):
    scenario = {"catalog": {"objects": 300}, "policy": [{"name": "push-pull", "label": "=1+1"}]}
    planned = api.plan(scenario, out=tmp_path).policies[0]
    with (tmp_path / "plan.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (len(rows), rows[0]["policy"]) == (300, "'=1+1")
    assert sum(float(row["cost"]) for row in rows) == pytest.approx(planned["theory"]["cost"])
    again = api.plan(scenario, overrides={"catalog.rates": tmp_path / "plan.csv"}).policies[0]
    assert again["theory"].pop("stale_seconds") == pytest.approx(planned["theory"].pop("stale_seconds"))
    assert again["theory"] == pytest.approx(planned["theory"])


def test_a_policy_that_cannot_run_says_why_beside_those_that_can():
    text = repr(
        api.plan({"link": {"success": 0.5}, "policy": ["ttl", {"name": "push", "label": "[red]\x1b"}]})
    )
    assert "[red]\\x1b: not run: on a lossy link" in text
    assert "The cost of ttl is" in text


def test_a_bound_cannot_win():
    assert api.plan("push-pull").verdict.startswith("notify has the lowest cost in theory")


def test_policies_are_listed_with_their_parameters():
    listing = {
        policy["name"]: policy for policy in json.loads(CliRunner().invoke(app, "policies --json").stdout)
    }
    assert listing["ttl"]["parameters"]["overflow"]["default"] == 0.01
    assert all(policy["summary"] for policy in listing.values())


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [(["--help"], {"numpy", "pydantic"}), (["plan"], {"polars", "aiohttp", "matplotlib", "redis", "locust"})],
)
def test_quick_commands_skip_heavy_imports(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "freshcdn", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    assert not unwanted & {line.rpartition("|")[2].strip() for line in lines}


def test_a_missing_argument_is_named():
    done = freshcdn("report")
    assert done.returncode == 2 and "DIR" in done.stderr and "Traceback" not in done.stderr
