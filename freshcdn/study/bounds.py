"""Rows that no cache could deploy, such as `genie` and `hindsight`, and whether they bound the other rows."""

from freshcdn.results.intervals import gap_margin
from freshcdn.results.records import Row, look_up
from freshcdn.scenario.workload import Workload
from freshcdn.study.planning import Planned

_OWN_PRICES = "It is priced at costs of its own"


class Bounds:
    """Hears of each plan in turn, since a later policy can be outside what an earlier row bounds."""

    def __init__(self, workload: Workload) -> None:
        self._workload = workload
        self._obstacles: list[str] = []
        self._offline: list[str] = []
        self._cheap_refreshers: list[str] = []
        model = workload.model
        if not model.link.ideal:
            self._obstacles.append("the link is slow")
        if workload.trace or workload.surges or model.popularity or not workload.warm:
            self._obstacles.append("the traffic is not Poisson in steady state")

    def add(self, row: Row, planned: Planned) -> None:
        plan, costs = planned.plan, self._workload.model.costs
        row["reference"] = bool(planned.offline) or plan.model.costs != costs
        if planned.offline:
            return self._offline.append(row["label"])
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
    if all(
        look_up(each, "theory", "kind") == "exact" and look_up(each, "theory", "cost")
        for each in (other, row)
    ):
        return look_up(other, "theory", "cost") < look_up(row, "theory", "cost") * (1 - 1e-9)
    if other["simulated"] and row["simulated"]:
        noise = gap_margin(other["simulated"], row["simulated"]) or 0
        return other["simulated"]["cost"] + noise < row["simulated"]["cost"] * (1 - 1e-9)
    return False
