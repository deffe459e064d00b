"""The edge under a plan."""

import asyncio
import time
from itertools import islice

import numpy as np
import pytest

from freshcdn._policies.interface.model import Link, Popularity
from freshcdn._policies.interface.plan import DownloadRule, Plan
from freshcdn._policies.interface.policy import Fetch, Learner
from freshcdn._policies.runtime.downloads import Downloader
from freshcdn._policies.runtime.streams import Modes, check_times
from freshcdn.core import wire
from freshcdn.core.wire import Kind
from tests.proxy.planned.stage import OBJECTS, ask, deployment
from tests.proxy.stage import request, until


async def test_preloaded_copies_are_hits_and_each_edge_has_its_own(origin, start_edge, redis):
    edge = await start_edge(deployment=deployment(Plan(), held=[0], edges=2))
    origin.versions[1] = 7
    assert await ask(edge, 0) == await ask(edge, 0, at=1) == (1, "hit")
    assert await ask(edge, 1) == (7, "fwd=uri-miss")
    assert await ask(edge, 1) == (7, "hit")
    assert await ask(edge, 1, at=1) == (7, "fwd=uri-miss")
    assert [(asked[wire.EDGE], asked[wire.PURPOSE]) for asked in origin.seen] == [
        ("0", "fetch"),
        ("1", "fetch"),
    ]
    await until(lambda: origin.status and origin.status["occupancy"] == {"0": 2, "1": 2})
    (entries,) = await redis.keys("*:entries")
    assert await redis.hexists(entries, "/objects/0\nedge-1")


@pytest.mark.parametrize("target", ["/other", "/objects/01", "/objects/6", "/objects/1?x"])
async def test_other_targets_follow_the_ordinary_rules(start_edge, target):
    edge = await start_edge(deployment=deployment(Plan(), held=[1]))
    assert [(await edge.get(target)).note for _ in range(2)] == ["fwd=uri-miss", "hit"]


@pytest.mark.parametrize("evict", [True, False])
@pytest.mark.parametrize("skew", [0, -500])
async def test_a_copy_expires_by_the_origins_clock(origin, start_edge, evict, skew):
    origin.skew = skew
    edge = await start_edge(deployment=deployment(Plan(hold_time=[2] + [1e5] * 5, evict=evict), held=[0, 1]))
    assert await ask(edge, 0) == (1, "hit")
    await origin.begin()
    await until(lambda: origin.now() > 10)
    assert origin.status["clock_offset"] == pytest.approx(skew, abs=0.05)
    assert await edge.metric("occupancy") == (1 if evict else 2)
    assert await ask(edge, 1) == (1, "hit")
    assert (await ask(edge, 0))[1].startswith("fwd=")


async def test_capacity_evicts_the_least_recently_used_and_a_push_is_not_a_use(origin, start_edge, channel):
    edge = await start_edge(deployment=deployment(Plan(push_at=1), held=[2, 0, 1], capacity=3))
    await ask(edge, 2)
    await channel.send(Kind.PUSH, 0, 0, version=2)
    await edge.reaches("signals_total", 1)
    await ask(edge, 3)
    assert [(await ask(edge, number))[1] for number in (1, 2, 3)] == ["hit"] * 3
    assert (await ask(edge, 0))[1] == "fwd=uri-miss"
    await origin.begin()
    assert origin.status["peak_occupancy"] == 3


async def test_an_expired_copy_leaves_before_a_live_one(origin, start_edge):
    edge = await start_edge(
        deployment=deployment(Plan(hold_time=[1e5, 1] + [1e5] * 4), held=[0, 1], capacity=2)
    )
    await origin.begin()
    await until(lambda: origin.now() > 5)
    await ask(edge, 2)
    assert await ask(edge, 0) == (1, "hit")


