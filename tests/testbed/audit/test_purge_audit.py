"""`run --target --purge`. The audit compares the order of events, so a busy machine causes no false alarm."""

import contextlib
import json

import pytest

import freshcdn
from tests import commands
from tests.conftest import eventually, free_port, listening
from tests.testbed.toy_cache import ToyCache

PURGE = "PURGE {target}{path}"
# Two wall seconds with about 100 updates. At 50 ms a fetch, one update in four overtakes one.
RACY = {
    "catalog.objects": 10,
    "catalog.zipf": 0,
    "catalog.request_rate": 25,
    "catalog.update_rate": 0.5,
    "link.latency": 0.5,
    "run.speed": 10,
    "run.duration": 20,
    "run.warm": False,
}
# A request sent while the cache pauses precedes the purge's confirmation, and proves nothing. In six wall
# seconds, a pause of two leaves enough evidence of a flaw.
LONGER = {"run.duration": 60}


def audit(target, origin, purge=PURGE, overrides=(), **options):
    scenario, overrides = {"policy": ["no-cache"]}, RACY | dict(overrides)
    return freshcdn.run(scenario, overrides=overrides, target=target, origin=origin, purge=purge, **options)


def test_a_cache_that_drops_one_purge_in_ten_fails_the_command(tmp_path):
    scenario = tmp_path / "scenario.toml"
    scenario.write_text('policy = ["no-cache"]\n')
    overrides = RACY | LONGER | {"link.latency": 0}
    settings = [f"--set={key}={json.dumps(value)}" for key, value in overrides.items()]
    with ToyCache(drops_every=10).running() as cache:
        options = "--target", cache.url, "--origin", cache.origin, "--purge", PURGE, "--fail-on-stale"
        ended = commands.freshcdn("run", scenario, *settings, *options, "--out", tmp_path / "out")
    purges = freshcdn.load_results(tmp_path / "out")["target"]["measured"]["purges"]
    assert (ended.returncode, purges["sent"], purges["failed"]) == (1, len(cache.purges), 0)
    assert purges["stale_after"] >= len(purges["examples"]) == 3
    for example in purges["examples"]:
        assert example["path"] in cache.purges[9::10] and example["version"] < example["new_version"]
        assert example["updated"] <= example["purge_sent"] < example["purge_confirmed"] < example["requested"]
    page = (tmp_path / "out" / "report.html").read_text()
    for shown in (ended.stdout, page):
        assert (
            purges["examples"][0]["path"] in shown and shown.count("the cache confirms the purge (200)") == 3
        )
        assert "The old copy survived the purge" in shown and "stale after a confirmed purge" in shown


def test_a_cache_that_stores_a_fetch_begun_before_the_purge_is_caught():
    with ToyCache(stores_overtaken=True).running() as cache, pytest.raises(freshcdn.RunError) as caught:
        audit(cache.url, cache.origin, overrides=LONGER, fail_on_stale=True)
    results = caught.value.results
    purges = results["target"]["measured"]["purges"]
    assert f"{purges['stale_after']} responses were stale after a confirmed purge" in str(caught.value)
    for example in purges["examples"]:
        assert example["fetch_began"] < example["updated"] and example["fetch_ended"] < example["answered"]
        assert example["fetch_ended"] - example["fetch_began"] > 0.048  # the loop's timers tick in ms
    assert "A fetch was under way when the purge came" in repr(results)


def test_a_sound_cache_is_cleared_and_its_waits_are_the_links():
    purge = [PURGE + "?first", PURGE + "?second"]
    with ToyCache(purge_status=404).running() as cache:
        overrides = {"run.warm": True, "run.warm_up": 5, "run.duration": 15, "costs.wait": 1}
        results = audit(cache.url, cache.origin, purge, overrides, fail_on_stale=True)
    measured = results["target"]["measured"]
    assert 50 < measured["purges"]["sent"] < len(cache.purges) / 2  # the warm-up's are not scored
    assert (measured["purges"]["stale_after"], measured["purges"]["examples"]) == (0, [])
    path = cache.purges[0].partition("?")[0]
    assert cache.purges.index(path + "?first") < cache.purges.index(path + "?second")
    # Each miss makes its own fetch and waits all of it, but for those that straddle the start of scoring.
    assert measured["wait_cost"] * measured["duration"] == pytest.approx(0.5 * measured["fetches"], rel=0.2)
    assert results.verdict.startswith("No response was stale after a confirmed purge")


