from math import nan

from pydantic import Field

from freshcdn._policies.interface.model import Costs, Duration, Model
from freshcdn._policies.interface.plan import Plan
from freshcdn._policies.interface.policy import Learner
from freshcdn._policies.interface.registry import register
from freshcdn._policies.interface.timer import TimerPolicy
from freshcdn._policies.learning.learners import RateLearner
from freshcdn._policies.learning.rates import RateLearning


@register("adaptive")
class Adaptive(TimerPolicy):
    """`pull` for an edge that is told no rates, and learns them from its own requests and fetches."""

    eviction: str = "index"
    """What leaves a full edge: index, lru, sieve, s3-fifo, lfu, or a plug-in as "my.py:MyEviction"."""
    memory: float = Field(50.0, ge=1, le=1e6)
    """About how many of an object's updates its estimate remembers. It remembers a third as many requests."""
    first_hold: Duration | None = None
    """Seconds to hold an object at its first fetch. Left out, that follows from its last change, or is 1."""
    max_hold: Duration | None = None
    """The longest hold in seconds. Left out, a day, or 4 times as long as the edge has been learning."""

    def plan(self, model: Model) -> Plan:
        return Plan(evict=model.limited, stale_while_revalidate=self.stale_while_revalidate)

    def learner(self, costs: Costs) -> Learner:
        window, first, longest = self.stale_while_revalidate, self.first_hold or nan, self.max_hold or nan
        return RateLearner(RateLearning(costs.fetch, costs.age, window, self.memory, first, longest))
