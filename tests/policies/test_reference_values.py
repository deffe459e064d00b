"""The reference costs were found by numerical search, with no closed form."""

import json
from pathlib import Path

import pytest

from freshcdn._policies.theory.predictions import cost_of
from freshcdn.scenario.file import load_scenario
from freshcdn.scenario.workload import load_workload
from tests.policies.models import planned

REFERENCE = json.loads((Path(__file__).parent / "reference-values.json").read_text())


@pytest.mark.parametrize(
    ("file", "label"), [(file, label) for file in REFERENCE for label in REFERENCE[file]]
)
def test_theory_meets_the_reference(file, label):
    scenario = load_scenario(file.removesuffix(".toml"))
    model = load_workload(scenario).model
    (choice,) = (choice for choice in scenario.policy if choice.label == label)
    prediction = planned(choice.name, model, **choice.parameters)[0].prediction
    ((key, expected),) = REFERENCE[file][label].items()
    found = prediction.weighted_aoi if key == "weighted_aoi" else cost_of(prediction, model).sum()
    assert found == pytest.approx(expected, abs=1e-6)


def test_split_chooses_67_edges():
    _, checked = planned("split", load_workload(load_scenario("multicast")).model)
    assert checked.model.edges == 67
