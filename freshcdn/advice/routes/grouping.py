"""Groups URLs into routes: the site's main sections, and whatever else saves requests by its own lifetime."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from freshcdn._policies.interface.model import Bools, Floats, Ints
from freshcdn._proxy.routes import Router, regex
from freshcdn.advice.history import EARLIER, History
from freshcdn.advice.replay import replay
from freshcdn.advice.routes.patterns import Vocabulary, may_overlap, preference

MOST_RULES = 20

_SAMPLE = 4000
_MOST_PATTERNS = 400
_MOST_SECTIONS = 8
_SECTION_SHARE = 0.02
_WORTH_A_RULE = 0.01
"""The share of the origin's requests that one more rule has to save."""


def route_of(urls: Sequence[str], patterns: Sequence[str]) -> Ints:
    """The first pattern that each URL matches, or their number."""
    index = Router(patterns).index
    return np.fromiter((index(_octets(url)) for url in urls), np.int64, len(urls))


def _octets(url: str) -> bytes:
    return url.encode(errors="backslashreplace")


def find_routes(
    history: History, free: Bools, stated: Floats, lifetimes: Ints, target: float | None, room: int
) -> list[str]:
    """At most `room` patterns for the `free` URLs, from the earlier part. The last is `*`.

    With no `target` for the stale share, only the sections are found.
    """
    picked, weight = _sample(history.reads * free)
    if not len(picked):
        return ["*"]
    urls, reads = [history.urls[url] for url in picked], history.reads[picked] * weight
    changes, watched = (column[picked] for column in history.changes_until(history.split))
    vocabulary = Vocabulary(urls, changes.tolist())
    sections = _sections(vocabulary, urls, reads)[: min(_MOST_SECTIONS, room - 1)]
    matches = _Matches(urls)
    popularity: Counter[str] = Counter()
    for url, count in zip(urls, reads.tolist(), strict=True):
        popularity.update(dict.fromkeys(vocabulary.patterns(url), count))
    plainest: dict[bytes, str] = {matches["*"].tobytes(): "*"}
    for pattern in sorted({*sections, *dict(popularity.most_common(_MOST_PATTERNS))}, key=preference):
        plainest.setdefault(matches[pattern].tobytes(), pattern)
    named = {plainest[matches[section].tobytes()] for section in sections} - {"*"}
    routes = [*sorted(named, key=lambda pattern: (matches[pattern].sum(), pattern)), "*"]
    if target is not None:
        group = np.full(len(history.urls), -1)
        group[picked] = np.arange(len(picked))
        done = replay(history, group, len(picked), lifetimes, stated)
        counts = [done.fetches[..., EARLIER].sum(-1), done.stale[..., EARLIER].sum(-1), done.hit_age]
        evidence = np.column_stack([*counts, changes, watched]) * weight[:, None]
        search = _Search(matches, evidence, target * reads.sum())
        routes = search.improve(routes, list(plainest.values())[1:], room)
    routes = _narrowed(routes, list(plainest.values()), matches, room)
    return _busiest_first(
        dict(zip(routes, np.bincount(matches.owner(routes), reads, len(routes)), strict=True))
    )


def _sample(reads: Ints) -> tuple[Ints, Floats]:
    """URLs drawn in proportion to their reads, and how many URLs each stands for."""
    # Priority sampling (Duffield, Lund and Thorup): weighted sums over the sample are unbiased.
    priority = reads / (1 - np.random.default_rng(0).random(len(reads)))
    threshold = np.partition(priority, -_SAMPLE - 1)[-_SAMPLE - 1] if len(reads) > _SAMPLE else 0
    picked = np.flatnonzero(priority > threshold)
    return picked, np.maximum(1, threshold / reads[picked])


def _sections(vocabulary: Vocabulary, urls: list[str], reads: Floats) -> list[str]:
    """The busy top folders, and those within a folder that has most of the traffic."""
    shares: Counter[tuple[str, str]] = Counter()
    for url, share in zip(urls, (reads / reads.sum()).tolist(), strict=True):
        chain = ["*", *vocabulary.sections(url)]
        shares.update(dict.fromkeys(pairwise(chain), share))
    share_of = {"*": 1.0} | {section: share for (_, section), share in shares.items()}
    return [
        section
        for (parent, section), share in shares.most_common()
        if share >= _SECTION_SHARE and share_of[parent] > 0.6 and (parent == "*" or section.endswith("*"))
    ]


class _Matches(dict[str, Bools]):
    """Which of some URLs each pattern matches."""

    def __init__(self, urls: list[str]) -> None:
        self._urls = [_octets(url) for url in urls]

    def __missing__(self, pattern: str) -> Bools:
        match = re.compile(regex(pattern).encode(), re.DOTALL).match
        self[pattern] = np.fromiter(map(bool, map(match, self._urls)), bool, len(self._urls))
        return self[pattern]

    def owner(self, routes: list[str]) -> Ints:
        return np.argmax([self[route] for route in routes], axis=0)


