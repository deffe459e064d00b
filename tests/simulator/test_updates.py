import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from freshcdn._origin.updates import PoissonUpdates, RecordedUpdates, UpdateLog

# A correct generator fails one of these tests for about one seed in 10,000.
SIGNIFICANCE = 1e-4


def test_gaps_are_independent_exponentials_across_leaves_and_blocks():
    updates = PoissonUpdates(np.array([2.5]), seed=1)
    gaps = np.diff([0, *(updates.time(0, count) for count in range(1, 200_000))]) * 2.5
    assert stats.kstest(gaps, "expon").pvalue > SIGNIFICANCE
    assert stats.pearsonr(gaps[:-1], gaps[1:]).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("mean", [0.5, 40, 3000, 1e6])
def test_counts_have_the_poisson_mean_and_variance(mean):
    objects = 20_000
    updates = PoissonUpdates(np.full(objects, mean), seed=2)
    counts = np.array([updates.count(number, 1.0) for number in range(objects)])
    # Four standard errors of each estimate.
    assert counts.mean() == pytest.approx(mean, abs=4 * np.sqrt(mean / objects))
    assert counts.var() == pytest.approx(mean, abs=4 * np.sqrt((mean + 2 * mean**2) / objects))


@given(st.lists(st.floats(0, 3e5), min_size=1, max_size=20))
def test_the_path_does_not_depend_on_who_reads_it_or_in_what_order(times):
    shared = PoissonUpdates(np.ones(1), seed=3)
    for time in times:
        count = shared.count(0, time)
        assert count == PoissonUpdates(np.ones(1), seed=3).count(0, time)
        assert shared.time(0, count) <= time < shared.time(0, count + 1)


@given(st.lists(st.integers(1, 400), min_size=1, max_size=30))
def test_leaping_to_an_update_finds_the_time_that_stepping_does(counts):
    stepping, leaping = PoissonUpdates(np.ones(1), seed=6), PoissonUpdates(np.ones(1), seed=6)
    times = [stepping.time(0, count) for count in range(401)]
    assert [leaping.time(0, count) for count in counts] == [times[count] for count in counts]


def test_a_billion_updates_are_counted_without_drawing_them():
    assert PoissonUpdates(np.array([1e9]), seed=4).count(0, 1.0) == pytest.approx(1e9, abs=4 * 1e9**0.5)


def test_a_static_object_never_changes():
    updates = PoissonUpdates(np.zeros(1), seed=5)
    assert (updates.count(0, 1e12), updates.time(0, 1)) == (0, np.inf)


def test_a_version_by_hand_brings_later_versions_forward():
    log = UpdateLog(RecordedUpdates(np.array([1.0, 2.0, 5.0]), np.array([0, 1, 0]), 2), np.array([10, 1]))
    assert log.published_at(0, 12) == 5
    assert log.publish(0, 3.0) == 12
    assert [log.version(0, time) for time in (0, 1, 2.9, 3, 5)] == [10, 11, 11, 12, 13]
    assert [log.published_at(0, version) for version in (12, 13, 14)] == [3, 5, np.inf]
