"""What users stored opens, whole, in every later release.

Release 0.1.0 wrote the files in format-1/: never regenerate them. Its Redis entries are served in
tests/proxy, where there is an edge to serve them.
"""

import csv
import json
import tomllib
from pathlib import Path

import pytest

import freshcdn
from freshcdn.report.page import render_report

STORED = Path(__file__).parent / "format-1"
COUNTS = json.loads((STORED / "counts.json").read_text())
IMPROVED = {"adaptive"}
"""A learner may get better, so only the requests that it is given stay the same."""


def within(old, new):
    """What `new` has at the places that `old` has. Later releases may add keys."""
    if isinstance(old, dict):
        return {key: within(value, new[key]) for key, value in old.items()}
    if isinstance(old, list):
        return [within(*pair) for pair in zip(old, new, strict=True)]
    return old if isinstance(old, float) and new == pytest.approx(old, rel=1e-6) else new


def test_results_open_whole_and_draw():
    results = freshcdn.load_results(STORED / "results.json")
    assert results.to_dict() == json.loads((STORED / "results.json").read_text())
    assert "pull" in repr(results)
    assert "origin-outage" in render_report(results.to_dict())


def test_the_scenario_in_results_repeats_the_simulation():
    stored = freshcdn.load_results(STORED / "results.json")["pull"]
    again = freshcdn.simulate(STORED / "results.json")["pull"]
    for answer in ("theory", "simulated"):
        stored[answer].pop("cost_ci95", None)  # a corrected result: the first intervals were too narrow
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


@pytest.mark.parametrize("name", COUNTS)
def test_a_released_scenario_simulates_to_the_same_counts(name):
    results = freshcdn.simulate(name)
    for label, counts in COUNTS[name].items():
        kept = {"requests": counts["requests"]} if label in IMPROVED else counts
        assert within(kept, results[label]["simulated"]) == kept, label
