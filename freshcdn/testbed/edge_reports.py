"""Takes what the edges report, on the origin's public port."""

import math
from base64 import b64decode
from collections.abc import Callable
from typing import Any

import numpy as np
from aiohttp import web

from freshcdn._origin.clock import ModelClock
from freshcdn._policies.interface.model import Model
from freshcdn.core.observations import OBSERVATION, Observed
from freshcdn.testbed.audit.recorder import Recorder

Held = dict[int, tuple[int, float]]
"""By object: the version that an edge holds, and the model time at which it expires."""


class EdgeReports:
    def __init__(self, model: Model, clock: ModelClock, recorder: Recorder) -> None:
        self._model, self._clock, self._recorder = model, clock, recorder
        self.watched: Callable[[], list[int]] = list
        """The objects whose copies the edges are to describe."""
        self.copies: dict[int, tuple[float, Held]] = {}
        """By edge: when it last reported, and those copies."""
        self._counted: dict[str, tuple[int, int]] = {}
        """By life of an edge process: its observations taken so far, and those that it dropped."""

    async def take(self, request: web.Request) -> web.Response:
        edges = self._model.edges
        try:
            sent = await request.json()
            occupancy = {int(edge): int(copies) for edge, copies in sent["occupancy"].items()}
            offset, peak = float(sent["clock_offset"]), int(sent["peak_occupancy"])
            repairs = int(sent.get("repairs", 0))
            if not (math.isfinite(offset) and occupancy and all(0 <= edge < edges for edge in occupancy)):
                raise ValueError
            copies = {
                edge: {int(number): (int(version), float(until)) for number, version, until in held}
                for edge in occupancy
                if (held := sent.get("copies", {}).get(str(edge))) is not None
            }
            if "served" in sent:
                self._take_served(sent["served"])
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError):
            raise web.HTTPBadRequest(text=f"not the status of edges from 0 to {edges - 1}\n") from None
        name = f"edge {min(occupancy)}"
        self._recorder.edge_status(
            {"name": name, "clock_offset": offset, "occupancy": occupancy, "peak_occupancy": peak}
        )
        self._recorder.edge_repairs(name, repairs)
        self.copies |= {edge: (self._clock.wall(), held) for edge, held in copies.items()}
        return web.json_response({"watch": self.watched()})

    def _take_served(self, served: dict[str, Any]) -> None:
        life, first, dropped = str(served["life"])[:32], int(served["first"]), int(served["dropped"])
        seen = np.frombuffer(b64decode(served["observations"]), OBSERVATION).copy()
        sound = (seen["number"] >= 0) & (seen["number"] < self._model.objects) & (seen["version"] >= 0)
        sound &= (seen["edge"] < self._model.edges) & (seen["outcome"] < len(Observed)) & (seen["lag"] == 0)
        for column in ("due", "latency", "waited"):
            sound &= (seen[column] >= 0) & (seen[column] < math.inf)
        if not sound.all():
            raise ValueError
        seen["due"] = np.minimum(seen["due"], self._clock.now())
        taken, known = self._counted.get(life, (first, 0))
        self._counted[life] = max(taken, first + len(seen)), max(known, dropped)
        self._recorder.observe(seen[max(taken - first, 0) :], at_edge=True)
        self._recorder.unreported(max(dropped - known, 0))
