"""The interface that built-in policies and plug-ins share."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any, NamedTuple

from pydantic import SerializerFunctionWrapHandler, model_serializer

from freshcdn._policies.interface.model import Costs, Model
from freshcdn._policies.interface.plan import Plan
from freshcdn.core.settings import Settings


class Fetch(NamedTuple):
    """What a fetch showed, against the same edge's previous one. All None the first time."""

    elapsed: float | None = None
    changed: bool | None = None
    versions: int | None = None
    """How many versions were published meanwhile. An ordinary origin does not say."""


class Learner(ABC):
    """One edge's view of its traffic. A key is an object's number, or a URL in front of a real origin."""

    def on_request(self, key: Hashable, now: float) -> None:  # noqa: B027
        """See a request, before it is answered."""

    def on_last_modified(self, key: Hashable, now: float, unchanged_for: float) -> None:  # noqa: B027
        """Just before `on_fetch`, if the origin says: the seconds since the fetched version was published."""

    @abstractmethod
    def on_fetch(self, key: Hashable, now: float, fetch: Fetch) -> float:
        """See a fetch, and return how long to serve the new copy."""

    def describe(self, key: Hashable, now: float) -> dict[str, float]:
        """What is known of a key, for the admin port. `hold_time` becomes the recommended max-age."""
        return {}

    def forget(self, key: Hashable) -> None:  # noqa: B027
        """Drop a key's state. An edge calls this to bound its memory."""


class Policy(Settings):
    """Annotated class attributes are the parameters; the docstring's first line is the summary."""

    eviction: str = "lru"
    """What leaves a full edge: lru, sieve, s3-fifo, lfu, index, or a plug-in as "my.py:MyEviction"."""

    @model_serializer(mode="wrap")
    def _stated(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Results list `eviction` among the parameters only where it is chosen, or is not LRU."""
        parameters = dump(self)
        if "eviction" not in self.model_fields_set and parameters.get("eviction") == "lru":
            del parameters["eviction"]
        return parameters

    def plan(self, model: Model) -> Plan:
        """Decide, and predict if possible. The default, for learners, lets every object be held."""
        return Plan(evict=False)

    def learner(self, costs: Costs) -> Learner | None:
        """A new learner for one edge, whose hold times replace the plan's. It is told no rate."""
        return None
