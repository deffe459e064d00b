"""A set-up that cannot carry the policy gives an error or an invalid run that names the cause."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from redis import Redis

import freshcdn
from tests.conftest import eventually

PUSH = {"catalog": {"objects": 5, "update_rate": 0.1}, "run": {"duration": 150}, "policy": ["push"]}
LARGE = {
    "catalog": {"objects": 1, "request_rate": 1.5, "update_rate": 1.0, "size": 33 * 2**20},
    "costs": {"age": 10.0},
    "run": {"duration": 3, "speed": 1},
    "policy": ["push"],
}


def forbid_publishing(server):
    with Redis.from_url(server.url) as client:
        client.execute_command("ACL", "SETUSER", "default", "-publish")


def test_a_redis_that_refuses_publish_is_named_before_any_traffic(redis_server):
    forbid_publishing(redis_server)
    with pytest.raises(freshcdn.InputError, match="Redis refused PUBLISH"):
        freshcdn.run(PUSH, redis=redis_server.url)


def test_a_refusal_in_mid_run_makes_it_invalid(redis_server):
    with ThreadPoolExecutor() as pool, Redis.from_url(redis_server.url) as client:
        running = pool.submit(freshcdn.run, PUSH, redis=redis_server.url)
        # The first message that holds a body is a push, so the traffic has started.
        with client.pubsub() as listener:
            listener.psubscribe("*")
            eventually(lambda: (heard := listener.get_message()) and len(str(heard["data"])) > 1024, 0.001)
        forbid_publishing(redis_server)
    results = running.result()
    assert not results.valid
    assert "The run of push is not valid: Redis refused PUBLISH" in results.verdict
    assert "run.speed" not in results.verdict


def test_the_private_redis_carries_a_push_above_32_mib():
    row = freshcdn.run(LARGE)["push"]
    assert row["measured"]["transfers"]["push"] == row["simulated"]["transfers"]["push"] > 0
    assert row["measured"]["fetches"] == 0
    assert "Redis" not in " ".join(row["measured"]["problems"])
