import numpy as np
import pytest

from freshcdn import Model
from freshcdn._origin.transfer import Transfer
from freshcdn._origin.updates import RecordedUpdates, UpdateLog
from freshcdn._policies.runtime.timing import Probe, clock_offset
from freshcdn.core import wire
from freshcdn.core.observations import OBSERVATION, Observed
from freshcdn.results.histogram import Durations
from freshcdn.testbed.audit.audit import Audit
from freshcdn.testbed.audit.scoring import score


def new_audit(begin=0.0, duration=100.0, excused=(), update_rate=0.0):
    return Audit(Model(np.ones(1), np.array([update_rate])), 10, begin, duration, excused)


def seen(due, version=4, outcome=Observed.HIT, lag=0.0, latency=0.001, times=1):
    """Of one object, at version 1 and then updated at 10, 20 and 30. Ten model seconds a wall second."""
    log = UpdateLog(RecordedUpdates(np.array([10.0, 20, 30]), np.zeros(3, int), 1), np.ones(1, int))
    observations = [(due, lag, latency, 0, 0, version, outcome, False, 0)] * times
    return score(log, np.array(observations, OBSERVATION), 10)


def test_age_counts_the_versions_published_before_the_request_was_really_sent():
    audit = new_audit()
    audit.observe(seen(19.9, version=1, lag=0.02))  # sent at 20.1
    audit.observe(seen(29.9, version=4, outcome=Observed.MISS))  # newer than at sending: not negative
    audit.transfer(Transfer.FETCH, 0, 30.1)
    answer = audit.answer(100)
    assert (answer["total_aov"], answer["stale"], answer["hits"]) == (2, 1, 1)
    assert answer["cost"] == pytest.approx((1 + 2 * 0.1) / 100)


def test_warm_up_and_pushes_after_the_end_are_not_scored():
    audit = new_audit(begin=50)
    audit.observe(seen(49, version=1))
    for kind, time in [
        (Transfer.FETCH, 49),
        (Transfer.PUSH, 151),
        (Transfer.FETCH, 151),
        (Transfer.PUSH, 60),
    ]:
        audit.transfer(kind, 0, time)
    answer = audit.answer(200)
    assert (answer["requests"], answer["fetches"], answer["transfers"]["push"]) == (0, 1, 1)


def test_an_open_ended_audit_keeps_its_totals_as_it_grows():
    audit = new_audit(duration=None)
    for time in (1, 500, 1e6):
        audit.transfer(Transfer.FETCH, 0, time)
    assert audit.answer(2e6)["cost"] == pytest.approx(3 / 2e6)


@pytest.mark.parametrize(
    ("trouble", "valid", "words"),
    [
        (seen(50, outcome=Observed.TIMEOUT), True, "1 of 2,001 requests failed"),
        (seen(50, outcome=Observed.TIMEOUT, times=3), False, "requests failed"),
        (seen(50, outcome=Observed.CORRUPT), False, "wrong object"),
        (seen(50, lag=0.2, latency=0.2, times=10), True, "the generator sent 10"),
        (seen(50, latency=0.2, times=50), False, "after their scheduled time"),
    ],
)
def test_trouble_is_always_named_and_invalidates_when_it_could_matter(trouble, valid, words):
    audit = new_audit()
    audit.observe(seen(40, times=2000))
    audit.observe(trouble)
    answer = audit.answer(100)
    assert answer["valid"] is valid
    assert words in " ".join(answer["problems"])


def test_errors_in_a_scheduled_outage_are_counted_but_excused():
    audit = new_audit(excused=[(45, 55)])
    audit.observe(seen(50, outcome=Observed.BAD_STATUS, times=9))
    assert (audit.answer(100)["errors"], audit.answer(100)["valid"]) == (9, True)


def test_a_speed_at_which_latency_spans_many_updates_is_not_valid():
    audit = new_audit(update_rate=100)
    audit.observe(seen(40, version=3, latency=0.01, times=100))
    assert "lower run.speed" in audit.answer(100)["problems"][0]
    assert not audit.answer(100)["valid"]


def test_percentiles_are_finer_than_a_millisecond():
    durations = Durations()
    durations.add(np.linspace(1e-4, 3e-4, 1001))
    assert durations.percentiles_ms()["p50"] == pytest.approx(0.2, rel=0.011)  # one bucket's width
    assert durations.buckets()["counts"][:3] == [1, 750, 250]


def test_only_a_whole_body_of_the_right_object_has_a_version():
    body = wire.body(7, 12, 100)
    assert (len(body), wire.version_in(body, 7, 100)) == (100, 12)
    torn = body[:50] + wire.body(7, 13, 100)[50:]
    assert not any(wire.version_in(other, 7, 100) for other in (body[:99], torn, wire.body(8, 12, 100), b""))


def test_the_quickest_probe_gives_the_offset_and_one_host_gives_none():
    assert clock_offset([Probe(0, 5.9, 1), Probe(2, 7.1, 2.2)]) == pytest.approx(5)
    assert clock_offset([Probe(0, 0.9, 1)]) == 0
