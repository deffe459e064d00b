"""Stale seconds, the tiers and the origin's load, wherever results are shown."""

import csv
import io

import pytest
from rich.console import Console

import freshcdn
from freshcdn.report import bars, plots
from freshcdn.report.metrics import exposition
from freshcdn.report.page import render_report
from freshcdn.report.row_view import RowView
from freshcdn.report.table import figure, print_results
from tests.commands import samples

CROWD = {
    "catalog": {"objects": 500},
    "edges": {"count": 3},
    "shield": {"honour_age": True},
    "link": {"latency": 0.5},
    "surge": [{"kind": "flash", "at": 400, "duration": 100, "request_rate": 20, "objects": 400}],
    "policy": [{"name": "fixed-ttl", "label": "half-a-minute", "seconds": 30}],
}


@pytest.fixture(scope="module")
def crowd():
    return freshcdn.simulate(CROWD)


def lines_at_80_columns(document):
    text = io.StringIO()
    print_results(Console(file=text, width=80, color_system=None), document)
    return text.getvalue().splitlines()


def test_the_tables_show_each_figure_whole_in_80_columns(crowd, measured):
    document = crowd.to_dict()
    row, answer = document["policies"][0], crowd.policies[0]["simulated"]
    row["theory"], row["measured"] = measured.policies[1]["theory"], measured.policies[1]["measured"] | answer
    _, staleness, tiers = (
        line.split() for line in lines_at_80_columns(document) if line.startswith("half-a-minute  ")
    )
    seconds = [answer["stale_seconds"][part] for part in ("mean", "p99", "max")]
    assert staleness[2:] == [
        figure(each, 3) for each in (*seconds, answer["origin_load"], answer["peak_origin_load"])
    ]
    assert tiers[1:] == [f"{answer['tiers'][tier] / answer['requests']:.1%}" for tier in bars.TIERS]


def test_the_page_draws_the_tiers_and_the_crowds_peak(crowd):
    outcomes, answer = [RowView(row) for row in crowd.policies], crowd.policies[0]["simulated"]
    (row,) = bars.tiers(outcomes).rows
    assert ([mark.style for mark in row.marks], row.marks[-1].end) == (["edge", "shield", "origin"], 100)
    (plot,) = plots.origin_loads(outcomes)
    assert f"peak {figure(answer['peak_origin_load'], 3)}" in plot.caption
    across, _ = min(
        (point.split(",") for point in plot.lines["simulated"].split()), key=lambda xy: float(xy[1])
    )
    assert 40 <= float(across) <= 50
    page = render_report(crowd.to_dict())
    assert all(f'id="{section}"' in page for section in ("staleness", "origin", "waits"))


def test_prometheus_has_the_same_figures(measured):
    row = measured.policies[1]
    answer, found = row["measured"], samples(exposition([row]).decode())
    (total,), (count,) = (found[f"freshcdn_stale_seconds_{part}"].values() for part in ("sum", "count"))
    assert total / count == pytest.approx(answer["stale_seconds"]["mean"])
    assert found["freshcdn_stale_seconds_bucket"]["0.0", "push"] == answer["requests"] - answer["stale"]
    assert {tier: found["freshcdn_answered_total"]["push", tier] for tier in bars.TIERS} == answer["tiers"]
    assert found["freshcdn_origin_load_total"]["push",] == answer["fetches"] + answer["transfers"]["push"]


def test_a_sweep_lists_them_after_the_released_columns(crowd, tmp_path):
    vary = {"policy.half-a-minute.seconds": [30]}
    found = freshcdn.sweep(CROWD, vary=vary, metric="stale_seconds_p99", out=tmp_path, workers=1)
    (row,) = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    assert list(row).index("notes") == 15
    answer = crowd.policies[0]["simulated"]
    assert float(row["stale_seconds"]) == answer["stale_seconds"]["mean"]
    assert float(row["peak_origin_load"]) == answer["peak_origin_load"]
    assert figure(answer["stale_seconds"]["p99"]) in repr(found)
