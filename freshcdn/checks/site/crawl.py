"""Finds a site's pages by its links, redirects and sitemap, as a guest and as each user."""

import asyncio
import heapq
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import count

from freshcdn.checks.site.judge import Judge
from freshcdn.checks.site.links import does_something, links_in, listed_in, resolve, shape, under_another_name
from freshcdn.checks.site.origin import CRASH, Response, Unanswered, decoded
from freshcdn.checks.site.people import GUEST, Person, Visit, cookies_set, signs_out
from freshcdn.checks.site.sessions import TO_SIGN_IN, Sessions

OUT_OF_TIME = "not reached in time"
_ACTS = "may log out or delete"
_DATE = re.compile(r"(?<!\d)(19|20|21)\d\d[-/]\d\d?(?!\d)")
_ALIKE = 25
"""After each so many URLs of one shape, the others go first. A calendar then cannot use up the limit."""
_SITEMAPS = 50
_EXAMPLES = 10


class LeftOut(dict[str, tuple[int, list[str]]]):
    """For each reason, how many URLs it kept out of the check, and the first few."""

    def add(self, why: str, target: str) -> None:
        number, examples = self.get(why, (0, []))
        if target not in examples:
            self[why] = number + 1, [*examples, target][:_EXAMPLES]


class Crawl:
    def __init__(self, sessions: Sessions, excluded: Callable[[str], bool]) -> None:
        self._sessions, self.excluded = sessions, excluded
        self._site, self._limits = sessions.origin.url, sessions.origin.limits
        self.pages: dict[str, int] = {}
        """Each URL that answered, and the lowest status that anyone got."""
        self.audience: dict[str, int] = {}
        """For each URL heard of, a bit for each person who was shown it. What is given is a guest's."""
        self.secrets: set[bytes] = set()
        """Values of cookies that the site also writes into links."""
        self.left_out = LeftOut()
        self.renaming: str | None = None
        """A page whose links give the site another name, so that they were not followed."""
        self._queue: list[tuple[int, int, int, str]] = []
        self._acting: set[str] = set()
        self._redirects: dict[str, str | None] = {}
        self._shapes: Counter[str] = Counter()
        self._queries: Counter[str] = Counter()
        self._order = count()
        self._begun = 0
        self._clears_always = False

    async def run(self, starts: Sequence[str]) -> None:
        for target in dict.fromkeys(starts):
            self.audience[target] = 1 << GUEST.number
            heapq.heappush(self._queue, (-1, 0, next(self._order), target))
        running: set[asyncio.Task[None]] = set()
        try:
            await self._drain(running, depth=0)
            if self._sessions.origin.tally["answers"]:
                await self._read_sitemaps()
            await self._drain(running, self._limits.depth)
        finally:
            for task in running:
                task.cancel()
            await asyncio.gather(*running, return_exceptions=True)
            full = self._begun >= self._limits.pages
            why = f"over the limit of {self._limits.pages:,} pages" if full else OUT_OF_TIME
            for *_, target in sorted(self._queue):
                self.left_out.add(why, target)
            self._note_redirects()

    async def _drain(self, running: set[asyncio.Task[None]], depth: int) -> None:
        limits, queue = self._limits, self._queue
        while True:
            while queue and queue[0][1] <= depth and len(running) < limits.connections:
                if self._begun >= limits.pages:
                    break
                _, steps, _, target = heapq.heappop(queue)
                if steps and target in self._acting:
                    self.left_out.add(_ACTS, target)
                    continue
                self._begun += 1
                running.add(asyncio.create_task(self._visit(target, steps)))
            if not running:
                return
            for task in (await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED))[0]:
                running.remove(task)
                task.result()

    async def _visit(self, target: str, depth: int) -> None:
        sessions, judge = self._sessions, Judge(self._sessions.get)
        try:
            for person in (GUEST, *sessions.live):
                response = await judge.draw(Visit(target, person))
                if person is GUEST and self._logs_out(response, depth):
                    self._acting.add(target)
                    raise Unanswered(_ACTS)
                self.pages[target] = min(response.status, self.pages.get(target, 999))
                self._follow(target, depth, person, response)
            if self.pages[target] == CRASH:
                raise Unanswered(f"status {CRASH}")
            for user in sessions.unrecognised():
                await sessions.recognise(user, target, judge)
        except Unanswered as why:
            self.left_out.add(str(why), target)
            self.pages.pop(target, None)
        except asyncio.CancelledError:
            self.left_out.add(OUT_OF_TIME, target)
            self.pages.pop(target, None)
            raise
        await sessions.visited(target)

    def _logs_out(self, response: Response, depth: int) -> bool:
        """By what a guest got. A site may also clear the session of any guest, or of one that it refuses."""
        if b"set-cookie" not in response.fields or not signs_out(response.fields, self._sessions.users):
            return False
        self._clears_always |= not depth
        refused = response.status >= 400 or TO_SIGN_IN.search(response.fields.get(b"location", b""))
        return not (refused or self._clears_always)

    def _follow(self, page: str, depth: int, person: Person, response: Response) -> None:
        links = links_in(response)
        found = [(resolve(self._site, page, reference), acts) for reference, acts in links]
        targets = [target for target, _ in found if target]
        self._acting.update(target for target, acts in found if target and acts)
        away = (url for (url, _), (target, _) in zip(links, found, strict=True) if not target)
        if len(targets) < len(links) and any(under_another_name(self._site, url) for url in away):
            self.renaming = page
        if b"location" in response.fields and 300 <= response.status < 400 and person is GUEST:
            location = response.fields[b"location"].decode(errors="surrogateescape")
            self._redirects[page] = resolve(self._site, page, location)
        values = [*person.credentials.values(), *(value for _, value in cookies_set(response.fields))]
        written = " ".join(targets).encode()
        self.secrets.update(value for value in values if len(value) >= 8 and value in written)
        self._add(targets, depth + 1, person)

    def _add(self, targets: Iterable[str], depth: int, shown_to: Person) -> None:
        limits = self._limits
        for target in targets:
            if target not in self.audience:
                if len(self.audience) >= 20 * limits.pages + 1000:  # an endless site cannot fill the memory
                    continue
                if why := self._objection(target, depth):
                    self.left_out.add(why, target)
                else:
                    self._queries[target.partition("?")[0]] += "?" in target
                    self._shapes[form := shape(target)] += 1
                    place = self._shapes[form] // _ALIKE, depth, next(self._order)
                    heapq.heappush(self._queue, (*place, target))
            self.audience[target] = self.audience.get(target, 0) | 1 << shown_to.number

    def _objection(self, target: str, depth: int) -> str | None:
        path, _, query = target.partition("?")
        if self.excluded(target):
            return "excluded"
        if does_something(target):
            return _ACTS
        if depth > self._limits.depth:
            return f"more than {self._limits.depth} links deep"
        if query and self._queries[path] >= self._limits.queries:
            return f"over the limit of {self._limits.queries} queries for one path"
        if _DATE.search(path) and self._shapes[shape(target)] >= self._limits.queries:
            return f"over the limit of {self._limits.queries} dates in a calendar"
        return None

    def may_ask(self, target: str) -> bool:
        """For a URL that the check makes up."""
        return not (self.excluded(target) or does_something(target) or target in self._acting)

    async def _read_sitemaps(self) -> None:
        maps = ["/robots.txt", "/sitemap.xml"]
        for target in maps:
            with suppress(Unanswered):
                if not self.may_ask(target):
                    continue
                response = await self._sessions.get(Visit(target))
                body = decoded(response.body, b"gzip" * target.endswith(".gz"), self._limits.bytes)
                urls = listed_in(body if response.status == 200 else b"")
                listed = [found for url in urls if (found := resolve(self._site, target, url))]
                if target == "/robots.txt" or b"<sitemapindex" in body:
                    maps += [new for new in dict.fromkeys(listed) if new not in maps][: _SITEMAPS - len(maps)]
                else:
                    self._add(listed, 1, GUEST)

    def _note_redirects(self) -> None:
        for start, following in self._redirects.items():
            if following is None:
                self.left_out.add("redirects to another site, which was not followed", start)
            for _ in range(_EXAMPLES):
                if following == start:
                    self.left_out.add("redirects in a loop", start)
                    break
                following = self._redirects.get(following or "")
