"""Two ordinary edges, one the upstream of the other, under purges."""

import pytest

from freshcdn._proxy.store.redis_tier import RedisTier
from tests.proxy.stage import FRESH, response


@pytest.fixture
def start_chain(start_edge):
    async def start(**front):
        back = await start_edge(name="back")
        return await start_edge(name="front", upstream=f"http://127.0.0.1:{back.ports[0]}", **front), back

    return start


@pytest.mark.parametrize("what", [{"url": "/"}, {"tag": "news"}, {"url": "/", "soft": 1}])
async def test_a_fetch_that_overtakes_its_purge_makes_the_parent_read_it(
    origin, start_chain, monkeypatch, what
):
    async def never_follows(self):
        pass

    monkeypatch.setattr(RedisTier, "keep_following", never_follows)
    front, _ = await start_chain()
    origin.script = response(b"old", {**FRESH, "Surrogate-Key": "news"})
    await front.get()
    origin.script = response(b"new")
    await front.purge(**what)
    assert [(got.body, got.note[:3]) for got in (await front.get(), await front.get())] == [
        (b"new", "fwd"),
        (b"new", "hit"),
    ]


async def test_a_copy_that_the_parent_serves_stale_is_not_fresh_below_it(origin, start_chain):
    front, back = await start_chain(prefix="apart")
    origin.script = response(b"old", {"Cache-Control": "max-age=600, stale-if-error=600"})
    await back.get()
    await back.purge(url="/", soft=1)
    origin.script = response(status=503)
    assert (await front.get()).body == b"old"
    origin.script = response(b"new")
    assert (await front.get()).body == b"new"
