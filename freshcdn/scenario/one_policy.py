"""What `--policy` names."""

from freshcdn.core.errors import InputError, unknown
from freshcdn.scenario.file import load_scenario
from freshcdn.scenario.plugins import policy_names
from freshcdn.scenario.settings import Scenario


def policy_choices(scenario: Scenario) -> list[str]:
    return list(dict.fromkeys([*(choice.label for choice in scenario.policy), *policy_names()]))


def with_policy(scenario: Scenario, wanted: str | None) -> Scenario:
    """The scenario with one policy: its first, the one of that label or name, or any other with defaults."""
    if wanted is None or any(choice.label == wanted for choice in scenario.policy):
        return scenario.only(wanted)
    (named,) = load_scenario({"policy": [wanted]}).policy
    if named.name not in policy_names() and ".py" not in named.name:
        raise InputError(unknown("policy", wanted, policy_choices(scenario)))
    chosen = next((choice for choice in scenario.policy if choice.name == named.name), named)
    return scenario.model_copy(update={"policy": (chosen,)})
