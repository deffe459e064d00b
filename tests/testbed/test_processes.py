import contextlib
import json
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from redis import Redis

import freshcdn
from freshcdn._origin.clock import ModelClock
from freshcdn._origin.updates import PoissonUpdates, UpdateLog
from freshcdn.core.errors import RunError
from freshcdn.core.observations import OBSERVATION
from freshcdn.testbed import runner
from freshcdn.testbed.audit.recorder import Recorder
from freshcdn.testbed.processes import run_redis
from freshcdn.testbed.processes.children import Supervisor
from tests.commands import FRESHCDN, read_until, running
from tests.conftest import RealRedis, eventually, free_port
from tests.stalls import watched


def in_traffic(process):
    """The run's children, once Locust is among them."""

    def children():
        found = psutil.Process(process.pid).children(recursive=True)
        return found if any("locust" in child.cmdline() for child in found) else None

    return eventually(children)


def gone(processes):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return eventually(lambda: not any(map(alive, processes)))


def test_ctrl_c_keeps_finished_policies_and_leaves_no_process(tmp_path):
    with running(
        [*FRESHCDN, "run", "--set=run.duration=50", "--set=run.speed=100", "--out", tmp_path]
    ) as process:
        read_until(process, "Measuring pull")
        children = in_traffic(process)
        process.send_signal(signal.SIGINT)
        output = process.stdout.read()
        assert process.wait() == 1
    assert "Traceback" not in output and "interrupted" in output
    assert not any(child.is_running() for child in children)
    results = json.loads((tmp_path / "results.json").read_text())
    assert [row["label"] for row in results["policies"]] == ["ttl"]
    assert not results["complete"]


def test_a_parent_killed_with_sigkill_leaves_no_orphan(tmp_path):
    with running([*FRESHCDN, "run", "--out", tmp_path]) as process:
        children = in_traffic(process)
        process.kill()
        assert len(children) >= 4 and gone(children)


def test_a_child_that_dies_fails_the_run_by_name(tmp_path):
    with running([*FRESHCDN, "run", "--set", "run.duration=1e5", "--out", tmp_path]) as process:
        children = in_traffic(process)
        next(child for child in children if "-server" in child.name()).kill()
        assert process.stdout.read().endswith("freshcdn: Redis was killed by SIGKILL\n")
        assert process.wait() == 1
    assert gone(children)


@pytest.mark.parametrize(("overrides", "speeds"), [({}, [90, 30, 10]), ({"run.speed": 90}, [90])])
def test_a_late_policy_is_measured_again_more_slowly_within_a_bound(overrides, speeds, monkeypatch, capsys):
    tried = []

    class AlwaysLate(contextlib.nullcontext):
        """In a cluster's place, since no test can make the machine busy on cue."""

        def __init__(self, job):
            super().__init__(self)
            tried.append(job.deployment.speed)
            log = UpdateLog(
                PoissonUpdates(job.workload.model.update_rate, 1), job.deployment.start.first_version
            )
            self.recorder = Recorder(job, log, ModelClock(job.deployment.speed))
            self.results = self.recorder.document

        def start_load(self, workers):
            self.recorder.open_load(0, 100)

        def watch(self, advance):
            self.recorder.observe(np.array([(1, 0.5, 0.5, 0, 0, 1, 0, False, 0)], OBSERVATION))

    monkeypatch.setattr(runner, "Cluster", AlwaysLate)
    scenario = {"policy": ["pull"], "catalog": {"objects": 5}, "run": {"speed": 90, "duration": 100}}
    row = freshcdn.run(scenario, overrides=overrides, progress=True)["pull"]
    assert tried == speeds and row["measured"]["speed"] == speeds[-1] and not row["measured"]["valid"]
    assert capsys.readouterr().err.count("pull ran late, so it is measured again") == len(speeds) - 1
    assert sum("since requests ran late at 90" in note for note in row["notes"]) == (len(speeds) > 1)


def test_a_plugin_that_fails_inside_the_edge_is_named_with_its_line(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import sys, freshcdn\n"
        "class Learns(freshcdn.Learner):\n"
        "    def on_fetch(self, key, now, fetch):\n"
        "        return 1 / ('aiohttp.web' not in sys.modules or 'pytest' in sys.modules)\n"
        "class Mine(freshcdn.Policy):\n"
        "    def learner(self, costs): return Learns()\n"
    )
    with pytest.raises(freshcdn.InputError, match=r"the edge failed: .*mine\.py line 4: ZeroDivisionError"):
        freshcdn.run({"policy": [f"{tmp_path}/mine.py:Mine"], "run": {"warm": False}})


@pytest.mark.alone
def test_two_runs_share_a_redis_and_leave_it_as_they_found_it(tmp_path):
    server = RealRedis(tmp_path, "--requirepass", "hunter2")
    server.start()
    url = server.url.replace("//", "//:hunter2@")

    def run(seed):
        overrides = {"seed": seed, "policy": ["push"], "run.duration": 150, "run.speed": 50}
        return freshcdn.run(overrides=overrides, redis=url, out=tmp_path / "out")

    try:
        with Redis.from_url(url) as redis, ThreadPoolExecutor() as pool:
            redis.set("freshcdn:theirs", "kept")
            settings = redis.config_get()
            both = list(pool.map(run, (1, 2)))
            assert (redis.keys(), redis.config_get()) == ([b"freshcdn:theirs"], settings)
    finally:
        server.stop()
    assert len({results.folder for results in both}) == 2
    assert all(watched(results["push"]["measured"])["agrees"] for results in both)
    assert not any("hunter2" in file.read_text() for file in tmp_path.glob("out/**/*.*"))


def test_a_private_redis_never_takes_another_server_on_its_port_for_itself(redis_server, monkeypatch):
    free = free_port()
    monkeypatch.setattr(run_redis, "free_port", iter([redis_server.port, free]).__next__)
    with Supervisor() as supervisor:
        assert run_redis.PrivateRedis(supervisor).url == f"redis://127.0.0.1:{free}"
        with Redis(port=free) as client:
            assert client.ping()
        supervisor.check()
        monkeypatch.setattr(run_redis, "free_port", lambda: redis_server.port)
        with pytest.raises(RunError, match=f"Redis exited.*{redis_server.port}"):
            run_redis.PrivateRedis(supervisor)
