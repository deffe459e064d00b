"""The advice as tables of text, for the terminal and the report alike."""

from dataclasses import dataclass

from freshcdn.advice.records import Document, Effect, Route
from freshcdn.advice.units import DAY, HOUR, MINUTE, about, given_share, lifetime, share
from freshcdn.traces.remarks import counted

LANDMARKS = (10, MINUTE, 10 * MINUTE, HOUR, 6 * HOUR, DAY, 7 * DAY, 30 * DAY)


@dataclass(frozen=True)
class Table:
    head: list[str]
    rows: list[list[str]]


def basis(document: Document) -> str:
    log = document["log"]
    later = about(log["later_seconds"])
    requests, urls = counted(log["requests"], "request"), counted(log["urls"], "URL")
    read = f"The log has {requests} for {urls} over {about(log['seconds'])}."
    if not document["rules"]:
        return f"{read} The hit ratios are those of its last {later}."
    earlier = about(log["seconds"] - log["later_seconds"])
    chosen = f"The lifetimes were chosen on the first {earlier}; the tables are from the last {later}."
    # Stored advice may have no range.
    expected = f" The range is for a further {about(log['seconds'])}, nine times in ten."
    return f"{read} {chosen}{expected * ('stale_range' in document)}"


def main_tables(document: Document) -> list[Table]:
    if document["rules"]:
        return [_routes(document), _totals(document)]
    return [_hit_ratios(document), *[_totals(document)] * ("today" in document["totals"])]


def _routes(document: Document) -> Table:
    rows = [
        [
            row["match"],
            share(row["traffic_share"]),
            _how_often(row),
            lifetime(row["max_age"]),
            share(row["hit_ratio"]),
            share(row["stale_share"]),
        ]
        for row in document["routes"]
    ]
    return Table(
        ["route (first match wins)", "traffic", "each URL changes", "lifetime", "hit ratio", "stale"], rows
    )


def _how_often(row: Route) -> str:
    interval, stated = row["change_interval"], row["changes"] == "stated"
    if interval:
        return f"every {about(interval)}" + " (stated)" * stated
    return "never (stated)" if stated else row["changes"] if row["urls"] else "-"


def _totals(document: Document) -> Table:
    totals = document["totals"]
    named: list[tuple[str, Effect | None]] = [
        ("these lifetimes", totals.get("advice")),
        ("what you run today", totals.get("today")),
    ]
    if single := totals.get("single"):
        named.append((f"best single lifetime ({lifetime(single['max_age'])})", single))
    if purge := totals.get("purge"):
        named.append((f"purging on change ({purge['purges']:,} purges)", purge))
    named.append(("no cache", totals["no_cache"]))
    return _effects(f"whole site, last {about(document['log']['later_seconds'])}", named)


def other_targets(document: Document) -> Table:
    return _effects("--stale", [(given_share(row["target"]), row) for row in document["by_target"]])


def single_lifetimes(document: Document) -> Table:
    return _effects("lifetime", [(lifetime(row["max_age"]), row) for row in document["by_lifetime"]])


def _effects(title: str, named: list[tuple[str, Effect | None]]) -> Table:
    rows = [
        [name, f"{row['origin_requests']:,}", share(row["hit_ratio"]), share(row["stale_share"])]
        for name, row in named
        if row
    ]
    return Table([title, "origin requests", "hit ratio", "stale"], rows)


def _hit_ratios(document: Document) -> Table:
    whole = document["by_lifetime"]
    columns = sorted({at for at, row in enumerate(whole) if row["max_age"] in LANDMARKS} | {len(whole) - 1})[
        -6:
    ]
    rows = [
        [row["match"], share(row["traffic_share"]), *(share(row["hit_ratios"][at]) for at in columns)]
        for row in document["by_route"]
    ]
    rows.append(["whole site", "100%", *(share(whole[at]["hit_ratio"]) for at in columns)])
    return Table(
        ["hit ratio by lifetime", "traffic", *(lifetime(whole[at]["max_age"]) for at in columns)], rows
    )
