import pytest

import freshcdn
from tests.conftest import ROOT, shared_data


def replay(name, policies):
    return freshcdn.simulate({"trace": {"path": shared_data(name)}, "policy": policies})


def test_cloudphysics_gives_the_published_counts():
    expected = {60: (3383, 1832, 2237), 600: (3430, 1877, 2659), 7200: (20474, 9702, 14625)}
    policies = [{"name": "fixed-ttl", "label": str(seconds), "seconds": seconds} for seconds in expected]
    results = replay("cloudphysics.csv.gz", policies)
    for seconds, counts in expected.items():
        answer = results[str(seconds)]["simulated"]
        assert tuple(answer[key] for key in ("requests", "hits", "stale", "total_aov")) == (46974, *counts)


@pytest.mark.parametrize(("name", "requests"), [("nasa-1995.log.gz", 19952), ("twitter-100.csv", 93)])
def test_real_traces_load_whole(name, requests):
    results = replay(name, ["no-cache"])
    assert results["no-cache"]["simulated"]["requests"] == requests
    drawn = any("drawn from [catalog]" in note for note in results.to_dict()["notes"])
    assert drawn == name.startswith("nasa")


@pytest.mark.parametrize("name", ["replay.toml", "rates.toml"])
def test_the_examples_run(name):
    results = freshcdn.simulate(ROOT / "examples" / "traces" / name)
    assert all(row["simulated"]["cost"] > 0 for row in results.policies)
