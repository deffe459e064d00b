"""The same exam for real caches and for our edge, alone and in two tiers.

See docs/evidence/real-caches.md.
"""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import freshcdn
from benchmarks.support.cache_servers import CACHES, start
from freshcdn.results.records import Measured
from freshcdn.testbed.processes.addresses import free_port
from freshcdn.testbed.processes.children import Supervisor

MAX_AGE = 2
LAYOUTS = {1: "alone", 2: "two tiers"}

# Objects change so often that a response is stale for nearly as long as its copy is old.
AGEING = {"objects": 200, "request_rate": 400, "update_rate": 20, "warm_up": 5, "duration": 10, "latency": 0}
CROWD = {"objects": 1, "request_rate": 500, "update_rate": 0, "warm_up": 0, "duration": 1, "latency": 0.3}
PURGING = {
    "objects": 40,
    "request_rate": 400,
    "update_rate": 1,
    "warm_up": 0,
    "duration": 10,
    "latency": 0.05,
}


class Site(NamedTuple):
    origin: str
    edges: list[str]
    purges: list[str]
    """The shield's comes first, or an edge could take the old copy from it again."""

    def measure(self, part: dict[str, Any], seed: int, *, purging: bool = False) -> Measured:
        catalog = {key: part[key] for key in ("objects", "request_rate", "update_rate")}
        timing = {"duration": part["duration"], "warm_up": part["warm_up"], "warm": part["warm_up"] > 0}
        results = freshcdn.run(
            {
                "catalog": catalog | {"zipf": 0},
                "edges": {"count": len(self.edges)},
                "link": {"latency": part["latency"]},
                "run": timing | {"speed": 1},
                "seed": seed,
                "policy": ["no-cache"],
            },
            target=self.edges,
            origin=self.origin,
            cache_control=f"max-age={MAX_AGE}",
            purge=self.purges if purging else (),
        )
        measured = results["target"]["measured"]
        assert measured
        return measured


@contextmanager
def site(name: str, tiers: int) -> Iterator[Site]:
    """One cache, or two edges in front of one shield. With a single edge, the tiers would expire in step."""
    origin = free_port()
    with Supervisor() as supervisor:
        first = start(supervisor, name, origin)
        edges = [start(supervisor, name, first.port) for _ in range(2)] if tiers == 2 else []
        urls = [f"http://127.0.0.1:{cache.port}" for cache in edges or [first]]
        yield Site(f"127.0.0.1:{origin}", urls, [cache.purge for cache in (first, *edges)])
        supervisor.check()


def real_lifetime(ageing: Measured) -> float:
    """The time between an object's fetches from the origin, less the wait for the request that makes one."""
    object_seconds = AGEING["objects"] * ageing["duration"]
    return object_seconds / ageing["fetches"] - object_seconds / ageing["requests"]


def examine(name: str, tiers: int, seed: int) -> list[str]:
    with site(name, tiers) as caches:
        ageing, crowd = caches.measure(AGEING, seed), caches.measure(CROWD, seed)
        purging = caches.measure(PURGING, seed, purging=True)
    title, purges, stale = (
        f"{CACHES[name].title} {CACHES[name].version()}",
        purging["purges"],
        ageing["stale_seconds"],
    )
    assert stale
    for part, measured in (("lifetime", ageing), ("crowd", crowd), ("purges", purging)):
        for problem in measured["problems"]:
            print(f"{title}, {LAYOUTS[tiers]}, {part}: {problem}", file=sys.stderr)
    failed = f", and {purges['failed']:,} purges failed" * bool(purges["failed"])
    return [
        title,
        LAYOUTS[tiers],
        f"{real_lifetime(ageing):.1f} s",
        f"{stale['max']:.1f} s",
        f"{crowd['fetches']:,}",
        f"{crowd['latency_ms']['max']:,.0f} ms",
        f"{purges['stale_after']:,} of {purging['requests']:,}{failed}",
        f"{purging['fetches']:,}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("caches", nargs="*", metavar="CACHE", help=f"of {', '.join(CACHES)}; by default all")
    parser.add_argument("--tiers", type=int, choices=LAYOUTS, help="by default both")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    names = arguments.caches or list(CACHES)
    if unknown := set(names) - set(CACHES):
        parser.error(f"no cache is called {min(unknown)}; choose from {', '.join(CACHES)}")
    for name in names:
        CACHES[name].version()  # so that a missing program is named before minutes are spent
    titles = "Cache", "Layout", "Real lifetime", "Worst staleness", "Fetches in a crowd", "Longest wait in it"
    titles += ("Stale after a purge", "Fetches while purging")
    print("| " + " | ".join(titles) + " |\n" + "|---" * len(titles) + "|")
    for name in names:
        for tiers in [arguments.tiers] if arguments.tiers else LAYOUTS:
            print("| " + " | ".join(examine(name, tiers, arguments.seed)) + " |", flush=True)


if __name__ == "__main__":
    try:
        main()
    except (freshcdn.InputError, freshcdn.RunError) as error:
        sys.exit(f"the exam failed: {error}")
