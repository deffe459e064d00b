"""Edges behind a shield, each tier a server of its own."""

import asyncio

import pytest

from freshcdn._policies.interface.model import Link, Shield
from freshcdn._policies.interface.plan import Plan
from freshcdn._policies.interface.policy import Learner
from freshcdn.core import wire
from freshcdn.core.errors import InputError
from freshcdn.core.wire import Kind
from tests.proxy.planned.stage import ask, deployment
from tests.proxy.stage import response, until

SHIELD = 2


@pytest.fixture
def start_tiers(start_edge):
    async def start(plan, honour_age=True, deaf_shield=False, **options):
        deployed = deployment(plan, edges=2, shield=Shield(honour_age=honour_age), **options)
        prefix = "elsewhere" if deaf_shield else "freshcdn"
        shield = await start_edge(deployment=deployed, edges=[SHIELD], name="shield", prefix=prefix)
        return await start_edge(deployment=deployed, upstream=f"http://127.0.0.1:{shield.ports[0]}"), shield

    return start


async def test_all_the_edges_share_one_fetch_from_the_origin(origin, start_tiers):
    edge, shield = await start_tiers(Plan())
    origin.gate.clear()
    asking = [edge.begin("/objects/0", edge=at) for at in (0, 1) * 3]
    await edge.reaches("connections", 6)
    await origin.has_seen(1)
    origin.gate.set()
    await asyncio.gather(*asking)
    assert [asked[wire.EDGE] for asked in origin.seen] == [str(SHIELD)]
    assert await edge.metric("upstream_requests_total") == 2
    await ask(edge, 1, at=0)
    assert (await edge.get("/objects/1", edge=1))["Cache-Status"] == "shield; hit, freshcdn; fwd=uri-miss"
    await until(lambda: origin.status and origin.status["occupancy"] == {"0": 2, "1": 2})
    assert await shield.metric("purges_total") == 0


@pytest.mark.parametrize(("honour_age", "version"), [(True, 2), (False, 1)])
async def test_an_age_of_under_a_wall_second_is_honoured_or_ignored(origin, start_tiers, honour_age, version):
    edge, _ = await start_tiers(Plan(hold_time=95), honour_age)
    await ask(edge, 0, at=0)  # at model time 0, as the run has not begun
    origin.versions[0] = 2
    await origin.begin()
    await until(lambda: origin.now() > 50)
    late = await edge.get("/objects/0", edge=1)
    assert late[wire.FRESH] == "0.0 95.0"
    await until(lambda: origin.now() > 96)
    assert (await ask(edge, 0, at=1))[0] == version


async def test_a_notification_that_the_shield_has_not_heard_comes_with_the_refetch(
    origin, start_tiers, channel
):
    edge, shield = await start_tiers(Plan(notify_at=1), held=[0], deaf_shield=True)
    origin.versions[0] = 2
    await channel.send(Kind.NOTIFY, SHIELD, 0, version=2)
    await edge.reaches("signals_total", 1)
    assert [(await ask(edge, 0, at))[0] for at in (0, 1)] == [2, 2]
    assert await shield.metric("signals_total") == 0


async def test_a_notification_that_a_fetch_has_overtaken_still_drops_the_other_edges_copies(
    origin, start_tiers, channel
):
    edge, _ = await start_tiers(Plan(notify_at=1), held=[0])
    origin.versions[0] = 2
    await edge.get("/objects/0", {"Cache-Control": "no-cache"})
    await channel.send(Kind.NOTIFY, SHIELD, 0, version=2)
    await edge.reaches("signals_total", 1)
    assert [await ask(edge, 0, at) for at in (0, 1)] == [(2, "hit"), (2, "fwd=uri-miss")]


async def test_edges_take_the_old_copy_again_from_a_shield_that_is_not_notified(origin, start_tiers, channel):
    edge, shield = await start_tiers(Plan(notify_at=1, notify_shield=False), held=[0])
    origin.versions[0] = 2
    await channel.send(Kind.NOTIFY, SHIELD, 0, version=2)
    await edge.reaches("signals_total", 1)
    await shield.reaches("signals_total", 1)
    assert [await ask(edge, 0) for _ in range(2)] == [(1, "fwd=uri-miss"), (1, "hit")]


async def test_only_the_fetch_that_crosses_the_link_reports_a_wait(origin, start_tiers):
    edge, _ = await start_tiers(Plan(), link=Link(latency=3))
    assert float((await edge.get("/objects/0"))[wire.WAITED]) == 3
    await origin.begin()
    await until(lambda: origin.now() > 4)
    assert [(await edge.get("/objects/0", edge=at))[wire.WAITED] for at in (0, 1)] == [None, None]


async def test_a_head_fills_the_plans_copy_in_both_tiers(origin, start_tiers):
    edge, _ = await start_tiers(Plan())
    notes = [(await edge.get("/objects/0", method="HEAD")).note for _ in range(2)]
    assert (notes, await ask(edge, 0), len(origin.seen)) == (["fwd=uri-miss", "hit"], (1, "hit"), 1)


class Counting(Learner):
    requests = 0

    def on_request(self, key, now):
        self.requests += 1

    def on_fetch(self, key, now, fetch):
        return 1000


async def test_the_shields_learner_hears_of_the_requests_that_edges_answered(origin, start_tiers):
    learner = Counting()
    edge, _ = await start_tiers(Plan(evict=False), learners=(learner,))
    for _ in range(4):
        await ask(edge, 0)
    assert learner.requests == 1
    await edge.get("/objects/0", {"Cache-Control": "no-cache"})
    assert learner.requests == 5


async def test_an_edge_that_is_pointed_past_its_shield_says_so(origin, open_edge):
    origin.script = response(status=404)
    with pytest.raises(InputError, match="--upstream must be `freshcdn edge --shield`"):
        async with open_edge(deployment=deployment(Plan(), shield=Shield())):
            pass
