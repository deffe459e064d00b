import re

import pytest

import freshcdn
from freshcdn.report.page import render_report
from freshcdn.report.table import results_text
from freshcdn.verdict.agreement import sockets_agree
from freshcdn.verdict.verdict import verdict
from tests.conftest import ROOT


def costs(transfer, age):
    return {"cost": transfer + age, "transfer_cost": transfer, "age_cost": age}


@pytest.mark.parametrize(
    ("measured", "agrees"), [(costs(0.71, 0.305), True), (costs(0.73, 0.3), False), (costs(0.6, 0.4), False)]
)
def test_agreement_needs_the_total_and_both_parts(measured, agrees):
    assert sockets_agree(measured, costs(0.7, 0.3)) is agrees


def test_a_wrong_formula_is_reported():
    document = freshcdn.simulate({"run": {"duration": 1e5}, "policy": ["pull"]}).to_dict()
    assert verdict(document).endswith("The simulation agrees with theory for pull.")
    document["policies"][0]["theory"]["cost"] *= 1.05
    assert "For pull the simulation differs by more than noise" in verdict(document)


def test_a_run_with_hardly_a_request_claims_nothing():
    results = freshcdn.simulate({"run": {"duration": 1e-6}, "policy": ["pull"]})
    assert "too short or bursty to compare" in results.verdict


def test_equal_policies_tie():
    assert freshcdn.simulate({"policy": ["ttl", "pull"]}).verdict.startswith("ttl and pull tie")


def test_a_lead_that_another_seed_could_reverse_is_called_noise():
    """Theory has these timers 0.06% apart. A 95% test calls fewer than 7 of 10 noise once in a thousand."""
    timers = [{"name": "fixed-ttl", "label": f"ttl-{seconds}", "seconds": seconds} for seconds in (220, 222)]
    verdicts = [freshcdn.simulate({"policy": timers, "seed": seed}).verdict for seed in range(10)]
    assert sum("a gap within the sampling noise" in verdict for verdict in verdicts) >= 7


@pytest.fixture(scope="module")
def demo():
    return freshcdn.simulate("demo")


def on_sockets(results, *labels):
    """These rows, as if the sockets had measured exactly what was simulated."""
    document = results.to_dict()
    document["policies"] = [row for row in document["policies"] if row["label"] in labels]
    for row in document["policies"]:
        row["measured"] = row["simulated"] | {"valid": True, "errors": 0, "faults": [], "agrees": True}
        row["measured"]["latency_ms"] = {"p99": 2.0}
    return document, {row["label"]: row["measured"] for row in document["policies"]}


def test_a_clear_lead_is_not_called_noise(demo):
    assert demo.verdict.startswith("push-pull has the lowest cost in simulation, 1.188: 7.7% below ttl. ")
    assert all(row["simulated"]["cost_ci95"] for row in demo.policies)


def test_an_invalid_run_cannot_win(demo):
    document, measured = on_sockets(demo, "push-pull", "pull", "multicast")
    assert verdict(document).startswith("push-pull has the lowest cost on sockets")
    measured["push-pull"].update(valid=False, agrees=None, problems=["it stalled"])
    assert verdict(document).startswith("pull has the lowest cost on sockets")
    assert "The run of push-pull is not valid: it stalled." in verdict(document)
    assert "The sockets agree with the simulation for pull and multicast" in verdict(document)


def test_failing_requests_cannot_win(demo):
    document, measured = on_sockets(demo, "push-pull", "pull", "multicast")
    measured["push-pull"]["errors"] = measured["push-pull"]["requests"]
    assert verdict(document).startswith("pull has the lowest cost on sockets")
    assert "push-pull failed 50.0%" in verdict(document)
    measured["pull"]["errors"] = measured["multicast"]["errors"] = 100
    assert verdict(document).startswith("No policy wins")


