import csv
import json
import signal
import socket
import statistics
import subprocess
import sys

import psutil
import pytest

import freshcdn
from freshcdn import InputError, RunError

SMALL = {"catalog": {"objects": 20}, "policy": ["pull", "push"]}
PLUG_IN = """
import os, socket
from freshcdn import Plan, Policy

class Odd(Policy):
    act: str = "plan"
    port: int = 0

    def plan(self, model):
        if self.act == "fail":
            return 1 / 0
        if self.act == "die":
            os._exit(7)
        if self.act == "hang":
            test = socket.create_connection(("127.0.0.1", self.port))
            test.sendall(b"%d" % os.getpid())
            test.recv(1)
        return Plan(hold_time=5)
"""


@pytest.fixture
def odd(tmp_path):
    (tmp_path / "odd.py").write_text(PLUG_IN)
    (tmp_path / "odd.toml").write_text('[[policy]]\nname = "odd.py:Odd"\nlabel = "odd"\n')
    return tmp_path / "odd.toml"


def command(*arguments):
    return [sys.executable, "-P", "-m", "freshcdn", *map(str, arguments)]


def read_csv(folder):
    with (folder / "sweep.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_each_point_is_what_simulate_gives(tmp_path):
    vary = {"catalog.zipf": [0.5, 1.5], "costs.age": [0.1, 0.3]}
    found = freshcdn.sweep(SMALL, vary=vary, workers=2, out=tmp_path)
    written = read_csv(tmp_path)
    assert len(written) == 4 * 2 * 2
    for row, line in zip(found.rows, written, strict=True):
        alone = freshcdn.simulate(SMALL, overrides={key: row[key] for key in vary})
        assert row["cost"] == float(line["cost"]) == alone[row["label"]][row["answer"]]["cost"]
    panel = found.plot().axes[1]
    drawn = [
        row
        for row in found.rows
        if (row["costs.age"], row["label"], row["answer"]) == (0.3, "pull", "theory")
    ]
    assert panel.get_title() == "costs.age = 0.3"
    assert panel.lines[0].get_xydata().tolist() == [[row["catalog.zipf"], row["cost"]] for row in drawn]
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_point_where_nothing_can_run_says_why_and_the_rest_go_on():
    found = freshcdn.sweep({"policy": "push"}, vary={"link.success": [0.5, 1]}, theory_only=True, workers=1)
    lossy, ideal = found.rows
    assert (lossy["kind"], lossy["cost"]) == ("skipped", None)
    assert ideal["cost"] == pytest.approx(2.0216533)
    assert "push: not run: on a lossy link" in repr(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"catalog.zipff": [1]}}, "nearest is 'zipf'"),
        ({"vary": {"catalog.zipf": [1, -1]}}, "catalog.zipf = -1"),
        ({"vary": {"policy.pull.broadcast": [True, "maybe"]}}, "true or false"),
        ({"vary": {"seed": [1]}, "metric": "hit"}, "hit_ratio"),
        ({"vary": {"seed": [1]}, "workers": 0}, "workers"),
        ({"vary": {"seed": [1]}, "sockets": True, "theory_only": True}, "both"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        freshcdn.sweep(SMALL, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_labels_stay_text(tmp_path):
    labels = ["=1+1", "_$\\bad{$", "[red]中\x1b"]
    scenario = {"policy": [{"name": "pull", "label": label} for label in labels]}
    found = freshcdn.sweep(scenario, vary={"catalog.update_zipf": [-1]}, theory_only=True, out=tmp_path)
    assert [(line["catalog.update_zipf"], line["label"]) for line in read_csv(tmp_path)] == [
        ("-1", label) for label in ("'=1+1", *labels[1:])
    ]
    assert [text.get_text() for text in found.plot().legends[0].texts][:2] == labels[:2]
    assert "[red]中\\x1b" in repr(found)


def test_a_plug_ins_error_in_a_worker_names_the_point_and_the_line(odd):
    with pytest.raises(InputError, match=r"at policy\.odd\.act=fail: .*odd\.py line 11: ZeroDivisionError"):
        freshcdn.sweep(odd, vary={"policy.odd.act": ["plan", "fail"]}, theory_only=True, workers=2)


def test_a_worker_that_dies_fails_the_sweep(odd):
    with pytest.raises(RunError, match="sweep worker 2 exited with status 7"):
        freshcdn.sweep(odd, vary={"policy.odd.act": ["plan", "die"]}, theory_only=True, workers=2)


def test_a_script_needs_no_main_guard_and_its_folder_shadows_nothing(tmp_path):
    (tmp_path / "numpy.py").write_text("raise SystemExit('imported from the working directory')")
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "script.py").write_text(
        "import asyncio, freshcdn\n"
        "async def cell():\n"
        "    return freshcdn.sweep({}, vary={'seed': [1, 2]}, theory_only=True, workers=2)\n"
        "print(len(asyncio.run(cell()).rows))\n"
    )
    done = subprocess.run([sys.executable, "bin/script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("8\n", "")


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_workers_end_with_the_parent(odd, tmp_path, ending):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        arguments = [
            "--vary",
            "policy.odd.act=plan,hang,hang",
            "--set",
            f"policy.odd.port={listener.getsockname()[1]}",
        ]
        parent = subprocess.Popen(
            command("sweep", odd, *arguments, "--theory-only", "--workers", 2, "--out", tmp_path)
        )
        try:
            # The second worker to hang has already answered the first point.
            with listener.accept()[0] as one, listener.accept()[0] as other:
                workers = [psutil.Process(int(hung.recv(20))) for hung in (one, other)]
                assert {worker.ppid() for worker in workers} == {parent.pid}
                parent.send_signal(ending)
                for hung in (one, other):
                    hung.settimeout(60)
                    assert hung.recv(1) == b""
            assert parent.wait(60) != 0
        finally:
            parent.kill()
    if ending == signal.SIGINT:
        assert [line["policy.odd.act"] for line in read_csv(tmp_path)] == ["plan"]
        assert json.loads((tmp_path / "sweep.json").read_text())["complete"] is False


@pytest.mark.alone
def test_the_command_adds_measured_points(tmp_path):
    settings = ["policy=['pull']", "catalog.objects=20", "catalog.request_rate=1", "run.duration=100"]
    arguments = [part for setting in settings for part in ("--set", setting)]
    done = subprocess.run(
        command(
            "sweep",
            "push-pull",
            "--vary",
            "catalog.zipf=1",
            *arguments,
            "--sockets",
            "--json",
            "--out",
            tmp_path,
        ),
        capture_output=True,
        text=True,
    )
    rows = json.loads(done.stdout)["rows"]
    assert [row["answer"] for row in rows] == ["theory", "simulated", "measured"]
    assert done.returncode == (0 if rows[2]["valid"] else 1)
    # A hundred requests: one that falls on the other side of an expiry moves the ratio by 0.01.
    assert rows[2]["hit_ratio"] == pytest.approx(rows[1]["hit_ratio"], abs=0.05)
    assert "Measuring point 1 of 1" in done.stderr


def test_seeds_give_means_with_an_interval_and_keep_each_run(tmp_path):
    vary = {"catalog.zipf": [0.8, 1.2]}
    found = freshcdn.sweep({**SMALL, "seed": 7}, vary=vary, seeds=4, workers=1, out=tmp_path)
    runs = [
        freshcdn.simulate(SMALL, overrides={"seed": seed, "catalog.zipf": 1.2})["push"]["simulated"]["cost"]
        for seed in (7, 8, 9, 10)
    ]
    *_, theory, mean = found.rows
    assert len(found.rows) == 8 and [row["cost"] for row in found.by_seed[19::4]] == runs
    assert mean["cost"] == pytest.approx(statistics.mean(runs)) and theory["cost_low"] is None
    assert mean["cost_high"] - mean["cost"] == pytest.approx(3.1824463 * statistics.stdev(runs) / 2)
    assert "the mean of 4 seeds" in repr(found) and "±" in repr(found)
    with (tmp_path / "sweep-by-seed.csv").open() as file:
        assert [float(row["cost"]) for row in csv.DictReader(file) if row["seed"] == "9"][-1] == runs[2]
    assert json.loads((tmp_path / "sweep.json").read_text())["seeds"] == 4


@pytest.mark.parametrize(("seeds", "key"), [(0, "costs.age"), (9000, "costs.age"), (2, "seed")])
def test_seeds_that_cannot_be_repeated_are_refused(seeds, key):
    with pytest.raises(InputError, match="seed"):
        freshcdn.sweep(SMALL, vary={key: [1, 2]}, seeds=seeds)
