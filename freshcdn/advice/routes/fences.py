"""Further rules that keep a lifetime from reaching URLs which nothing is known of."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from freshcdn._policies.interface.model import Bools, Ints
from freshcdn.advice.evidence.families import Families
from freshcdn.advice.routes.grouping import MOST_RULES, route_of

_WORTH_SETTING_APART = 0.001
_TOP_FOLDER = re.compile(r"/[A-Za-z][\w.-]*/")


def narrow_last(routes: list[str], urls: Sequence[str], reads: Ints, static: Bools) -> list[str]:
    """`*` also gets every URL that is not in the log. So its own get a narrower rule, where one fits them."""
    last = np.flatnonzero((route_of(urls, routes) == len(routes) - 1) & (reads > 0))
    names = []
    folder = _TOP_FOLDER.match(urls[last[0]]) if len(last) else None
    if folder and all(urls[url].startswith(folder[0]) for url in last.tolist()):
        names = [f"{folder[0]}*"]
    elif reads[last[static[last]]].sum() > reads[last].sum() / 2:
        endings: Counter[str] = Counter()
        for url in last[static[last]].tolist():
            path, mark, _ = urls[url].partition("?")
            endings[f"*.{path.rpartition('.')[2]}{'?*' * len(mark)}"] += int(reads[url])
        names = [name for name, _ in endings.most_common()]
    return [*routes[:-1], *[name for name in names if name not in routes][: MOST_RULES - len(routes)], "*"]


def set_apart(
    routes: list[str], urls: Sequence[str], reads: Ints, unknown: Bools, families: Families
) -> list[str]:
    """Gives a family whose changes are unknown its own rule, where it would get the lifetime of others."""
    routes, owner = list(routes), route_of(urls, routes)
    for _ in range(MOST_RULES):
        lit = np.bincount(owner, reads * ~unknown) >= np.bincount(owner, reads * unknown)
        hidden = np.bincount(families.of_url, reads * unknown * lit[owner])
        if len(routes) >= MOST_RULES or hidden.max() < _WORTH_SETTING_APART * reads.sum():
            break
        family = int(hidden.argmax())
        mine, pattern = families.of_url == family, families.patterns[family]
        pattern += "*" * ("&" in pattern and not pattern.endswith("*"))
        place = int(owner[mine & unknown & lit[owner]].min())
        tried = [*routes[:place], pattern, *routes[place:]]
        after = route_of(urls, tried)
        taken = reads * (after == place)
        if pattern not in routes and (taken * unknown).sum() > taken.sum() / 2:
            routes, owner = tried, after
        else:
            unknown = unknown & ~mine
    return routes
