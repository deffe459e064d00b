"""cases.json restates the vendors' documents as requests, and what must come back."""

import json
from pathlib import Path

import pytest

from tests.proxy.stage import until

CASES = json.loads(Path(__file__).with_name("cases.json").read_text())


async def play(site, case, step):
    expect, origin = step["expect"], site.origin
    if "after" in step:
        await site.advance(step["after"])
    path = step.get("path", case["path"])
    path = path if path == "/robots.txt" else f"/{case['id']}{path}"
    before = len(origin.seen)
    if expect["from"] == "stale":
        origin.gate.clear()
    reply = await site.get(path, step["headers"], step["method"])
    if not origin.gate.is_set():
        await origin.has_seen(before + 1)
        origin.gate.set()

        async def refreshed():
            return (await site.get(path))["Freshcdn-Reason"].startswith("fresh")

        await until(refreshed)
    else:
        conditional = reply.fetches and site.saw["If-None-Match"]
        assert ("revalidated" if conditional else "origin" if reply.fetches else "cache") == expect["from"]
    assert {name: reply[name] for name in expect.get("headers", ())} == expect.get("headers", {})
    assert {name: site.saw[name] for name in expect.get("origin_sees", ())} == expect.get("origin_sees", {})


@pytest.mark.parametrize("name", sorted({case["like"] for case in CASES}))
async def test_documented_cases(like, still_clock, name):
    site = await like(name)
    for case in (case for case in CASES if case["like"] == name):
        site.answers(case["response"]["headers"], case["response"]["status"])
        for number, step in enumerate(case["steps"], 1):
            print(case["id"], "step", number)
            await play(site, case, step)