@pytest.mark.parametrize(
    ("duration", "factor", "agrees", "said"),
    [
        (1000, 1.01, True, "The sockets agree with theory for pull, and are within 0.0% of the simulation."),
        (1000, 1.05, True, "A longer run or a lower run.speed would tell."),
        (1000, 1.5, False, "disagree with the simulation for pull: mean staleness"),
        (100_000, 1.06, False, "disagree with the simulation for pull: mean staleness"),
    ],
)
def test_staleness_alone_makes_the_sockets_disagree_once_it_is_beyond_chance(duration, factor, agrees, said):
    results = freshcdn.simulate("demo", overrides={"policy": ["pull"], "run.duration": duration})
    document, answers = on_sockets(results, "pull")
    measured, simulated = answers["pull"], document["policies"][0]["simulated"]
    stale = simulated["stale_seconds"]
    measured["stale_seconds"] = stale | {"mean": stale["mean"] * factor}
    measured["agrees"] = sockets_agree(measured, simulated, speed=100)
    assert measured["agrees"] is agrees
    assert said in verdict(document)
    assert ("staleness" in verdict(document)) is (factor > 1.02)


def test_a_poor_approximation_is_named_and_not_counted_as_agreement():
    catalog = {"objects": 3, "zipf": 2.0, "update_rate": 0.001}
    scenario = {"catalog": catalog, "edges": {"capacity": 1}, "run": {"duration": 1e5}}
    said = freshcdn.simulate(scenario | {"policy": ["ttl", "pull"]}).verdict
    assert "The simulation agrees with theory for pull. " in said
    assert "Theory for ttl is an approximation, and a poor one here: 1.350 against 2.063 simulated." in said


@pytest.mark.parametrize(
    ("tables", "other", "bound"),
    [
        ({}, "push", True),
        ({"link": {"latency": 2.0}, "costs": {"wait": 0.5}}, "push", False),
        ({"edges": {"count": 8}}, {"name": "pull", "broadcast": True}, False),
        ({"costs": {"check": 0.0001}}, "check", False),
    ],
)
def test_genie_is_a_bound_only_where_it_is_one_and_never_wins(tables, other, bound):
    results = freshcdn.plan({"catalog": {"objects": 10}, "policy": ["genie", other], **tables})
    genie, rival = results.policies
    assert genie["bound"] is bound is (genie["theory"]["cost"] <= rival["theory"]["cost"])
    assert ("bound" in " ".join(genie["notes"])) is bound
    assert "genie" not in results.verdict


def test_free_waiting_on_a_slow_link_is_pointed_out():
    slow = {"link": {"latency": 2.0}, "policy": ["pull", "push"]}
    assert "Waiting on the slow link is free" in freshcdn.plan(slow).verdict
    assert "Waiting" not in freshcdn.plan(slow | {"costs": {"wait": 0.5}}).verdict


def test_the_demo_explains_itself_from_its_figures(demo):
    assert demo.policies[-1]["name"] == "fixed-ttl"
    assert "ttl and pull are equal because" in demo.verdict
    assert "multicast costs more by design" in demo.verdict
    overrides = {"edges.capacity": 5, "policy": ["ttl", "pull", "multicast"]}
    crowded = freshcdn.simulate("demo", overrides=overrides).verdict
    assert "are equal" not in crowded
    assert "by design" not in crowded


def test_terminal_and_page_both_show_a_spoilt_run_by_its_simulated_figures():
    document = freshcdn.load_results(ROOT / "tests/promises/78a7ea7/results.json").to_dict()
    row = next(row for row in document["policies"] if row["label"] == "pull")
    row["simulated"]["mean_aov"] = 0.412
    row["measured"] |= {"mean_aov": 1.33, "valid": False, "problems": ["it was late"]}
    document["verdict"] = verdict(document)
    for shown in (results_text(document), render_report(document)):
        assert "0.412" in shown and "1.33" not in re.findall(r"[\d.]+", re.sub(r"<[^>]*>", " ", shown))
        assert "shown for pull are simulated" in shown
