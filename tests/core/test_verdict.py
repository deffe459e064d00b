import pytest

import freshcdn
from freshcdn.results.agreement import sockets_agree
from freshcdn.results.verdict import verdict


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
