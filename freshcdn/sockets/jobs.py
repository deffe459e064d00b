"""What the origin process and the edge process are asked to do."""

import socket
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from freshcdn._policies import wire
from freshcdn._policies.handover import Duty
from freshcdn._policies.model import Ints
from freshcdn.scenario import Fault
from freshcdn.workload import Workload


@dataclass(frozen=True, eq=False)
class OriginJob:
    duty: Duty
    workload: Workload
    document: dict[str, Any]
    """Results with the one row that the origin's audit completes."""
    listed: Ints
    redis: str | None = None
    prefix: str = "freshcdn"
    faults: tuple[Fault, ...] = ()
    token: str | None = None
    lasting: bool = False
    """Whether it outlives a load, and starts its clock at the first request if no load has."""
    warm_up: float = 0.0
    path: str = wire.OBJECTS

    def serve(self, sockets: list[socket.socket], ready: Callable[[], None]) -> None:
        """The sockets are the public one and the admin one."""
        from freshcdn.sockets.station import serve_origin

        serve_origin(self, sockets[0], sockets[1], ready)


@dataclass(frozen=True, eq=False)
class EdgeJob:
    """It holds no workload, so an edge cannot read the update log."""

    duty: Duty
    settings: dict[str, Any]

    def serve(self, sockets: list[socket.socket], ready: Callable[[], None]) -> None:
        """The sockets are one for each edge, and then the admin one."""
        from freshcdn._proxy.serve import serve
        from freshcdn._proxy.settings import EdgeSettings

        *listeners, admin = sockets
        serve(
            EdgeSettings(**self.settings),
            listeners,
            admin,
            duty=self.duty,
            edges=range(len(listeners)),
            ready=ready,
        )
