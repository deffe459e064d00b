import copy
import json
import re
from html.parser import HTMLParser

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import freshcdn
from freshcdn.cli import app
from freshcdn.core.errors import InputError
from freshcdn.report import bars, plots
from freshcdn.report.axis import linear
from freshcdn.report.page import render_report
from freshcdn.report.row_view import RowView
from freshcdn.scenario.file import load_scenario


def test_cost_bars_are_split_to_scale_and_cheapest_first():
    dear = {"label": "dear", "theory": {"cost": 9}, "measured": {"cost": 4, "age_cost": 1, "wait_cost": 1}}
    overloaded = {"label": "cheap", "simulated": {"cost": 1}, "measured": {"cost": 0.1, "valid": False}}
    rows = bars.costs([RowView(dear), RowView(overloaded)]).rows
    assert [(row.value, row.detail) for row in rows] == [("1.000", "simulated"), ("4.000", "measured")]
    spans = [(mark.style, mark.start, mark.end) for mark in rows[1].marks]
    assert spans == [("transfer", 0, 50), ("waiting", 50, 75), ("age", 75, 100)]


def test_intervals_are_drawn_around_theory():
    policy = {"label": "a", "theory": {"cost": 10}, "measured": {"cost": 11, "cost_ci95": [10, 12]}}
    (row,) = bars.agreement([RowView(policy)]).rows
    assert (row.value, row.marks[0].start, row.marks[0].dot, row.marks[0].end) == ("+10.0%", 50, 75, 100)


def test_ages_are_grouped_without_loss():
    ages = {"upto": [0, 3, 4, None], "counts": [6, 1, 1, 2]}
    (row,) = bars.ages([RowView({"label": "a", "simulated": {"ages": ages}})]).rows
    assert [mark.title for mark in row.marks] == ["fresh: 60.0%", "3–4: 20.0%", "more: 20.0%"]


def test_a_fault_lies_on_its_time_and_a_cut_spike_is_named():
    def timeline(*costs):
        return {"timeline": {"width": 5, "transfer_cost": costs, "age_cost": [1, 1]}}

    measured = timeline(0, 99) | {"faults": [{"kind": "edge-restart", "at": 2, "duration": 3}]}
    (plot,) = plots.timelines([RowView({"label": "a", "simulated": timeline(1, 1), "measured": measured})])
    assert plot.faults == [("edge-restart", 20, 50)]
    assert plot.lines == {"simulated": "25.0,60.0 75.0,60.0", "measured": "25.0,80.0 75.0,0.0"}
    assert "peak of 100" in plot.caption


@given(st.floats(0, 1e30))
def test_an_axis_covers_its_values_with_a_few_ticks(high):
    axis = linear(0, high)
    assert axis.high >= high * (1 - 1e-6)
    assert 2 <= len({name for _, name in axis.ticks}) == len(axis.ticks) <= 6


def slots(value):
    """Every place in the results where a value could be null; in a list, the first."""
    for key in list(value) if isinstance(value, dict) else range(min(1, len(value))):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from slots(value[key])


def test_any_answer_or_value_may_be_null(measured):
    results = measured.to_dict()
    del results["policies"][0]
    policy = results["policies"][0]
    answers = ("theory", "simulated", "measured")
    places = [(results, key) for key in results] + [(policy, key) for key in policy if key != "label"]
    places += [place for name in answers for place in slots(policy[name])] + list(slots(policy["objects"][0]))
    for holder, key in places:
        if isinstance(holder, list) and isinstance(holder[key], dict | str):
            continue
        kept, holder[key] = holder[key], None
        assert not re.search(r"\b(None|nan)\b", render_report(results)), key
        holder[key] = kept


def test_twenty_policies_each_get_their_panels(measured):
    results = measured.to_dict()
    results["policies"] = [copy.deepcopy(results["policies"][1]) | {"label": f"p{n}"} for n in range(20)]
    assert render_report(results).count("<figure>") == 20 * 4  # load, cost and latency over time; objects


def test_skipped_policies_and_unfinished_runs_are_shown():
    page = render_report(
        {"complete": False, "policies": [{"label": "check", "skipped": "it needs one edge"}]}
    )
    assert "was skipped: it needs one edge" in page
    assert "did not finish" in page


def test_popularity_adds_its_column():
    results = freshcdn.plan("budget")
    assert "Weighted AoI" in render_report(results.to_dict())


def test_the_settings_on_the_page_repeat_the_run(simulated, tmp_path):
    texts = []
    parser = HTMLParser()
    parser.handle_data = texts.append
    parser.feed(re.search("<pre>.*</pre>", (simulated.folder / "report.html").read_text(), re.DOTALL)[0])
    (tmp_path / "scenario.toml").write_text("".join(texts))
    assert freshcdn.simulate(load_scenario(tmp_path / "scenario.toml")).policies == simulated.policies


def test_report_redraws_the_same_page(simulated, tmp_path):
    (tmp_path / "results.json").write_text(simulated.to_json())
    assert CliRunner().invoke(app, ["report", str(tmp_path)]).exit_code == 0
    assert (tmp_path / "report.html").read_bytes() == (simulated.folder / "report.html").read_bytes()


def test_damaged_results_are_refused_and_the_old_page_kept(tmp_path):
    (tmp_path / "report.html").write_text("old")
    (tmp_path / "results.json").write_text(
        json.dumps({"format": 1, "policies": [{"label": "a", "notes": 1}]})
    )
    with pytest.raises(InputError, match="not as freshcdn wrote them"):
        CliRunner().invoke(app, ["report", str(tmp_path)], catch_exceptions=False)
    assert (tmp_path / "report.html").read_text() == "old"
