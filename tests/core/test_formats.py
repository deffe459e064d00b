"""What users stored must open in every later release. Never regenerate the files in formats/."""

import json
from pathlib import Path

import freshcdn
from freshcdn.report.page import render_report

FORMATS = Path(__file__).parent / "formats"


def test_results_of_format_1_open_whole_and_draw():
    results = freshcdn.load_results(FORMATS / "results-1.json")
    assert results.to_dict() == json.loads((FORMATS / "results-1.json").read_text())
    assert "pull" in repr(results)
    assert "origin-outage" in render_report(results.to_dict())


def test_the_scenario_in_them_repeats_the_simulation():
    stored = freshcdn.load_results(FORMATS / "results-1.json")["pull"]["simulated"]
    again = freshcdn.simulate(FORMATS / "results-1.json")["pull"]["simulated"]
    assert [again[key] for key in ("requests", "hits", "total_aov")] == [
        stored[key] for key in ("requests", "hits", "total_aov")
    ]
