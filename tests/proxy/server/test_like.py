"""An edge with a vendor's profile: its place in Redis, its settings, and the edge's own routes."""

import json

import pytest

from freshcdn import InputError
from freshcdn._proxy.like import with_profile
from freshcdn._proxy.settings import EdgeSettings
from tests.proxy.stage import FRESH, response
from tests.proxy.store.test_purge_kinds import FLUSH


async def test_only_edges_with_one_profile_share_entries_in_redis(origin, start_edge):
    fetches = []
    for like in ("standard", "cloudflare", "fastly", "fastly:no-fallback", "fastly", "standard"):
        edge = await start_edge(like=like, keep_host=True)
        await edge.get("/a.css")
        await edge.purge(**FLUSH)
        fetches.append(len(origin.seen))
    assert fetches == [1, 2, 3, 4, 4, 4]


def test_the_users_settings_outrank_the_profiles_unless_it_would_ignore_them():
    given = {"upstream": "localhost:3000", "like": "fastly"}
    settings, _ = with_profile(EdgeSettings(**given, upstream_timeout=99))
    assert (settings.upstream_timeout, settings.connect_timeout, settings.keep_host) == (99, 1, True)
    with pytest.raises(InputError, match="harmless_cookies has no effect with --like"):
        with_profile(EdgeSettings(**given, harmless_cookies="_ga"))


async def test_redis_finds_a_copy_by_the_tags_that_its_profile_gives_it(origin, start_edge):
    origin.script = response(fields={**FRESH, "Surrogate-Key": "News", "Cache-Tag": "other"})
    edge = await start_edge(like="fastly", memory_bytes=0)
    await edge.get()
    await edge.purge(**FLUSH)
    from_redis = await edge.get()
    assert from_redis.note == "hit; detail=redis" and b":tags" not in from_redis.head
    answers = [json.loads((await edge.purge(tag=tag)).body) for tag in ("other", "news", "News")]
    assert [answer["copies"] for answer in answers] == [0, 0, 1]


async def test_a_purge_drops_the_query_where_the_key_does(start_edge):
    edge = await start_edge(like="cloudfront:caching-optimized", redis=None)
    await edge.get("/a?v=1")
    assert json.loads((await edge.purge(url="/a?v=2")).body)["copies"] == 1


async def test_an_advance_ends_a_hit_for_pass_mark(origin, start_edge):
    edge = await start_edge(like="fastly", redis=None)
    origin.script = response(fields={"Cache-Control": "private"})
    await edge.get()
    origin.script = response()
    assert [(await edge.get())["X-Cache"] for _ in range(2)] == ["MISS", "MISS"]
    await edge.advance(3600)
    assert [(await edge.get())["X-Cache"] for _ in range(2)] == ["MISS", "HIT"]
