"""One check's work on the network: find the pages, then put each path to its trials."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AsyncExitStack, suppress

from freshcdn._proxy.settings import EdgeSettings
from freshcdn.checks.proof.edge import open_edge
from freshcdn.checks.proof.incident import Incident
from freshcdn.checks.proof.trials import Trials
from freshcdn.checks.site.crawl import Crawl
from freshcdn.checks.site.links import shape
from freshcdn.checks.site.origin import Origin, SiteDown, Unanswered
from freshcdn.checks.site.people import Person
from freshcdn.checks.site.sessions import Sessions

_DISGUISED = 3
"""How many paths of one shape are tried for web cache deception, which is a matter of their routing."""


class Survey:
    def __init__(self, origin: Origin, users: list[Person], excluded: Callable[[str], bool]) -> None:
        self.origin, self.sessions = origin, Sessions(origin, users)
        self.crawl = Crawl(self.sessions, excluded)
        self.examined = 0
        """The URLs that have had all their trials."""
        self.altered: Counter[str] = Counter()
        self.cut_short: TimeoutError | SiteDown | None = None
        self._shapes: Counter[str] = Counter()

    async def find_pages(self, starts: Sequence[str]) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(self.origin.limits.seconds / 3):
                await self.crawl.run(starts)
                if self.sessions.start_over():
                    self.crawl = Crawl(self.sessions, self.crawl.excluded)
                    await self.crawl.run(starts)
        await self.sessions.look(next(reversed(self.crawl.pages), starts[0]))

    async def examine(self, edges: dict[str, EdgeSettings], report: Callable[[Incident], None]) -> None:
        by_path: dict[str, list[str]] = defaultdict(list)
        for target in self.crawl.pages:
            by_path[target.partition("?")[0]].append(target)
        paths = iter(by_path.items())
        count = min(self.origin.limits.connections, len(by_path))
        lanes = [asyncio.create_task(self._lane(paths, edges, report)) for _ in range(count)]
        try:
            await asyncio.gather(*lanes)
        finally:
            for lane in lanes:
                lane.cancel()
            await asyncio.gather(*lanes, return_exceptions=True)
        await self.sessions.look(next(reversed(by_path), "/"))

    async def _lane(
        self,
        paths: Iterator[tuple[str, list[str]]],
        settings: dict[str, EdgeSettings],
        report: Callable[[Incident], None],
    ) -> None:
        """Each lane has edges of its own, since every trial starts by emptying one."""
        sessions, crawl = self.sessions, self.crawl
        async with AsyncExitStack() as stack:
            edges = [await stack.enter_async_context(open_edge(*each, sessions)) for each in settings.items()]
            for path, targets in paths:
                self._shapes[form := shape(path)] += 1
                answered: list[str] = []
                disguising = self._shapes[form] <= _DISGUISED
                for target in sorted(targets, reverse=True):  # the path alone comes last
                    trials = Trials(sessions, edges, report)
                    try:
                        await trials.people(target)
                        await trials.fields(target)
                        if disguising and not answered:
                            await trials.disguises(crawl.may_ask)
                    except Unanswered as why:
                        crawl.left_out.add(str(why), target)
                    else:
                        answered.append(target)
                    self.altered.update(trials.altered)
                    await sessions.visited(target)
                if answered and answered != [path]:
                    with suppress(Unanswered):
                        await Trials(sessions, edges, report).queries(answered, crawl.may_ask)
                self.examined += len(answered)
