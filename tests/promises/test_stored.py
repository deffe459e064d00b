"""What users stored opens, whole, in every later release.

Each folder here has files that the release of that commit wrote: never regenerate them. Their Redis entries
are served in tests/proxy, where there is an edge to serve them.
"""

import csv
import json
import tomllib
from pathlib import Path

import pytest

import freshcdn
from freshcdn._proxy.routes import load_rules
from freshcdn.report.page import render_report

STORED, SECOND = (Path(__file__).parent / release for release in ("78a7ea7", "701f03e"))
COUNTS = [json.loads((release / "counts.json").read_text()) for release in (STORED, SECOND)]
IMPROVED = {"adaptive"}
"""A learner may get better, so only the requests that it is given stay the same."""
CORRECTED = {"purge-edges": {"requests": 3023, "hits": 2033, "transfers": {"notify": 169, "shield": 990}}}
"""701f03e began this run by sending 18 purges again, which the burn-in had delivered already."""


def within(old, new):
    """What `new` has at the places that `old` has. Later releases may add keys."""
    if isinstance(old, dict):
        return {key: within(value, new[key]) for key, value in old.items()}
    if isinstance(old, list):
        return [within(*pair) for pair in zip(old, new, strict=True)]
    return old if isinstance(old, float) and new == pytest.approx(old, rel=1e-6) else new


@pytest.mark.parametrize(("release", "word"), [(STORED, "origin-outage"), (SECOND, "under a surge")])
def test_results_open_whole_and_draw(release, word):
    results = freshcdn.load_results(release / "results.json")
    assert results.to_dict() == json.loads((release / "results.json").read_text())
    assert results.policies[0]["label"] in repr(results)
    assert word in render_report(results.to_dict())


@pytest.mark.parametrize(("release", "label"), [(STORED, "pull"), (SECOND, "fixed-ttl")])
def test_the_scenario_in_results_repeats_the_simulation(release, label):
    stored = freshcdn.load_results(release / "results.json")[label]
    again = freshcdn.simulate(release / "results.json")[label]
    for answer in filter(stored.get, ("theory", "simulated")):
        for corrected in ("cost_ci95", "sampling"):  # the intervals, and the starts of their replications
            stored[answer].pop(corrected, None)
        assert within(stored[answer], again[answer]) == stored[answer]


@pytest.mark.parametrize("name", ["scenario.toml", "sweep.json", "capacity.json"])
def test_a_stored_scenario_keeps_every_setting(name):
    text = (STORED / name).read_text()
    stored = tomllib.loads(text) if name.endswith(".toml") else json.loads(text)["scenario"]
    assert within(stored, freshcdn.load_scenario(STORED / name).model_dump(mode="json")) == stored


def test_a_stored_sweep_repeats_with_its_columns_in_place(tmp_path):
    stored = json.loads((STORED / "sweep.json").read_text())
    again = freshcdn.sweep(STORED / "sweep.json", vary=stored["vary"], out=tmp_path, workers=1)
    for row in stored["rows"]:
        del row["cost_low"], row["cost_high"]
    del stored["version"]
    assert within(stored, json.loads(again.to_json())) == stored
    old, new = (
        next(csv.reader((folder / "sweep.csv").read_text().splitlines())) for folder in (STORED, tmp_path)
    )
    assert new[: len(old)] == old


@pytest.mark.parametrize("name", COUNTS[-1])
def test_a_released_scenario_simulates_to_the_same_counts(name):
    results = freshcdn.simulate(name)
    for label, counts in (row for release in COUNTS for row in release.get(name, {}).items()):
        kept = {"requests": counts["requests"]} if label in IMPROVED else CORRECTED.get(label, counts)
        assert within(kept, results[label]["simulated"]) == kept, label


def test_advice_opens_whole_and_its_rules_load():
    stored = json.loads((SECOND / "advice.json").read_text())
    advice = freshcdn.Advice(stored)
    assert json.loads(advice.to_json()) == stored and "82.0% hits" in repr(advice)
    rules = [rule.model_dump() for rule in load_rules(str(SECOND / "rules.json"))]
    assert within(advice.rules, rules) == advice.rules and len(rules) == 7


def test_an_access_log_replays():
    row = freshcdn.simulate(SECOND / "access.log", overrides={"policy": ["no-cache"]})["no-cache"]
    assert (row["simulated"]["requests"], len(row["objects"])) == (12, 5)
