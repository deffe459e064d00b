"""From a site's history to the advice: routes and lifetimes by its earlier part, figures by its later."""

from typing import cast

import numpy as np

from freshcdn._policies.interface.model import Bools, Floats, Ints
from freshcdn._proxy.routes import FORMAT
from freshcdn.advice.evidence.grounds import Grounds
from freshcdn.advice.evidence.site import Site
from freshcdn.advice.history import LATER
from freshcdn.advice.lifetimes import choice
from freshcdn.advice.lifetimes.forecast import ALWAYS, forecast
from freshcdn.advice.lifetimes.outlook import Forecaster
from freshcdn.advice.question import Question
from freshcdn.advice.records import AtLifetime, Document, Effect, GroundsName, HitRatios, Route
from freshcdn.advice.replay import Replay, purged, replay
from freshcdn.advice.report import verdict
from freshcdn.advice.routes.fences import narrow_last, set_apart
from freshcdn.advice.routes.grouping import MOST_RULES, find_routes, route_of
from freshcdn.advice.units import ROUND_LIFETIMES, YEAR
from freshcdn.version import VERSION

_TARGETS = (0.0001, 0.0002, 0.0005, 0.001, 0.002, 0.003, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2)
_SLIGHT = 0.01
"""A share of the traffic too small to tell much."""


