"""The claims in docs/evidence/papers.md, read off the redrawn figures."""

import csv

import numpy as np
import pytest

import freshcdn
from freshcdn.figures import push_pull, single_multi_user, time_varying, wireless_edge
from freshcdn.figures.chart import Bench, head_of_million
from freshcdn.figures.redraw import redraw
from freshcdn.report.progress import Progress
from freshcdn.sweeps.pool import Pool


class QuickBench(Bench):
    """Shorter runs and smaller catalogs, which keep each figure's shape."""

    def sweep(self, bundled, fixed, varied, simulate=False):
        fixed = {**fixed, "run.duration": 400}
        if fixed.get("catalog.objects") == 10**6:
            fixed["catalog.objects"] = 2000
        return super().sweep(bundled, fixed, varied, simulate)


@pytest.fixture(scope="module")
def bench():
    with Pool(2) as pool:
        yield QuickBench(pool)


def curves(charts):
    return {(chart.number, curve.name): curve for chart in charts for curve in chart.curves}


def at(curve, x):
    return np.interp(x, curve.x, curve.y)


def test_load_splitting_is_written_with_its_numbers(tmp_path):
    (image,) = redraw("load-splitting", tmp_path, 1, Progress(False))
    assert image.read_bytes().startswith(b"\x89PNG")
    with image.with_suffix(".csv").open(encoding="utf-8") as file:
        gain = {
            float(row["x"]): float(row["y"])
            for row in csv.DictReader(file)
            if (row["figure"], row["curve"]) == ("3", "λ = 1")
        }
    assert gain[2] < gain[1.7] < 3
    assert gain[3] > 20


def test_the_head_of_a_million_objects_gives_the_whole_catalogs_cost():
    head, rest = head_of_million(1.2, 5)
    part, whole = (
        freshcdn.plan("multicast", overrides={"policy": "split", "catalog.update_rate": 10, **catalog})[
            "split"
        ]
        for catalog in (head, {"catalog.objects": 10**6, "catalog.zipf": 1.2})
    )
    assert part["theory"]["cost"] + rest == pytest.approx(whole["theory"]["cost"], rel=1e-9)


def test_wireless_edge(bench):
    found = curves(wireless_edge.charts(bench))
    assert at(found[5, "occupancy, limit 50"], 1) == 0
    assert at(found[5, "occupancy, limit 50/e²"], 7) < 0 == at(found[5, "occupancy, limit 50/e²"], 7.25)
    assert (np.diff(found[7, "b = 0.7"].y) < 0).all()


def test_push_pull(bench):
    found = curves(push_pull.charts(bench))
    assert at(found[2, "G = 40"], 0.5) < 0 < at(found[2, "G = 40"], 1)
    assert at(found[5, "push"], -1) < at(found[5, "pull"], -1)
    assert at(found[5, "push"], 1) > at(found[5, "pull"], 1)
    assert at(found[6, "push"], 100) < at(found[6, "pull"], 100)


def test_single_multi_user(bench):
    found = curves(single_multi_user.charts(bench))
    assert (np.diff(found[5, "λ = 1"].y) > 0).all()
    assert (found[6, "λ = 1, c_ca = 0.1"].y < 0).all()
    assert at(found[6, "λ = 30, c_ca = 0.1"], 2) < 0 < at(found[6, "λ = 30, c_ca = 0.1"], 20)


def test_time_varying(bench):
    found = curves([next(time_varying.charts(bench))])
    assert found[2, "lower bound"].x[np.argmax(found[2, "lower bound"].y)] == 0.5
    assert at(found[2, "budget"], 0.5) > at(found[2, "sqrt-law"], 0.5)


def test_an_unknown_paper_is_named(tmp_path):
    with pytest.raises(freshcdn.InputError, match="nearest is 'push-pull'"):
        next(redraw("pushpull", tmp_path, 1, Progress(False)))
