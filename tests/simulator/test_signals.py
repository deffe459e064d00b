"""Every signal arrives once, a latency after the update that set it off."""

import numpy as np
import pytest

import freshcdn

PURGED = {"name": "fixed-ttl", "seconds": 600, "purge": "everywhere"}
BUSY = {"objects": 2000, "zipf": 0, "request_rate": 2000, "update_rate": 0.05}


def simulated(**scenario):
    return freshcdn.simulate(scenario).policies[0]["simulated"]


def test_a_shields_fetch_does_not_cancel_a_purge_on_its_way():
    """An independent simulator gave a mean of 0.017 s. Some 1,500 stale responses put ours within 10%."""
    stale = simulated(
        catalog={"objects": 10, "zipf": 0, "request_rate": 2, "update_rate": 0.01},
        link={"latency": 2},
        edges={"count": 2, "shares": [0.97, 0.03]},
        shield={},
        run={"duration": 50_000},
        policy={**PURGED, "seconds": 5, "stale_while_revalidate": 600},
    )["stale_seconds"]
    assert stale["max"] <= 2
    assert stale["mean"] == pytest.approx(0.017, rel=0.1)


@pytest.mark.parametrize("tiers", [{}, {"edges": {"count": 2}, "shield": {}}], ids=["alone", "shield"])
def test_purges_on_their_way_at_a_warm_start_arrive_on_time(tiers):
    answer = simulated(catalog=BUSY, link={"latency": 5}, run={"duration": 20}, policy=PURGED, **tiers)
    assert 4.9 < answer["stale_seconds"]["max"] <= 5


def test_pushes_on_their_way_at_a_warm_start_do_not_arrive_together():
    """Each tenth of the run has about 200 pushes. Sent again, the 500 on their way would share one tenth."""

    class Push(freshcdn.Policy):
        def plan(self, model):
            return freshcdn.Plan(push_at=1)

    answer = simulated(catalog=BUSY, link={"latency": 5}, run={"duration": 20}, policy=Push)
    pushes = np.reshape(answer["timeline"]["origin_load"], (10, -1)).mean(axis=1) * 2
    assert pushes == pytest.approx(200, abs=4 * 200**0.5)