class Advisor:
    def __init__(self, site: Site, question: Question) -> None:
        self._site, self._question = site, question
        history = self._history = site.history
        self._reads = np.diff(history.first)

        named = [route for route in question.stated if route != "*"]
        place = route_of(history.urls, named)
        rates = np.array([*(question.stated[route] for route in named), question.stated.get("*", np.nan)])
        self._grounds = np.where(np.isnan(rates[place]), site.grounds, Grounds.STATED)
        if not (self._grounds > Grounds.NAMES).any():
            self._grounds[:] = Grounds.NONE  # names alone are too little to advise on
        self._unknown = self._grounds == Grounds.NONE
        self._rates = np.where(self._unknown, ALWAYS, rates[place])
        self._can_advise = not self._unknown.all()

        # No replay can tell what a lifetime longer than itself would do.
        cap = YEAR if question.max_stale is None else question.max_stale
        self._longest = max(time for time in {*ROUND_LIFETIMES, cap} if time <= min(cap, history.split))
        shown = {time for time in ROUND_LIFETIMES if time <= history.split}
        self._lifetimes = np.array(sorted({*shown, cap}))
        self._for_ever = self._lifetimes == cap

        target = question.target if self._can_advise else None
        lifetimes = self._lifetimes[self._lifetimes <= self._longest]
        free = place == len(named)
        self._patterns = named + find_routes(
            history, free, self._rates, lifetimes, target, MOST_RULES - len(named)
        )
        if self._can_advise and "*" not in question.stated:
            self._patterns = narrow_last(self._patterns, history.urls, history.reads, site.static)
        if self._can_advise and self._unknown.any():
            self._patterns = set_apart(
                self._patterns, history.urls, self._reads, self._unknown, site.families
            )
        self._route = route_of(history.urls, self._patterns)
        self._forecast = forecast(history, self._route, len(self._patterns), self._lifetimes, self._rates)
        self._traffic = self._sum(self._reads) / self._reads.sum()
        self._route_grounds = self._main_grounds()
        self._all_known = self._reads[self._unknown].sum() < _SLIGHT * self._reads.sum()

    def _sum(self, by_url: Floats | Ints | Bools) -> Floats:
        return np.bincount(self._route, by_url, len(self._patterns)).astype(float)

    def _main_grounds(self) -> list[Grounds]:
        """Those of most of each route's requests. The list counts only where it names a URL of the route."""
        silent = self._sum(self._site.named)[self._route] == 0
        by_family = np.isin(self._grounds, [Grounds.CHANGES, Grounds.WRITES])
        grounds = np.where(by_family & silent, self._site.static * Grounds.NAMES, self._grounds)
        # A file's name says nothing of the URLs still to come, which the last rule also gets.
        grounds[(grounds == Grounds.NAMES) & (self._route == len(self._patterns) - 1)] = Grounds.NONE
        reads = np.array([self._sum(self._reads * (grounds == each)) for each in Grounds])
        known = reads[1:].sum(0) >= reads[Grounds.NONE].clip(1)
        return [Grounds(each) for each in np.where(known, 1 + reads[1:].argmax(0), Grounds.NONE)]

    def document(self) -> Document:
        history, question, done = self._history, self._question, self._forecast.replay
        shown = np.flatnonzero(self._lifetimes <= history.split)
        document = Document(
            format=FORMAT,
            version=VERSION,
            target=question.target,
            max_stale=question.max_stale,
            log={
                "requests": len(history.time),
                "urls": int(np.count_nonzero(self._reads)),
                "seconds": history.duration,
                "later_seconds": history.duration - history.split,
                "errors": self._site.errors,
            },
            verdict="",
            stale_range=None,
            promised=False,
            warnings=[],
            notes=[],
            rules=[],
            routes=[],
            totals={"no_cache": _effect(done, 0)},
            by_target=[],
            by_lifetime=[self._at_lifetime(column) for column in shown.tolist()],
            by_route=[self._hit_ratios(route, shown) for route in np.flatnonzero(self._traffic).tolist()],
        )
        if question.today:
            document["totals"]["today"] = self._today()
        if self._can_advise:
            self._advise(document)
        verdict.conclude(document, self._site, self._longest)
        return document

    def _advise(self, document: Document) -> None:
        target, done, totals = self._question.target, self._forecast.replay, document["totals"]
        justified = self._lifetimes <= self._longest
        earlier, whole = (
            Forecaster(self._forecast, self._history, self._route, whole=each) for each in (False, True)
        )
        single = choice.single(earlier, justified).within(target)[0]
        frontier = choice.by_route(earlier, self._allowed(justified, single))
        chosen = frontier.within(target)
        document["routes"] = [self._describe(route, column) for route, column in enumerate(chosen)]
        document["rules"] = [{"match": row["match"], "max_age": row["max_age"]} for row in document["routes"]]
        document["by_target"] = [
            {"target": other, "stale_range": _range(whole, columns), **_effect(done, columns)}
            for other in sorted({*_TARGETS, target})
            for columns in [frontier.within(other)]
        ]
        totals["advice"], document["stale_range"] = _effect(done, chosen), _range(whole, chosen)
        if self._all_known:
            totals["single"] = self._at_lifetime(single)
            fetches, purges = purged(self._history, np.where(self._unknown, 0, self._rates))
            totals["purge"] = {**_figures(done.reads[:, LATER].sum(), fetches, 0), "purges": round(purges)}

    def _allowed(self, justified: Bools, single: int) -> Bools:
        """The lifetimes that each route may have."""
        allowed = np.tile(justified, (len(self._patterns), 1))
        allowed[np.equal(self._route_grounds, Grounds.NONE), 1:] = False
        if self._traffic[-1] < _SLIGHT:
            # The last rule is then mostly for URLs that are still to come, so it goes by the site as a whole.
            allowed[-1, single + 1 :] = False
        for route, pattern in enumerate(self._patterns):
            if self._question.stated.get(pattern) == 0:
                allowed[route] = self._for_ever
        return allowed

    def _describe(self, route: int, column: int) -> Route:
        pattern, mine = self._patterns[route], self._route == route
        row = Route(
            match=pattern,
            max_age=int(self._lifetimes[column]),
            traffic_share=float(self._traffic[route]),
            urls=int(np.count_nonzero(self._reads[mine])),
            grounds=cast(GroundsName, self._route_grounds[route].name.lower()),
            overridden_share=float(
                self._reads[mine & self._site.controlled].sum() / max(1, self._reads[mine].sum())
            ),
            changes="never seen",
            change_interval=None,
            **_effect(self._forecast.replay, column, route),
        )
        changes, watched = (each[mine].sum() for each in self._history.changes_until(self._history.duration))
        stated = self._question.stated
        if (rate := stated.get(pattern, stated.get("*"))) is not None:
            row["changes"], row["change_interval"] = "stated", 1 / rate if rate else None
            row["grounds"] = "stated"
        elif row["grounds"] == "none":
            row["changes"] = "unknown"
        elif changes:
            row["changes"], row["change_interval"] = "seen", float(watched / changes)
        return row

    def _at_lifetime(self, column: int) -> AtLifetime:
        effect = _effect(self._forecast.replay, column, known=self._all_known)
        return {"max_age": int(self._lifetimes[column]), **effect}

    def _hit_ratios(self, route: int, columns: Ints) -> HitRatios:
        ratios = [_effect(self._forecast.replay, column, route)["hit_ratio"] for column in columns]
        return HitRatios(
            match=self._patterns[route], traffic_share=float(self._traffic[route]), hit_ratios=ratios
        )

    def _today(self) -> Effect:
        rules = self._question.today
        rule = route_of(self._history.urls, [rule.match for rule in rules])
        lifetimes, columns = np.unique([*(rule.max_age for rule in rules), 0], return_inverse=True)
        done = replay(self._history, rule, len(rules) + 1, lifetimes, self._rates)
        return _effect(done, columns, known=self._all_known)


def _range(whole: Forecaster, columns: Ints) -> list[float]:
    """To two digits, which is all that it has. It holds at least what the later part did have."""
    outlook = whole.outlook(columns[None])
    later = _effect(whole.forecast.replay, columns)["stale_share"] or 0
    return [float(f"{end:.2g}") for end in (min(later, outlook.low()[0]), max(later, outlook.high()[0]))]


def _effect(done: Replay, columns: Ints | int, route: int | None = None, *, known: bool = True) -> Effect:
    """Of one route or of all, each at the lifetime in its column."""
    routes = np.arange(len(done.reads)) if route is None else route
    fetches, stale = (counts[routes, columns, LATER].sum() for counts in (done.fetches, done.stale))
    return _figures(done.reads[routes, LATER].sum(), fetches, stale if known else None)


def _figures(reads: float, fetches: float, stale: float | None) -> Effect:
    return {
        "origin_requests": round(fetches),
        "hit_ratio": float(1 - fetches / reads) if reads else None,
        "stale_share": float(stale / reads) if reads and stale is not None else None,
    }