@pytest.mark.parametrize(("hold", "fetches"), [(True, 1), (False, 5)])
async def test_requests_share_a_fetch_only_if_the_object_may_be_held(origin, start_edge, hold, fetches):
    edge = await start_edge(deployment=deployment(Plan(hold=hold)))
    origin.gate.clear()
    asking = [asyncio.ensure_future(ask(edge, 0)) for _ in range(5)]
    await edge.has_taken(5)
    origin.gate.set()
    notes = [note for _, note in await asyncio.gather(*asking)]
    assert len(origin.seen) == fetches == 5 - notes.count("fwd=uri-miss; collapsed")


@pytest.mark.parametrize("hold", [True, False])
async def test_lost_attempts_are_retried_on_schedule_and_the_wait_is_reported(origin, start_edge, hold):
    edge = await start_edge(
        deployment=deployment(Plan(hold=hold), link=Link(success=0.5, retry_after=2, latency=1))
    )
    origin.losses = 3
    origin.gate.clear()
    # Model time stands at 0 until the run begins, so both arrive at exactly 0.
    asking = [edge.begin("/objects/0") for _ in range(2)]
    await edge.has_taken(2)
    await origin.has_seen(1)
    await origin.begin()
    origin.gate.set()
    assert [float(got[wire.WAITED]) for got in await asyncio.gather(*asking)] == [10, 10]
    assert all(asked.time >= due - 0.01 for asked, due in zip(origin.seen[1:], (4, 7, 10), strict=True))


async def test_push_broadcast_and_notify(origin, start_edge, channel):
    hold = np.ones((3, OBJECTS), dtype=bool)
    hold[2, 1] = False
    edge = await start_edge(deployment=deployment(Plan(hold=hold, broadcast=True), held=[0, 2], edges=3))
    await channel.send(Kind.PUSH, 1, 0, version=4)
    await channel.send(Kind.PUSH, 1, 0, version=3)
    await channel.send(Kind.BROADCAST, 0, 1, version=5)
    await channel.send(Kind.NOTIFY, 0, 2, version=2)
    await channel.send(Kind.NOTIFY, 1, 2, version=1)
    await edge.reaches("signals_total", 5)
    assert [await ask(edge, 0, at) for at in range(3)] == [(1, "hit"), (4, "hit"), (1, "hit")]
    assert [(await ask(edge, 1, at))[1] for at in range(3)] == ["fwd=uri-miss", "hit", "fwd=uri-miss"]
    assert [(await ask(edge, 2, at))[1] for at in range(2)] == ["fwd=uri-miss", "hit"]
    assert await edge.metric("repairs_total") == 0


async def test_a_fetch_overtaken_by_a_notification_is_neither_kept_nor_shared(origin, start_edge, channel):
    edge = await start_edge(deployment=deployment(Plan(notify_at=1)))
    origin.gate.clear()
    first = asyncio.ensure_future(ask(edge, 0))
    await origin.has_seen(1)
    origin.versions[0] = 2
    await channel.send(Kind.NOTIFY, 0, 0, version=2)
    await edge.reaches("signals_total", 1)
    second = asyncio.ensure_future(ask(edge, 0))
    await edge.has_taken(2)
    origin.gate.set()
    assert [(await first)[0], (await second)[0], await ask(edge, 0)] == [1, 2, (2, "hit")]


@pytest.mark.parametrize("cause", ["signal_gap", "new_origin", "subscription_lost", "silence"])
async def test_missed_signals_drop_the_copies_that_depend_on_them(origin, start_edge, channel, redis, cause):
    edge = await start_edge(deployment=deployment(Plan(push_at=[1, 0, 1, 1, 1, 1]), held=[0, 1]))
    await origin.begin()
    await channel.send(Kind.PUSH, 0, 5, version=1)
    await edge.reaches("signals_total", 1)
    origin.gate.clear()
    in_flight = edge.begin("/objects/2")
    await origin.has_seen(1)
    origin.versions = [2] * OBJECTS
    channel.sequence += cause == "signal_gap"
    channel.origin += cause == "new_origin"
    channel.beating = cause != "silence"
    if cause == "subscription_lost":
        await redis.client_kill_filter(_type="pubsub")
    await edge.reaches("repairs_total", 1, cause)
    origin.gate.set()
    await in_flight
    assert await ask(edge, 0) == await ask(edge, 2) == (2, "fwd=uri-miss")
    assert await ask(edge, 1) == (1, "hit")
    if cause == "silence":
        assert await ask(edge, 0) == (2, "fwd=uri-miss")
    channel.beating = True

    async def kept_again():
        return await ask(edge, 0) == (2, "hit")

    await until(kept_again)


