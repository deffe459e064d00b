import numpy as np
import pytest

import freshcdn
from freshcdn.scenario.workload import load_workload

CROWD = {"kind": "flash", "at": 400, "duration": 100, "request_rate": 200, "objects": 2, "rank": 50}


def schedule(*surges, warm_up=0, **more):
    workload = load_workload(freshcdn.load_scenario({"surge": list(surges), **more})).after_warm_up(warm_up)
    times, numbers = (np.concatenate(column) for column in list(zip(*workload.arrivals(), strict=True))[:2])
    assert (np.diff(times) >= 0).all() and times[-1] < workload.duration
    return times, numbers


def test_a_wave_swings_the_rate_about_its_mean():
    times, _ = schedule(
        {"kind": "wave", "period": 500, "amplitude": 0.8, "at": 125}, catalog={"request_rate": 200}
    )
    counts, ends = np.histogram(times, 40, (0, 1000))
    expected = 200 * np.diff(ends + 0.8 * 500 / (2 * np.pi) * np.sin(2 * np.pi * (ends - 125) / 500))
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected)).all()  # Poisson counts


@pytest.mark.parametrize("warm_up", [0, 300])
def test_a_flash_crowd_adds_to_the_calm_schedule_for_its_objects_and_its_time(warm_up):
    (times, numbers), (calm, _) = schedule(CROWD, warm_up=warm_up), schedule(warm_up=warm_up)
    crowd = ~np.isin(times, calm)
    assert len(times) - crowd.sum() == len(calm)
    assert set(numbers[crowd]) == {49, 50}
    assert 400 <= times[crowd][0] - warm_up < times[crowd][-1] - warm_up < 500
    assert crowd.sum() == pytest.approx(20_000, abs=4 * 20_000**0.5)


def test_a_cache_shields_the_origin_from_a_crowd_and_the_timeline_shows_it():
    results = freshcdn.simulate({"surge": CROWD, "policy": ["no-cache", "fixed-ttl"]})
    uncached, cached = (row["simulated"] for row in results.policies)
    assert uncached["peak_origin_load"] == pytest.approx(205, rel=0.1)  # the busiest of ten bins, each ±2%
    assert 40 <= np.argmax(uncached["timeline"]["origin_load"]) < 50
    assert cached["peak_origin_load"] < 5
    assert all(row["theory"] is None for row in results.policies)


def test_the_burn_in_is_calm():
    late = {"kind": "flash", "at": 2000, "duration": 1e6, "request_rate": 3, "objects": 1000}
    rows = [
        freshcdn.simulate(
            {"surge": surges, "edges": {"capacity": 50}, "policy": ["fixed-ttl", "adaptive"]}
        ).policies
        for surges in ([], [late])
    ]
    assert [row["simulated"]["hits"] for row in rows[0]] == [row["simulated"]["hits"] for row in rows[1]]


def test_fetches_that_end_after_the_run_are_no_peak():
    scenario = {"catalog": {"request_rate": 100, "zipf": 0, "objects": 100_000}, "link": {"latency": 10}}
    results = freshcdn.simulate(scenario | {"run": {"duration": 100}, "policy": ["no-cache"]})
    assert results["no-cache"]["simulated"]["peak_origin_load"] < 150  # 100 ± 10 a bin, and not 1,100


@pytest.mark.parametrize(
    ("surge", "words"),
    [
        ({"kind": "flash", "at": 5}, "needs a duration and a request_rate"),
        ({"kind": "wave", "request_rate": 5}, "request_rate belongs to a flash"),
        (CROWD | {"rank": 1000}, "reach rank 1,001"),
        (CROWD | {"request_rate": 1e12}, "surge.request_rate"),
    ],
)
def test_a_bad_surge_is_refused_with_its_cause(surge, words):
    with pytest.raises(freshcdn.InputError, match=words):
        freshcdn.simulate({"surge": surge})
