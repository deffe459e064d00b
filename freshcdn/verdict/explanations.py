"""Sentences that explain what would puzzle a newcomer. Each follows from the run's own figures."""

from itertools import product

from freshcdn.results.records import Row, look_up

_FAR_BEHIND = 1.5
"""A cost this many times the lowest looks like a fault."""


def explanations(rows: list[Row]) -> list[str]:
    return [*_equal_timers(rows), *_overhearing(rows)]


def _named(rows: list[Row], name: str) -> list[Row]:
    return [row for row in rows if row["name"] == name and row["simulated"]]


def _equal_timers(rows: list[Row]) -> list[str]:
    for ttl, pull in product(_named(rows, "ttl"), _named(rows, "pull")):
        counts = [
            [look_up(row, "simulated", key) for key in ("hits", "fetches", "total_aov")]
            for row in (ttl, pull)
        ]
        if counts[0] == counts[1] and counts[0][0]:
            faulted = any(look_up(row, "measured", "faults") for row in (ttl, pull))
            where = " in simulation" if faulted else ""
            return [
                f"{ttl['label']} and {pull['label']} are equal{where} because they choose the same "
                "lifetimes, and differ only when the cache is full or the origin is down."
            ]
    return []


def _overhearing(rows: list[Row]) -> list[str]:
    costs = [row["simulated"]["cost"] for row in rows if row["simulated"] and not row.get("reference")]
    return [
        f"{row['label']} costs more by design: a copy is refreshed only when another edge misses, so it "
        f"leaves {1 - simulated['hit_ratio']:.0%} of the requests to the origin."
        for row in _named(rows, "multicast")[:1]
        if (simulated := row["simulated"]) and simulated["cost"] > _FAR_BEHIND * min(costs)
    ]
