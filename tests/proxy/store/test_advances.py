"""POST /advance: time travel on every worker and in Redis."""

import json

import pytest

from tests.proxy.stage import response, until
from tests.proxy.store.test_purge_kinds import FLUSH, held


async def advance(edge, seconds):
    return await edge.admin(f"/advance?seconds={seconds}", method="POST")


async def hundreds_of_seconds_old(edge, *targets):
    return [int((await edge.get(target))["Age"]) // 100 for target in targets]


@pytest.mark.parametrize(
    "settings", [{}, {"memory_bytes": 0}, {"redis": None}], ids=["both", "Redis", "memory"]
)
async def test_what_was_stored_ages_and_what_comes_later_does_not(start_edge, settings):
    edge = await start_edge(**settings)
    await edge.get("/early")
    await edge.get("/early")
    assert json.loads((await advance(edge, 400)).body) == {"seconds": 400, "delivered": True}
    await edge.get("/late")
    await advance(edge, 100)
    assert await hundreds_of_seconds_old(edge, "/early", "/late") == [5, 1]
    await advance(edge, 100)
    assert await held(edge, "/early", "/late") == [False, True]


async def test_siblings_other_edges_and_later_ones_all_age_a_copy_once(start_edge):
    edge, other = await start_edge(workers=2), await start_edge()
    for _ in range(10):
        await edge.get("/early")
    await edge.purge(**FLUSH)
    await other.get("/early")
    await advance(edge, 200)
    await edge.get("/late")
    assert await hundreds_of_seconds_old(edge, *["/early"] * 10) == [2] * 10

    async def heard():
        return await hundreds_of_seconds_old(other, "/early") == [2]

    await until(heard)
    assert await hundreds_of_seconds_old(await start_edge(), "/early", "/late") == [2, 0]


async def test_a_soft_purge_in_redis_starts_the_stale_window_at_the_advanced_age(origin, start_edge):
    origin.script = response(fields={"Cache-Control": "max-age=600, stale-while-revalidate=100"})
    edge = await start_edge(memory_bytes=0)
    await edge.get()
    await advance(edge, 300)
    await edge.purge(url="/", soft=1)
    assert (await edge.get()).note.startswith("hit; ttl=-")


@pytest.mark.parametrize("query", ["", "-1", "nan", "inf", "soon", "1&seconds=2"])
async def test_a_bad_number_is_refused(start_edge, query):
    answer = await advance(await start_edge(redis=None), query)
    assert (answer.status, b"seconds" in answer.body) == (400, True)
