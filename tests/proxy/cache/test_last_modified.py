"""Policies in front of a real origin learn when a page last changed."""

from email.utils import formatdate
from functools import partial

import pytest

from freshcdn import Costs
from freshcdn._policies.builtin.adaptive import Adaptive
from freshcdn._policies.builtin.heuristic import Heuristic
from tests.proxy.stage import response

RELOAD = {"Cache-Control": "no-cache"}
AHEAD = 4e9
"""The origin's clock, which is far from the edge's. Only the difference of its two dates may count."""


def dated(unchanged_for):
    return {
        "Date": formatdate(AHEAD, usegmt=True),
        "Last-Modified": formatdate(AHEAD - unchanged_for, usegmt=True),
    }


@pytest.mark.parametrize(
    ("fields", "max_age"),
    [(dated(1000), 500), (dated(-1000), 0), ({"Last-Modified": "yesterday"}, 0), ({}, 0)],
    ids=["a date", "a date in the future", "no readable date", "none"],
)
async def test_heuristic_takes_its_share_of_last_modified(origin, start_edge, fields, max_age):
    edge = await start_edge(learner=partial(Heuristic(fraction=0.5).learner, Costs()))
    origin.script = response(fields=fields)
    await edge.get()
    assert (await edge.learnt(""))[0]["max_age"] == max_age
    assert ((await edge.get()).note == "hit") is bool(max_age)


async def test_adaptive_follows_the_date_and_failing_that_the_changes_seen(origin, start_edge):
    edge = await start_edge(learner=partial(Adaptive().learner, Costs()))

    async def unchanged_for(fields, status=200):
        origin.script = response(fields=fields, status=status)
        await edge.get("/", RELOAD)
        return (await edge.learnt(""))[0]["unchanged_for"]

    assert await unchanged_for({"ETag": '"1"', **dated(86_400)}) == 86_400
    assert 86_400 < await unchanged_for({"ETag": '"1"'}, 304) < 86_460
    assert await unchanged_for({"ETag": '"2"'}) == 0
    assert 0 < await unchanged_for({"ETag": '"2"'}) < 60
