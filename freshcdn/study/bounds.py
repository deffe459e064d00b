"""Rows that no cache could deploy, such as `genie` and `bound`, and whether they bound the other rows."""

from freshcdn._policies.builtin.yardsticks.bound import Bound
from freshcdn._policies.interface.model import Model
from freshcdn._policies.interface.policy import Policy
from freshcdn._policies.theory.capacity import is_small
from freshcdn.core.errors import CannotRun
from freshcdn.results.intervals import gap_margin
from freshcdn.results.records import Row, look_up
from freshcdn.scenario.settings import PolicyChoice, Scenario
from freshcdn.scenario.workload import Workload
from freshcdn.study.planning import Planned

_OWN_PRICES = "It is priced at costs of its own"
_NOT_STEADY = "the traffic is not Poisson in steady state"


def bound_for(scenario: Scenario, model: Model) -> list[tuple[PolicyChoice, Policy]]:
    """`bound`, if the edges are smaller than the catalog and the scenario does not list it."""
    if not is_small(model) or any("bound" in (choice.name, choice.label) for choice in scenario.policy):
        return []
    return [(PolicyChoice(name="bound", label="bound"), Bound())]


class Bounds:
    """Hears of each plan in turn, since a later policy can be outside what an earlier row bounds."""

    def __init__(self, workload: Workload) -> None:
        self._workload = workload
        self._obstacles: list[str] = []
        self._offline: list[str] = []
        self._cheap_refreshers: list[str] = []
        self._yardsticks: list[str] = []
        self._signalled: list[str] = []
        model = workload.model
        if not model.link.ideal:
            self._obstacles.append("the link is slow")
        if workload.trace or workload.surges or model.popularity or not workload.warm:
            self._obstacles.append(_NOT_STEADY)
        if model.shield and model.limited:
            self._obstacles.append("it does not make the best use of small edges behind a shield")

    def check(self, planned: Planned) -> None:
        """Raises CannotRun for a formula that says nothing of this traffic."""
        if planned.yardstick and _NOT_STEADY in self._obstacles:
            raise CannotRun(f"{_NOT_STEADY}; hindsight is a bound on any")

    def add(self, row: Row, planned: Planned) -> None:
        plan, costs = planned.plan, self._workload.model.costs
        row["reference"] = bool(planned.offline) or planned.yardstick or plan.model.costs != costs
        if planned.yardstick:
            return self._yardsticks.append(row["label"])
        if planned.offline:
            return self._offline.append(row["label"])
        if plan.signalled or plan.check_rate.any() or plan.model.edges != self._workload.model.edges:
            self._signalled.append(row["label"])
        paid = plan.model.costs
        refresh = min(paid.fetch, paid.check + paid.refresh) if plan.check_rate.any() else paid.fetch
        if refresh < costs.fetch or paid.age < costs.age:
            self._cheap_refreshers.append(row["label"])
        if plan.broadcast or plan.check_rate.any() or plan.model.edges != self._workload.model.edges:
            self._obstacles.append(f"{row['label']} refreshes copies in ways that it does not cover")

    def decide(self, rows: list[Row]) -> None:
        """Once every row has its answers."""
        for row in rows:
            if row["label"] in self._offline:
                row["bound"] = not self._cheap_refreshers
                row["notes"].append(self._offline_note())
            elif row["label"] in self._yardsticks:
                row["bound"] = True
                row["notes"].append(self._yardstick_note())
            elif row.get("reference"):
                obstacles = self._obstacles + [
                    f"{other['label']} does" for other in rows if _beats(other, row)
                ]
                row["bound"] = not obstacles
                row["notes"].append(
                    f"{_OWN_PRICES}, so it cannot win. A real policy may cost less here: {obstacles[0]}."
                    if obstacles
                    else f"{_OWN_PRICES}, so it is a bound and cannot win."
                )
                if row["simulated"] and look_up(row, "theory", "kind") == "bound":
                    row["notes"].append("The bound is its theory: no real edge keeps every place full.")

    def _yardstick_note(self) -> str:
        note = "No cache of this size costs less, if it learns of changes only by fetching"
        return f"{note}. That leaves out {', '.join(self._signalled)}." if self._signalled else f"{note}."

    def _offline_note(self) -> str:
        note = (
            "It is one unlimited cache that knows every request and update to come, so it is only simulated"
        )
        if self._cheap_refreshers:
            return (
                f"{note}. It cannot win, and is no bound here: {self._cheap_refreshers[0]} has lower prices."
            )
        return f"{note}. It is a bound for this schedule, and cannot win."


def _beats(other: Row, row: Row) -> bool:
    if other.get("reference"):
        return False
    if look_up(row, "theory", "kind") == "bound":
        return False
    if all(
        look_up(each, "theory", "kind") == "exact" and look_up(each, "theory", "cost")
        for each in (other, row)
    ):
        return look_up(other, "theory", "cost") < look_up(row, "theory", "cost") * (1 - 1e-9)
    if other["simulated"] and row["simulated"]:
        noise = gap_margin(other["simulated"], row["simulated"]) or 0
        return other["simulated"]["cost"] + noise < row["simulated"]["cost"] * (1 - 1e-9)
    return False
