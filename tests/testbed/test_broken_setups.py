"""A set-up that cannot carry the policy gives an error or an invalid run that names the cause."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from redis import Redis

import freshcdn
from freshcdn.scenario.settings import MAX_SIZE
from tests.conftest import eventually

PUSH = {"catalog": {"objects": 5, "update_rate": 0.1}, "run": {"duration": 150}, "policy": ["push"]}


def forbid_publishing(server):
    with Redis.from_url(server.url) as client:
        client.execute_command("ACL", "SETUSER", "default", "-publish")


def test_a_redis_that_refuses_publish_is_named_before_any_traffic(redis_server):
    forbid_publishing(redis_server)
    with pytest.raises(freshcdn.InputError, match="Redis refused PUBLISH"):
        freshcdn.run(PUSH, redis=redis_server.url)


def cut_off_subscribers(server):
    with Redis.from_url(server.url) as client:
        client.client_kill_filter(_type="pubsub")


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (forbid_publishing, "Redis refused PUBLISH"),
        (cut_off_subscribers, "an edge missed signals from Redis"),
    ],
)
def test_signals_lost_in_mid_run_make_it_invalid(redis_server, damage, cause):
    with ThreadPoolExecutor() as pool, Redis.from_url(redis_server.url) as client:
        running = pool.submit(freshcdn.run, PUSH, redis=redis_server.url)
        # The first message that holds a body is a push, so the traffic has started.
        with client.pubsub() as listener:
            listener.psubscribe("*")
            eventually(lambda: (heard := listener.get_message()) and len(str(heard["data"])) > 1024, 0.001)
        damage(redis_server)
    results = running.result()
    assert not results.valid
    assert f"The run of push is not valid: {cause}" in results.verdict
    assert "run.speed" not in results.verdict


def test_the_private_redis_keeps_a_subscriber_that_is_one_large_push_behind(redis_server):
    with Redis.from_url(redis_server.url) as client, client.pubsub() as subscriber:
        subscriber.subscribe("signals")
        subscriber.get_message(timeout=10)
        client.publish("signals", bytes(MAX_SIZE))
        eventually(lambda: int(client.client_list("pubsub")[0]["omem"]) > 32 * 2**20)
        client.publish("signals", b"heartbeat")
        assert [len(subscriber.get_message(timeout=10)["data"]) for _ in range(2)] == [MAX_SIZE, 9]
