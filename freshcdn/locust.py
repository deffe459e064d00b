"""A user class for your own locustfiles. Import it only there: Locust monkey-patches its process."""

import random
from typing import Any, NamedTuple

import numpy as np
from gevent.lock import Semaphore
from locust import FastHttpUser, events, task
from locust.contrib.fasthttp import FastResponse
from locust.env import Environment

from freshcdn._loadgen.control import Control
from freshcdn._loadgen.panel import edge_urls, log_figures
from freshcdn.core import wire
from freshcdn.core.errors import InputError, RunError
from freshcdn.core.observations import cache_outcome

__all__ = ["ZipfUser"]

_NAME = wire.OBJECTS + "N"


class _Catalog(NamedTuple):
    cumulative: np.ndarray
    shares: list[float]


_catalogs: dict[tuple[str, float | None], _Catalog] = {}
_asking = Semaphore()
events.quitting.add_listener(log_figures)


@events.test_start.add_listener
def _forget(**_: Any) -> None:
    _catalogs.clear()


def _catalog(url: str, zipf: float | None) -> _Catalog:
    with _asking:
        if (url, zipf) not in _catalogs:
            found = Control(url, what="the edge").get(wire.CATALOG, timeout=30)
            exponent = found.get("zipf") if zipf is None else zipf
            ranks = np.arange(1.0, found["objects"] + 1)
            weights = found["weights"] if exponent is None else ranks**-exponent
            _catalogs[url, zipf] = _Catalog(np.cumsum(weights), found["shares"])
    return _catalogs[url, zipf]


class ZipfUser(FastHttpUser):
    """Fetches objects as popular as the running scenario has them, about one a second.

    Subclass it. `--host` is an edge's URL, or each edge's in order with commas between. Your own tasks
    may use `self.client`, which goes to the first.
    """

    abstract = True
    zipf: float | None = None
    """An exponent to use in place of the scenario's popularity."""

    def __init__(self, environment: Environment) -> None:
        self._urls = edge_urls(self.host)
        self.host = self._urls[0] or None
        super().__init__(environment)

    def wait_time(self) -> float:
        """Exponential, so that the users together are the Poisson traffic that theory assumes."""
        return random.expovariate(1)

    @task  # type: ignore[type-var]
    def fetch(self, number: int | None = None) -> FastResponse | None:
        """GET an object, by default a random one. Locust's statistics list it as a hit or a miss."""
        try:
            cumulative, shares = _catalog(self._urls[0], self.zipf)
        except (InputError, RunError) as error:
            self.environment.events.request.fire(
                request_type="GET", name=wire.CATALOG, response_time=0, response_length=0, exception=error
            )
            return None
        if number is None:
            number = int(cumulative.searchsorted(random.random() * cumulative[-1]))
        (url,) = random.choices(self._urls, shares if len(shares) == len(self._urls) else None)
        with self.client.get(f"{url}{wire.OBJECTS}{number}", name=_NAME, catch_response=True) as response:
            if response.status_code == 200 and response.headers:
                status = response.headers.get("Cache-Status", "").lower().encode()
                outcome = cache_outcome(status, wire.WAITED in response.headers)
                response.request_meta["name"] = f"{_NAME} {outcome.name.lower()}"
            return response
