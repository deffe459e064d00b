"""The rules, judged in the period after the log by code that shares nothing with `advise`."""

import numpy as np
import pytest

import freshcdn
from benchmarks.support import advice_sites as sites
from tests.conftest import shared_data


def advice_on(site, folder, **options):
    log, changes = site.write(folder)
    return freshcdn.advise(log, changes=changes, **options)


@pytest.mark.parametrize("shape", ["ids", "slugs", "queries", "hosts", "many routes"])
def test_a_later_period_keeps_the_target_near_the_best_rules_in_hindsight(shape, tmp_path):
    """The margins are the promised ones. benchmarks/advice.py has more shapes, seeds and targets."""
    site = sites.made_up(shape, seed=1, reads=100_000)
    advice = advice_on(site, tmp_path, stale="1%")
    stale, requests = sites.judge(site, advice.rules, 0.01)
    assert stale <= 1.25
    assert requests <= 1.4
    assert len(advice.rules) <= 20 and advice.rules[-1]["match"] == "*"


def test_on_real_changes_the_range_holds_and_warnings_are_the_exception(tmp_path):
    """Of 18 periods, a range that holds nine times in ten misses more than four in 3% of such tests. Warnings
    at one run in five pass eight in 0.4%. benchmarks/advice.py has more periods."""
    missed = warned = 0
    for name, days in (("peps", 365), ("tldr", 180), ("fires", 30)):
        for seed, place in enumerate(np.linspace(0.5, 1, 6)):
            site = sites.from_history(shared_data(f"{name}-changes.csv.gz"), seed, days, 10_000, place)
            advice = advice_on(site, tmp_path, stale="2%")
            if advice.rules:
                low, high = advice.to_dict()["stale_range"]
                assert bool(advice.warnings) == (high > 0.02)
                missed += not low <= sites.next_stale_share(site, advice.rules) <= high
            warned += bool(advice.warnings) or not advice.rules
    assert missed <= 4 and warned <= 8


def test_routes_are_those_that_a_person_would_write(tmp_path):
    rules = advice_on(sites.made_up("ids", seed=1, reads=100_000), tmp_path).rules
    assert {rule["match"] for rule in rules} >= {"/", "/p/*/reviews", "/p/*", "/api/stock/*", "/static/*"}


def test_the_figures_are_those_of_replaying_the_later_part(tmp_path):
    site = sites.made_up("small", seed=1, reads=20_000)
    advice = advice_on(site, tmp_path, stale="3%")
    document, lifetimes = advice.to_dict(), sites.lifetimes_of(site.urls, advice.rules)
    split = site.reads.time[0] + document["log"]["seconds"] - document["log"]["later_seconds"]
    whole, earlier = (sites.between(site.reads, 0, end) for end in (site.seconds, split))
    fetches, stale = np.subtract(*(sites.play(reads, site.changes, lifetimes) for reads in (whole, earlier)))
    assert document["totals"]["advice"]["origin_requests"] == fetches.sum()
    assert document["totals"]["advice"]["stale_share"] == stale.sum() / (len(whole.time) - len(earlier.time))


def test_the_later_part_has_no_say_in_the_rules_but_can_withdraw_the_promise(tmp_path):
    site = sites.made_up("small", seed=1, reads=20_000)
    calm = advice_on(site, tmp_path, stale="3%")
    log, changes = site.write(tmp_path)
    storm = sites.between(site.reads, 0.8 * site.seconds, site.seconds)
    with changes.open("a") as file:
        file.writelines(list(sites.change_lines(site.urls, storm))[1:])
    stormy = freshcdn.advise(log, changes=changes, stale="3%")
    assert stormy.rules == calm.rules
    assert not calm.warnings and "cannot promise 3%" in stormy.warnings[0]


def test_max_stale_caps_every_lifetime(tmp_path):
    rules = advice_on(sites.made_up("small", seed=1, reads=20_000), tmp_path, max_stale="90s").rules
    assert max(rule["max_age"] for rule in rules) == 90


def test_the_comparisons(tmp_path):
    advice = advice_on(sites.made_up("small", seed=1, reads=20_000), tmp_path, today="0")
    totals = advice.to_dict()["totals"]
    requests = {name: total["origin_requests"] for name, total in totals.items()}
    assert requests["purge"] < requests["advice"] < requests["single"] < requests["no_cache"]
    assert totals["today"] == totals["no_cache"] and totals["purge"]["stale_share"] == 0
    assert ("Purging" in advice.to_dict()["verdict"]) == (requests["advice"] >= 2 * requests["purge"])