class _Search:
    """Adds the rule that saves most, for as long as one is worth it.

    Routes are compared by fetches + price × stale responses, at the price that just keeps the target.
    A row of evidence has fetches, stale responses and hit age for each lifetime, then changes and the seconds
    watched. All add up over URLs.
    """

    def __init__(self, matches: _Matches, evidence: Floats, allowed: float) -> None:
        self._matches, self._evidence, self._allowed = matches, evidence, allowed

    def improve(self, routes: list[str], patterns: list[str], room: int) -> list[str]:
        if not patterns:
            return routes
        members = np.array([self._matches[pattern] for pattern in patterns], float)
        # Where two patterns do about as well, the one with a fixed start and fewer stars reads better.
        plainness = np.array([0.95 ** text.count("*") * (0.8 if text[0] == "*" else 1) for text in patterns])
        routes, added = list(routes), []
        while len(routes) < room:
            owner, totals = self._matches.owner(routes), self._totals(routes)
            price, fetches = self._price(totals)
            shared = np.stack(
                [members[:, owner == at] @ self._evidence[owner == at] for at in range(len(routes))], axis=1
            )
            # Put at some place, a pattern takes its URLs from the routes at and after that place.
            relief = (self._cost(totals, price) - self._cost(totals - shared, price))[:, ::-1].cumsum(1)
            saving = relief - self._cost(shared[:, ::-1].cumsum(1), price)
            best, back = np.unravel_index(np.argmax(saving.round(3) * plainness[:, None]), saving.shape)
            if saving[best, back] <= max(_WORTH_A_RULE * fetches, 5) or patterns[best] in routes:
                break
            routes.insert(len(routes) - 1 - back, patterns[best])
            added.append(patterns[best])
        for pattern in added:  # later rules may have left it little to do
            totals, without = self._totals(routes), [route for route in routes if route != pattern]
            price, fetches = self._price(totals)
            loss = self._cost(self._totals(without), price).sum() - self._cost(totals, price).sum()
            if loss < _WORTH_A_RULE / 2 * fetches:
                routes = without
        return routes

    def _totals(self, routes: list[str]) -> Floats:
        return (self._matches.owner(routes) == np.arange(len(routes))[:, None]) @ self._evidence

    def _price(self, totals: Floats) -> tuple[float, float]:
        """And the fetches at that price."""
        fetches, stale = _outcomes(totals)
        prices = np.geomspace(1e-3, 1e5, 161)
        chosen = np.arange(len(totals)), np.argmin(fetches + prices[:, None, None] * stale, axis=-1)
        at = min(int(np.count_nonzero(stale[chosen].sum(1) > self._allowed)), len(prices) - 1)
        return prices[at], fetches[chosen].sum(1)[at]

    def _cost(self, totals: Floats, price: float) -> Floats:
        fetches, stale = _outcomes(totals)
        return (fetches + price * stale).min(-1)


def _outcomes(totals: Floats) -> tuple[Floats, Floats]:
    """A few URLs that were not caught stale may have been lucky, so their rate of change counts too."""
    fetches, stale, hit_age = np.split(totals[..., :-2], 3, axis=-1)
    rate = (totals[..., -2:-1] + 1) / np.maximum(totals[..., -1:], 1e-6)
    return fetches, np.maximum(stale, np.minimum(rate * hit_age, fetches[..., :1] - fetches))


def _narrowed(routes: list[str], patterns: list[str], matches: _Matches, room: int) -> list[str]:
    """Names each route for what is left to it: `/api/stock/*`, if that is all that `/api/*` still gets."""
    left, named = matches["*"], []
    for route in routes:
        if (mine := matches[route] & left).any():
            fitting = [pattern for pattern in patterns if np.array_equal(matches[pattern] & left, mine)]
            named.append(
                min([route, *fitting], key=lambda pattern: (matches[pattern].sum(), preference(pattern)))
            )
            left = left & ~mine
    return [*[route for route in named if route != "*"][: room - 1], "*"]


def _busiest_first(traffic: dict[str, float]) -> list[str]:
    """The same routes, reordered only where that changes no URL's route."""
    waiting, ordered = list(traffic), []
    while waiting:
        ready = [
            route
            for at, route in enumerate(waiting)
            if not any(may_overlap(route, earlier) for earlier in waiting[:at])
        ]
        ordered.append(max(ready, key=traffic.__getitem__))
        waiting.remove(ordered[-1])
    return ordered
