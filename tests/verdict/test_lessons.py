"""The three surprises. Each sentence must follow from the figures, and go when its cause does."""

import pytest

import freshcdn

ADD_UP, FIRST, SURVIVES = "lifetimes add up", "first visitor", "survives in the shield"


def said(results):
    return [lesson for lesson in (ADD_UP, FIRST, SURVIVES) if lesson in results.verdict]


@pytest.mark.parametrize(
    ("name", "lesson", "label"),
    [
        ("lifetimes-add-up", ADD_UP, "ttl-60"),
        ("first-visitor", FIRST, "ttl-30-swr"),
        ("purge-survivor", SURVIVES, "purge-edges"),
    ],
)
def test_each_scenario_states_its_lesson_with_its_own_figure(name, lesson, label):
    results = freshcdn.simulate(name, overrides={"seed": 5})
    assert said(results) == [lesson]
    assert f"{results[label]['simulated']['stale_seconds']['max']:.0f} s" in results.verdict


@pytest.mark.parametrize(
    ("name", "cure"),
    [
        ("lifetimes-add-up", {"shield.honour_age": True}),
        ("lifetimes-add-up", {"edges.count": 1}),
        ("first-visitor", {"policy.ttl-30-swr.stale_while_revalidate": 0.5}),
        ("purge-survivor", {"policy.purge-edges.purge": "everywhere"}),
        ("purge-survivor", {"catalog.update_rate": 0}),
    ],
    ids=str,
)
def test_no_lesson_is_stated_where_the_run_does_not_show_it(name, cure):
    assert said(freshcdn.simulate(name, overrides=cure)) == []


def test_a_purge_that_leaves_out_the_shield_leaves_pages_as_stale_as_none():
    rows = freshcdn.simulate("purge-survivor", overrides={"policy.purge-everywhere.purge": "none"})
    purged, unpurged = (row["simulated"] for row in rows.policies)
    assert purged["stale_seconds"] == unpurged["stale_seconds"]
    assert purged["shield_load"] > unpurged["shield_load"]


@pytest.mark.parametrize(
    ("request_rate", "link", "said", "unsaid"),
    [
        (50, {"latency": 5}, "served during the refresh, which takes 5 s.", "quiet spell"),
        (50, {"latency": 1, "success": 0.5}, "more for each attempt that is lost", "quiet spell"),
        (0.05, {"latency": 1}, "the first visitor after a quiet spell", "which takes"),
    ],
)
def test_a_stale_window_is_blamed_on_what_kept_the_page_old(request_rate, link, said, unsaid):
    policy = {"name": "fixed-ttl", "seconds": 2, "stale_while_revalidate": 30}
    catalog = {"objects": 1, "request_rate": request_rate, "update_rate": 0.2}
    verdict = freshcdn.simulate({"catalog": catalog, "link": link, "policy": [policy]}).verdict
    assert said in verdict and unsaid not in verdict
