"""Many pages of one template with one fault are one finding. The worst come first."""

from collections import defaultdict
from collections.abc import Iterable

from freshcdn.checks.output.records import Finding
from freshcdn.checks.proof.incident import Kind
from freshcdn.checks.site.links import shape

_NUMBERED = 4
_NAMED = 12
"""So many paths make a route, if they differ in their numbers alone, and if in one name."""


def by_route(findings: Iterable[Finding]) -> list[Finding]:
    merged: list[Finding] = []
    for alike in by_cause(sorted(findings, key=lambda finding: (len(finding["path"]), finding["path"]))):
        routes = _routes({finding["route"] for finding in alike})
        members: dict[str, list[Finding]] = defaultdict(list)
        for finding in alike:
            members[routes[finding["route"]]].append(finding)
        for route, (first, *others) in sorted(members.items()):
            paths = dict.fromkeys(finding["path"] for finding in (first, *others))
            merged.append({**first, "route": route, "paths": list(paths)})
    return merged


def by_cause(findings: Iterable[Finding]) -> list[list[Finding]]:
    """Those that one change cures."""
    groups: dict[tuple[bool, int, str, str, str], list[Finding]] = defaultdict(list)
    for each in findings:
        rank = list(Kind).index(Kind(each["kind"]))
        groups[each["severity"] != "error", rank, each["like"], each["cause"], each["cure"]].append(each)
    return [groups[cause] for cause in sorted(groups)]


def _routes(paths: set[str]) -> dict[str, str]:
    """For each path, the pattern that it shares with most others, or else itself."""
    patterns: dict[tuple[int, str], set[str]] = defaultdict(set)
    for path in paths:
        patterns[_NUMBERED, shape(path)].add(path)
        names = shape(path).split("/")
        for place in range(2, len(names)):
            patterns[_NAMED, "/".join([*names[:place], "*", *names[place + 1 :]])].add(path)
    routes: dict[str, str] = {}
    for (least, pattern), members in sorted(patterns.items(), key=lambda item: (-len(item[1]), item[0])):
        if len(free := members - routes.keys()) >= least:
            # A name that all of them have stays, as the v2 of /v2/orders/*.
            columns = zip(pattern.split("/"), *(path.split("/") for path in free), strict=True)
            route = "/".join(names[0] if len(set(names)) == 1 else starred for starred, *names in columns)
            routes |= dict.fromkeys(free, route)
    return {path: routes.get(path, path) for path in paths}
