"""Real nginx and Varnish, configured by the shipped examples."""

import contextlib
import os
import tempfile
from pathlib import Path

import pytest

import freshcdn
from tests.commands import running
from tests.conftest import ROOT, eventually, free_port, listening, program
from tests.stalls import watched

EXAMPLES = ROOT / "examples" / "caches"
IN_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
"""nginx writes a file for each miss, and answers nobody while a busy disk keeps it waiting."""


@contextlib.contextmanager
def cache(name):
    origin, port = free_port(), free_port()
    with tempfile.TemporaryDirectory(dir=IN_MEMORY if name == "nginx" else None) as scratch:
        folder = Path(scratch)
        folder.chmod(0o755)  # nginx's workers drop root
        file = folder / ("nginx.conf" if name == "nginx" else "varnish.vcl")
        file.write_text(
            (EXAMPLES / file.name).read_text().replace("8080", str(port)).replace("8000", str(origin))
        )
        options = ["-p", folder, "-e", "stderr", "-c", file]
        if name == "varnishd":
            options = ["-F", "-n", folder / "work", "-j", "none", "-a", f"127.0.0.1:{port}", "-f", file]
        with running([program(name), *options]):
            eventually(lambda: listening(port))
            yield {"target": f"http://127.0.0.1:{port}", "origin": f"127.0.0.1:{origin}"}


def theory(seconds, overrides):
    overrides = overrides | {"policy.fixed-ttl.seconds": seconds}
    return freshcdn.plan(EXAMPLES / "scenario.toml", overrides=overrides)["fixed-ttl"]["theory"]


# nginx's copies last from 2 to 3 wall seconds, by where in the second they were stored.
@pytest.mark.alone
@pytest.mark.parametrize(("name", "shortest", "longest"), [("nginx", 200, 300), ("varnishd", 200, 200)])
def test_a_real_cache_agrees_with_fixed_ttl_theory(name, shortest, longest):
    overrides = {
        "catalog.objects": 1500,
        "catalog.zipf": 0.5,
        "catalog.request_rate": 7.5,
        "catalog.update_rate": 0.05,
    }
    with cache(name) as addresses:
        results = freshcdn.run(
            EXAMPLES / "scenario.toml", overrides=overrides | {"run.duration": 1000}, **addresses
        )
    measured = watched(results["target"]["measured"])
    assert (measured["valid"], measured["errors"]) == (True, 0), results
    low, high = theory(shortest, overrides), theory(longest, overrides)
    # Over 7,500 requests the standard error is 1.5% for transfers and 2.5% for age; we allow four of each.
    assert high["transfer_cost"] * 0.94 < measured["transfer_cost"] < low["transfer_cost"] * 1.06
    assert low["age_cost"] * 0.9 < measured["age_cost"] < high["age_cost"] * 1.1
    assert "The best policy here, pull, costs" in results.verdict


def test_entries_from_an_earlier_run_are_never_hit():
    scenario = {"catalog": {"objects": 5}, "run": {"duration": 20, "warm": False}, "policy": ["pull"]}
    with cache("varnishd") as addresses:
        runs = [freshcdn.run(scenario, **addresses)["target"]["measured"] for _ in range(2)]
    assert [measured["fetches"] for measured in runs] == [5, 5]


def test_a_target_that_is_not_there_is_named():
    target = f"http://127.0.0.1:{free_port()}"
    with pytest.raises(freshcdn.InputError, match=f"cannot reach the target at {target}"):
        freshcdn.run({"policy": ["pull"]}, target=target, origin="127.0.0.1:0")
