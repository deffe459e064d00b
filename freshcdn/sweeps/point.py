"""One point of a sweep. Run as a module, this is a worker that answers the points that it is sent."""

import sys
from multiprocessing.connection import Connection
from typing import NamedTuple

from freshcdn._policies.errors import InputError, RunError
from freshcdn.results import ANSWERS, Row
from freshcdn.scenario import Scenario
from freshcdn.study import Study

_BULKY = ("ages", "timeline")


class Point(NamedTuple):
    name: str
    """What an error calls it."""
    scenario: Scenario
    simulate: bool


def answer(point: Point) -> list[Row]:
    """A results row for each policy, even where none of them can run."""
    rows: list[Row] = []
    try:
        study = Study(point.scenario)
        rows = study.rows
        for planned, row in study.plans():
            if point.simulate:
                study.simulate(planned, row, lambda share: None)
    except (InputError, RunError) as error:
        if len(rows) < len(point.scenario.policy) or not all(row["skipped"] for row in rows):
            raise type(error)(f"at {point.name}: {error}") from None
    for row in rows:
        del row["objects"]
        for name in ANSWERS:
            row[name] = row[name] and {key: value for key, value in row[name].items() if key not in _BULKY}
    return rows


def _serve(parent: Connection) -> None:
    while True:
        try:
            parent.send(answer(Point(*parent.recv())))
        except (InputError, RunError, MemoryError) as error:
            parent.send(error)
        except EOFError:
            return


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
