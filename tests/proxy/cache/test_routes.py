"""Lifetimes by route, and a window of stale-while-revalidate that the edge makes up."""

import fnmatch
import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshcdn import InputError
from freshcdn._proxy.routes import Router, Rule, load_rules, rules_text
from tests.commands import freshcdn
from tests.proxy.stage import response

RULES = [Rule(match="/p/*/stock", max_age=0), Rule(match="/p/*", max_age=600)]


def aged(age, fields=(), status=200):
    return response(fields={"Age": age, **dict(fields)}, status=status)


async def second_visit(edge, target, fields=(), after=0):
    await edge.get(target, fields)
    if after:
        await edge.advance(after)
    return (await edge.get(target, fields)).note


@given(st.text("ab/*.?$\"';\\[{", max_size=6), st.text("ab/.?$\"';\\[{", max_size=8))
def test_only_a_star_is_special_in_a_pattern(pattern, url):
    plain = re.sub(r"([?\[])", r"[\1]", "/" + pattern)
    matched = Router(["/" + pattern]).index(b"/" + url.encode()) == 0
    assert matched == fnmatch.fnmatchcase("/" + url, plain)


async def test_the_first_rule_that_matches_gives_the_lifetime(start_edge, origin):
    edge = await start_edge(rules=RULES)
    origin.script = aged(0)
    assert await second_visit(edge, "/p/1", after=590) == "hit"
    assert await second_visit(edge, "/p/1/stock") == await second_visit(edge, "/other") == "fwd=uri-miss"
    assert await second_visit(edge, "/p/2", after=600) == "fwd=stale"


@pytest.mark.parametrize("old", [{"Age": 5000}, {"Date": "Mon, 01 Jan 2024 00:00:00 GMT"}])
@pytest.mark.parametrize("stated", [{}, {"Cache-Control": "max-age=86400"}])
async def test_the_upstreams_age_and_clock_use_up_none_of_a_rules_lifetime(start_edge, origin, old, stated):
    edge = await start_edge(rules=RULES, override=True)
    origin.script = response(fields=old | stated)
    assert await second_visit(edge, "/p/1", after=590) == "hit"
    await edge.advance(10)
    assert (await edge.get("/p/1")).note == "fwd=stale"


@pytest.mark.parametrize(("override", "note"), [(False, "fwd=stale"), (True, "hit")])
async def test_the_origins_lifetime_wins_unless_it_is_overridden(start_edge, origin, override, note):
    edge = await start_edge(rules=RULES, override=override)
    origin.script = aged(10, {"Cache-Control": "max-age=5"})
    assert await second_visit(edge, "/p/1") == note


@pytest.mark.parametrize(
    ("answer", "asked"),
    [
        (aged(0, {"Cache-Control": "private"}), {}),
        (aged(0, {"Cache-Control": "no-store"}), {}),
        (aged(0, {"Cache-Control": "no-cache"}), {}),
        (aged(0, {"Set-Cookie": "session=1"}), {}),
        (aged(0, status=404), {}),
        (aged(0), {"Cookie": "session=1"}),
        (aged(0), {"Authorization": "Bearer 1"}),
    ],
)
async def test_a_rule_shares_nothing_private_and_no_error(start_edge, origin, answer, asked):
    edge = await start_edge(rules=RULES, override=True)
    origin.script = answer
    await edge.get("/p/1", asked)
    await edge.get("/p/1")
    assert len(origin.seen) == 2


async def test_a_host_chooses_a_rule_only_where_it_is_in_the_key(start_edge, origin):
    origin.script = aged(0)
    rules = [Rule(match="*edge/*", max_age=600)]
    assert await second_visit(await start_edge(rules=rules), "/a") == "fwd=uri-miss"
    assert await second_visit(await start_edge(rules=rules, keep_host=True), "/b") == "hit"


async def test_a_made_up_window_follows_only_a_made_up_lifetime(start_edge, origin):
    edge = await start_edge(rules=RULES, stale_while_revalidate=60)
    origin.script = aged(0)
    assert (await second_visit(edge, "/p/1", after=610)).startswith("hit; ttl=-1")
    await origin.has_seen(2)
    assert (await edge.get("/p/1", {"Cookie": "session=1"})).note == "fwd=uri-miss"
    assert await second_visit(edge, "/p/2", after=670) == "fwd=stale"
    origin.script = aged(10, {"Cache-Control": "public, max-age=5"})
    assert await second_visit(edge, "/p/3") == "fwd=stale"


def test_a_file_of_format_1_opens(tmp_path):
    path = tmp_path / "rules.json"
    path.write_text(
        '{"format": 1, "rules": [{"match": "/p/*/stock", "max_age": 0}, {"match": "/p/*", "max_age": 600}]}'
    )
    assert list(load_rules(path)) == RULES
    assert json.loads(rules_text(RULES)) == json.loads(path.read_text())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("/p/* 600", "which is JSON"),
        ("[]", "no format"),
        ('{"format": 2}', "upgrade"),
        ('{"format": 1, "rules": []}', "no rules"),
        ('{"format": 1, "rules": [{"match": "*", "max_age": -1}]}', "rule 1: max_age"),
    ],
)
def test_a_bad_file_is_named(tmp_path, text, cause):
    (tmp_path / "rules.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_rules(tmp_path / "rules.json")


def test_a_rule_for_a_host_needs_keep_host(tmp_path, origin):
    (tmp_path / "rules.json").write_text(rules_text([Rule(match="shop.example/*", max_age=5)]))
    done = freshcdn("edge", "--upstream", origin.url, "--rules", tmp_path / "rules.json")
    assert done.returncode == 2 and "--keep-host" in done.stderr