async def test_a_stall_of_the_edges_own_loop_is_not_silence(start_edge, channel):
    edge = await start_edge(deployment=deployment(Plan(push_at=1), held=[0]))
    time.sleep(1.1)
    assert await ask(edge, 0) == (1, "hit")
    assert await edge.metric("repairs_total") == 0


async def test_every_round_checks_every_copy(origin, start_edge):
    edge = await start_edge(deployment=deployment(Plan(check_rate=0.2), held=[0, 3]))
    origin.versions[3] = 2
    await origin.begin()
    await origin.has_seen(8)
    for number in (0, 3):
        checks = [asked for asked in origin.seen if asked.target == f"/objects/{number}"][:3]
        due = islice(check_times(1, 0, 0.2), 3)
        assert all(asked.time >= time - 0.01 for asked, time in zip(checks, due, strict=True))
        assert (checks[0]["If-None-Match"], checks[0][wire.PURPOSE]) == (f'"{number}-1"', "check")
    assert [await ask(edge, 0), await ask(edge, 3)] == [(1, "hit"), (2, "hit")]


class Oldest(DownloadRule):
    limit = 2

    def choose(self, ages, modes, rng):
        return np.argsort(-ages, kind="stable")


async def test_downloads_follow_the_rule_and_its_limit(origin, start_edge):
    popularity = Popularity(slot=5)
    downloader = Downloader(Oldest(), Modes(popularity, OBJECTS, 1), OBJECTS, 1)
    edge = await start_edge(
        deployment=deployment(Plan(downloads=Oldest()), downloader=downloader, popularity=popularity)
    )
    await origin.begin()
    await origin.has_seen(8)
    first = origin.seen[:6]
    assert sorted(asked.target for asked in first) == [f"/objects/{number}" for number in range(6)]
    assert all(asked.time >= place // 2 * 5 - 0.01 for place, asked in enumerate(first))
    assert {asked[wire.PURPOSE] for asked in first} == {"download"}
    assert await ask(edge, 0) == (1, "hit")


class Diary(Learner):
    def __init__(self, hold_times):
        self.hold_times, self.requests, self.fetches = hold_times, [], []

    def on_request(self, key, now):
        self.requests.append(key)

    def on_fetch(self, key, now, fetch):
        self.fetches.append(fetch)
        return self.hold_times.pop(0)


async def test_the_learner_sees_each_request_once_and_sets_the_timer(origin, start_edge):
    diary = Diary([0, 100])
    edge = await start_edge(deployment=deployment(Plan(evict=False), learners=(diary,)))
    await ask(edge, 4)
    origin.versions[4] = 4
    async with edge.connect() as client:
        notes = [(await client.send(request("/objects/4"))).note for _ in range(3)]
    assert notes == ["fwd=uri-miss", "hit", "hit"]
    assert (diary.requests, diary.fetches) == ([4] * 4, [Fetch(), Fetch(0, True, 3)])


async def test_a_learners_exception_ends_the_edge(open_edge):
    with pytest.raises(IndexError):
        async with open_edge(deployment=deployment(Plan(), learners=(Diary([]),))) as edge:
            await ask(edge, 0)


@pytest.mark.parametrize("capacity", [None, 5])
async def test_a_restart_keeps_only_copies_that_depend_on_their_timer(origin, open_edge, channel, capacity):
    deployed = deployment(Plan(push_at=[1, 0, 0, 0, 0, 0]), held=[0, 1], capacity=capacity)
    async with open_edge(deployment=deployed) as edge:
        await origin.begin()
        origin.versions = [3] * OBJECTS
        await ask(edge, 2)
    async with open_edge(deployment=deployed) as edge:
        assert [await ask(edge, number) for number in range(3)] == [
            (3, "fwd=uri-miss"),
            (1, "hit"),
            (3, "hit"),
        ]


async def test_under_a_capacity_redis_is_not_trusted_after_a_crash(origin, open_edge, redis):
    deployed = deployment(Plan(), held=[0], capacity=1)
    async with open_edge(deployment=deployed):
        await origin.begin()
    await redis.delete(*await redis.keys("*:stopped"))
    async with open_edge(deployment=deployed) as edge:
        assert (await ask(edge, 0))[1] == "fwd=uri-miss"


async def test_a_body_pushed_out_of_memory_comes_from_redis(origin, start_edge):
    edge = await start_edge(deployment=deployment(Plan(), held=[]), memory_bytes=2000)
    for number in range(2):
        size = await edge.metric("redis_bytes")
        await ask(edge, number)

        async def written(size=size):
            return await edge.metric("redis_bytes") > size

        await until(written)
    assert await ask(edge, 0) == (1, "hit; detail=redis")


async def test_purge_reaches_planned_copies(start_edge):
    edge = await start_edge(deployment=deployment(Plan(), held=[0, 1, 2], edges=2))
    await edge.purge(url="/objects/0")
    assert await edge.metric("occupancy") == 4
    await edge.purge(prefix="/obj")
    assert await edge.metric("occupancy") == 0


async def test_with_the_origin_down_an_expired_copy_or_an_error_is_prompt(origin, start_edge):
    edge = await start_edge(deployment=deployment(Plan(hold_time=1, evict=False), held=[0]))
    await origin.begin()
    await until(lambda: origin.now() > 5)
    await origin.stop()
    assert await ask(edge, 0) == (1, "fwd=stale; ttl=-1; detail=stale-if-error")
    assert (await edge.get("/objects/1")).status == 502


async def test_a_plans_objects_take_the_ordinary_path(origin, start_edge):
    edge = await start_edge(deployment=deployment(Plan(), held=[0]))
    assert (await edge.get("/objects/0", {"If-None-Match": '"0-1"'})).status == 304
    assert (await edge.get("/objects/0", {"Range": "bytes=0-5"})).body == b"object"
    reloaded = await edge.get("/objects/0", {"Cache-Control": "no-cache", wire.EDGE: "7"})
    assert (reloaded.note, origin.seen[0][wire.EDGE]) == ("fwd=request; fwd-status=304", "0")


async def test_an_expired_copy_is_served_while_one_refresh_crosses_a_slow_link(origin, start_edge):
    plan = Plan(hold_time=1, stale_while_revalidate=1e5)
    edge = await start_edge(deployment=deployment(plan, held=[0], link=Link(latency=1e4)))
    await origin.begin()
    await until(lambda: origin.now() > 2)
    answers = await asyncio.gather(*(ask(edge, 0) for _ in range(5)))
    assert {(version, note.partition("=")[0]) for version, note in answers} == {(1, "hit; ttl")}
    assert sum(wire.REFRESHING in note for _, note in answers) == 1


async def test_a_request_after_its_refresh_is_due_waits_for_the_new_copy(origin, start_edge):
    edge = await start_edge(deployment=deployment(Plan(hold_time=5, stale_while_revalidate=1e5), held=[0]))
    await origin.begin()
    await until(lambda: origin.now() > 6)
    origin.versions[0] = 2
    origin.gate.clear()
    assert (await ask(edge, 0))[0] == 1
    second = asyncio.ensure_future(ask(edge, 0))
    await edge.has_taken(1)
    origin.gate.set()
    assert (await second)[0] == 2


async def test_past_its_window_an_expired_copy_is_not_served(origin, start_edge):
    edge = await start_edge(deployment=deployment(Plan(hold_time=1, stale_while_revalidate=2), held=[0]))
    await origin.begin()
    await until(lambda: origin.now() > 4)
    assert await ask(edge, 0) == (1, "fwd=uri-miss")