def test_purges_that_fail_are_named_and_clear_nothing():
    nowhere = f"POST http://127.0.0.1:{free_port()}/purge?key=hunter2&url={{path}}"
    with ToyCache(drops_every=1).running() as cache, pytest.raises(freshcdn.RunError) as caught:
        audit(cache.url, cache.origin, [PURGE, nowhere], {"run.duration": 3}, fail_on_stale=True)
    purges = caught.value.results["target"]["measured"]["purges"]
    assert purges["failed"] == purges["sent"] > 0 == purges["stale_after"]
    assert "/purge got no answer" in str(caught.value) and "hunter2" not in caught.value.results.to_json()


@contextlib.contextmanager
def our_edge(upstream, name, redis, *options):
    port, admin = free_port(), free_port()
    addresses = "--upstream", upstream, "--listen", f"127.0.0.1:{port}", "--admin", f"127.0.0.1:{admin}"
    with commands.running(
        [*commands.FRESHCDN, "edge", *addresses, "--redis", redis, f"--set=name={name}", *options]
    ):
        eventually(lambda: listening(admin) and commands.fetch(f"http://127.0.0.1:{admin}/healthz"))
        yield f"http://127.0.0.1:{port}", f"POST http://127.0.0.1:{admin}/purge?url={{path}}"


@pytest.mark.parametrize("shielded", [False, True], ids=["alone", "behind our shield"])
def test_nothing_is_found_on_our_edge(redis_server, shielded):
    origin = f"127.0.0.1:{free_port()}"
    with contextlib.ExitStack() as stack:
        target, purges = f"http://{origin}", []
        for name, workers in [("shield", 1), ("edge", 1)] if shielded else [("edge", 2)]:
            edge = our_edge(target, name, redis_server.url, f"--workers={workers}")
            target, purge = stack.enter_context(edge)
            purges.append(purge)
        results = audit(target, origin, purges, cache_control="max-age=600", fail_on_stale=True)
    measured = results["target"]["measured"]
    assert (measured["purges"]["stale_after"], measured["errors"]) == (0, 0)
    assert measured["purges"]["sent"] > 50 and measured["fetches"] < measured["requests"] / 3


def test_nothing_is_found_on_an_edge_with_a_profile(redis_server):
    origin, options = f"127.0.0.1:{free_port()}", {"cache_control": "max-age=600", "fail_on_stale": True}
    with our_edge(f"http://{origin}", "edge", redis_server.url, "--like=fastly") as (target, _):
        measured = audit(target, origin, **options)["target"]["measured"]
    assert (measured["purges"]["stale_after"], measured["purges"]["failed"], measured["errors"]) == (0, 0, 0)
    assert measured["purges"]["sent"] > 50 and measured["fetches"] < measured["requests"] / 3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"purge": "{target}{path}"}, "a method and a URL"),
        ({"purge": "PURGE {path}"}, "start with http://HOST"),
        ({"purge": "PURGE {target}{url}"}, "but not '{url}'"),
        ({"purge": "PURGE http://me:secret@127.0.0.1{path}"}, "a user or a password"),
        ({"purge": (), "fail_on_stale": True}, "needs --purge"),
        ({"target": (), "origin": None}, "give --target too"),
        ({"cache_control": "max-age=1\r\nX: y"}, "one line of ASCII"),
        ({"overrides": {"link.success": 0.5}}, "link.success"),
        ({"overrides": {"catalog.update_rate": 1000}}, "purge requests a wall second"),
    ],
)
def test_what_cannot_be_audited_is_refused(options, cause):
    with pytest.raises(freshcdn.InputError, match=cause):
        audit(**{"target": f"http://127.0.0.1:{free_port()}", "origin": "127.0.0.1:0"} | options)
