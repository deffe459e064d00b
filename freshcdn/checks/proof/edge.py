"""An edge with a profile, in this process, that tells for each response which request it was made for."""

import asyncio
import re
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import count
from typing import NamedTuple

from freshcdn._proxy.counters import Counters
from freshcdn._proxy.http.fields import Fields, Pair
from freshcdn._proxy.http.request import Body
from freshcdn._proxy.profiles.reasons import FIELD, Account, Code, Reason
from freshcdn._proxy.server.worker import Worker, run_worker
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.keys import EVERYTHING
from freshcdn._proxy.tasks import Tasks
from freshcdn._proxy.upstream.client import Answer, Interim, Upstream, UpstreamError
from freshcdn.checks.site.origin import Origin, Response, SiteDown, Unanswered
from freshcdn.checks.site.people import Visit
from freshcdn.checks.site.sessions import Sessions

_SERIAL = b"freshcdn-fetch"
_IN_FULL = b"Proxy-Connection", b"keep-alive"
"""It goes no further than the edge's full parser. The shortcut would compile a pattern for each profile,
which only pays over far more requests than a check sends."""
_PARAMETER = re.compile(r'; (\w+)=(?:"((?:[^"\\]|\\.)*)"|([^;]*))')
_serials = count()


@dataclass
class Fetch:
    """One request that the edge sent on, and the head of the site's response."""

    visit: Visit
    seen: Visit
    """What was left of the visit when it reached the site."""
    status: int
    fields: Fields
    reason: Reason | None = None
    """Why the edge stored the response, or did not."""
    ttl: float | None = None


class Delivery(NamedTuple):
    visit: Visit
    response: Response
    """As the visitor got it."""
    source: Fetch
    """The fetch that brought its body."""
    reused: bool
    """Whether that was for an earlier visit."""
    stored: bool

    def as_made(self) -> Response:
        """Without the edge's changes to the head."""
        return Response(self.response.status, self.source.fields, self.response.body)


class _Tap(Upstream):
    """Sends the edge's fetches at the check's own pace, and numbers the responses."""

    def __init__(self, origin: Origin, settings: EdgeSettings, counters: Counters) -> None:
        super().__init__(settings, counters)
        self._origin = origin
        self.visit = Visit("/")
        self.fetches: dict[bytes, Fetch] = {}
        self.busy = asyncio.Lock()

    async def send(
        self,
        method: bytes,
        target: bytes,
        fields: list[Pair],
        body: Body | None = None,
        interim: Interim | None = None,
        repeats: bool = True,
    ) -> Answer:
        visit, arrived = self.visit, Fields(fields)
        kept = tuple((name, value) for name, value in visit.fields if arrived.get(name.lower()) == value)
        seen = Visit(target.decode(), visit.person.as_seen_in(arrived), kept)
        async with self.busy:
            answer = await self._origin.send(method, target, fields)
        serial = b"%d" % next(_serials)
        self.fetches[serial] = Fetch(visit, seen, answer.status, Fields(answer.fields.pairs.copy()))
        if answer.status != 304:  # which keeps the body of an earlier fetch
            answer.fields.add(_SERIAL, serial)
        return answer


class Edge:
    def __init__(self, like: str, worker: Worker, client: Upstream, sessions: Sessions) -> None:
        self.like, self._worker, self._client, self._sessions = like, worker, client, sessions
        assert isinstance(worker.context.upstream, _Tap)
        self._tap = worker.context.upstream

    async def play(self, visits: Sequence[Visit], if_stored: bool = True) -> list[Delivery]:
        """In turn, from an empty cache. `if_stored` stops at a first response that is not stored."""
        await self._worker.purge(EVERYTHING, None)
        self._worker.context.locks.clear()
        self._tap.fetches.clear()
        deliveries: list[Delivery] = []
        for visit in visits:
            deliveries.append(await self._deliver(visit))
            if if_stored and not deliveries[0].stored:
                break
        return deliveries

    async def _deliver(self, visit: Visit) -> Delivery:
        tap, origin = self._tap, self._sessions.origin
        if origin.down:
            raise SiteDown(origin.failure)
        async with visit.person.turn:
            tap.visit, earlier = visit, len(tap.fetches)
            try:
                fields = [*origin.fields(visit), _IN_FULL]
                answer = await self._client.send(b"GET", visit.target.encode(), fields)
                response = await origin.read(answer)
            except UpstreamError:
                raise Unanswered("no answer") from None
            finally:
                async with tap.busy:  # a refresh may be under way behind a stale response
                    own = list(tap.fetches.values())[earlier:]
                for fetch in own:
                    await self._sessions.renew(fetch.seen.person, fetch.fields)
        account = _account(response.fields[FIELD.lower()])
        source = tap.fetches.get(response.fields.get(_SERIAL, b""))
        if source is None:
            raise Unanswered(f"refused by the edge under {self.like}")
        if source.reason is None:
            source.reason, source.ttl = account.reason, account.ttl
        reused = all(fetch is not source for fetch in own)
        return Delivery(visit, response, source, reused, account.stored)


@lru_cache(maxsize=256)
def _account(value: bytes) -> Account:
    """The inverse of `Account.line`."""
    text = value.decode()
    said = {name: re.sub(r"\\(.)", r"\1", quoted) or bare for name, quoted, bare in _PARAMETER.findall(text)}
    reason = Reason(Code(text.partition(";")[0]), said.get("why", ""), said.get("rule", ""))
    return Account(reason, said["stored"] == "?1", int(said["ttl"]) if "ttl" in said else None)


@asynccontextmanager
async def open_edge(like: str, settings: EdgeSettings, sessions: Sessions) -> AsyncIterator[Edge]:
    origin, tasks = sessions.origin, Tasks()
    async with AsyncExitStack() as stack:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        own = {"upstream": f"http://127.0.0.1:{listener.getsockname()[1]}", "keep_host": True}
        # The tap bounds each fetch, and may first wait for a site that has asked for a pause.
        client = Upstream(
            settings.model_copy(update=own | {"upstream_timeout": origin.limits.seconds}), Counters()
        )
        worker = await stack.enter_async_context(
            run_worker(settings, [listener], tasks, None, new_upstream=partial(_Tap, origin))
        )
        stack.push_async_callback(client.close)
        yield Edge(like, worker, client, sessions)
