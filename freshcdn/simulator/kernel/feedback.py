"""What the learners are shown: requests and fetches, and never the truth."""

import math

from freshcdn._policies.learning.core import Learning
from freshcdn.core.compiled import use_compiled
from freshcdn.simulator.kernel.versions import age_of, last_modified
from freshcdn.simulator.kernel.world import World


def show_request(world: World, edge: int, number: int, now: float, fetches: bool) -> None:
    """The shield's learner hears of an edge's requests when that edge next `fetches` the object."""
    learner: Learning = world.learners[0 if world.shielded else edge]
    if not world.shielded:
        learner.request(number, now)
        return
    copy = world.copies[edge * world.objects + number]
    copy.unreported += 1
    if fetches:
        for _ in range(copy.unreported):
            learner.request(number, now)
        copy.unreported = 0


def learnt_hold_time(world: World, cache: int, number: int, now: float) -> float:
    """Show a fetch, before its copy is stored."""
    learner: Learning = world.learners[0 if world.shielded else cache]
    index = cache * world.objects + number
    elapsed, versions = math.nan, 0
    if world.copies[index].version:
        elapsed, versions = now - world.copies[index].received, age_of(world, number, index, now)
    unchanged_for = now - last_modified(world, number, now)
    return learner.fetch(number, now, elapsed, versions, 0.0 if unchanged_for < 0 else unchanged_for)


use_compiled(globals())
