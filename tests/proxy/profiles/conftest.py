from dataclasses import dataclass
from itertools import count
from time import time

import pytest

from tests.proxy.stage import Edge, Origin, response, set_clock


@dataclass
class Site:
    """An origin behind an edge with a profile."""

    origin: Origin
    edge: Edge

    def answers(self, fields=(), status=200):
        """Each full answer has a new body, and a matching If-None-Match gets a 304."""
        serials, fields = count(len(self.origin.seen)), dict(fields)

        def script(asked):
            unchanged = "ETag" in fields and asked["If-None-Match"] == fields["ETag"]
            answer = response(b"body %d" % next(serials), fields, 304 if unchanged else status)
            return answer.partition(b"body ")[0] if asked.first[0] == "HEAD" else answer

        self.origin.script = script

    async def get(self, target="/a.css", fields=(), method="GET", body=b""):
        """The reply, with `fetches`: how many requests the origin had seen for it by then."""
        before = len(self.origin.seen)
        reply = await self.edge.get(target, fields, method, body)
        reply.fetches = len(self.origin.seen) - before
        return reply

    async def is_hit(self, *arguments):
        return not (await self.get(*arguments)).fetches

    async def advance(self, seconds):
        await self.edge.advance(seconds)

    @property
    def saw(self):
        return self.origin.seen[-1]


@pytest.fixture
def still_clock(monkeypatch):
    """The edge's clock moves only enough to order events, so that nothing but /advance ages a copy."""
    set_clock(monkeypatch, count(int(time()), 1e-6).__next__)


@pytest.fixture
def like(origin, start_edge, tmp_path):
    """`await like(NAME)`, or `await like(NAME, "lines of a file that extends it")`."""
    files = count()

    async def started(name, changes="", **settings):
        if changes:
            file = tmp_path / f"site-{next(files)}.toml"
            file.write_text(f'format = 1\nextends = "{name}"\n{changes}\n')
            name = str(file)
        return Site(origin, await start_edge(like=name, redis_timeout=20, **settings))

    return started
