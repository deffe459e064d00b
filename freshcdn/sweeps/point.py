"""One point of a sweep. Run as a module, this is a worker that answers the points that it is sent."""

import sys
from multiprocessing.connection import Connection
from typing import NamedTuple, cast

from freshcdn.core.errors import InputError, RunError
from freshcdn.results.records import Row
from freshcdn.scenario.plugins import unpacked
from freshcdn.scenario.settings import Scenario
from freshcdn.study.study import Study

_BULKY = ("ages", "timeline")


class Point(NamedTuple):
    name: str
    """What an error calls it."""
    scenario: Scenario
    simulate: bool


def answer(point: Point) -> list[Row]:
    """A results row for each policy, even where none of them can run."""
    try:
        study = Study(point.scenario)
        for planned, row in study.plans():
            if point.simulate:
                study.simulate(planned, row, lambda share: None)
    except (InputError, RunError) as error:
        raise type(error)(f"at {point.name}: {error}") from None
    for row in study.rows:  # a sweep keeps every point, and shows none of this
        row["objects"] = []
        for key in _BULKY if row["simulated"] else ():
            del cast(dict[str, object], row["simulated"])[key]
    return study.rows


def _serve(parent: Connection) -> None:
    while True:
        try:
            parent.send(answer(Point(*unpacked(parent.recv_bytes()))))
        except (InputError, RunError, MemoryError) as error:
            parent.send(error)
        except EOFError:
            return


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
