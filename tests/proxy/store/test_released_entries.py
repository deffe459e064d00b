"""What each release left in Redis is still served and purged.

Its `redis.json` is every key that its edge wrote for a few URLs, as commands. Bytes are Latin-1.
"""

import json
from hashlib import blake2b

import pytest

from tests.conftest import ROOT
from tests.proxy.stage import until

ASKS = {
    b"stored /plain": ("/plain", {}),
    b"stored /img/a%20b?q=1": ("/img/a%20b?q=1", {}),
    b"stored /varied en": ("/varied", {"Accept-Language": "en"}),
    b"stored /varied fr": ("/varied", {"Accept-Language": "fr"}),
    b"stored /tagged": ("/tagged", {}),
}


def space_of(upstream):
    return "freshcdn:v1:freshcdn:" + blake2b(repr((upstream, [])).encode(), digest_size=6).hexdigest()


@pytest.fixture(autouse=True, params=["78a7ea7", "701f03e"])
async def release(origin, redis, request):
    """Only the space's name changes, since it is a digest of the upstream's address."""
    stored = json.loads((ROOT / "tests" / "promises" / request.param / "redis.json").read_text())
    assert space_of(stored["upstream"]) == stored["space"]
    for command in stored["commands"]:
        words = (word.replace(stored["space"], space_of(origin.url)) for word in command)
        await redis.execute_command(command[0], *[word.encode("latin-1") for word in words][1:])


async def test_its_entries_are_served(origin, edge):
    for body, ask in ASKS.items():
        got = await edge.get(*ask)
        assert (got.status, got.body, got["ETag"], got.note) == (200, body, '"one"', "hit; detail=redis")
    assert origin.seen == []


@pytest.mark.parametrize("release", ["701f03e"], indirect=True)
async def test_its_entry_for_guests_stays_with_guests(origin, edge):
    assert (await edge.get("/guests")).body == b"stored /guests"
    assert (await edge.get("/guests", {"Cookie": "session=1"})).body == b"body"


@pytest.mark.parametrize("soft", [0, 1])
@pytest.mark.parametrize(
    ("what", "purged"),
    [
        ({"url": "/varied"}, {"/varied"}),
        ({"prefix": "/img/"}, {"/img/a%20b?q=1"}),
        ({"tag": "news"}, {"/tagged"}),
        ({"tag": "shop"}, {"/tagged", "/varied"}),
    ],
)
async def test_its_entries_are_purged(origin, start_edge, what, purged, soft):
    edge, other = await start_edge(), await start_edge(name="other")
    assert (await other.purge(**what, soft=soft)).status == 200
    await edge.reaches("purges_total", 1)
    for body, ask in ASKS.items():
        assert (await edge.get(*ask)).body == (b"body" if ask[0] in purged else body)
    assert {asked["If-None-Match"] for asked in origin.seen} == {'"one"' if soft else None}


async def test_its_purges_are_heard_and_ours_suit_it(edge, redis):
    await edge.get("/plain")
    async with redis.pipeline() as its:
        its.hincrby("freshcdn:v1:log", "last")
        its.xadd("freshcdn:v1:purges", {"sender": "released", "target": "/plain", "prefix": 0}, "2-0")
        await its.execute()
    await edge.reaches("occupancy", 0)
    assert await edge.metric("repairs_total") == 0
    await edge.purge(tag="news", soft=1)
    await until(lambda: redis.xrange("freshcdn:v1:purges", "3-0"))
    ((_, fields),) = await redis.xrange("freshcdn:v1:purges", "3-0")
    # It reads only these, by position, and so drops everything.
    assert list(fields.items())[1:3] == [(b"target", b""), (b"prefix", b"1")]
