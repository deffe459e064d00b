"""Assembles one process's share of the edge, and takes it down in order."""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b
from time import monotonic
from typing import Any

from freshcdn._policies.interface.policy import Learner
from freshcdn._policies.runtime.deployment import Deployment
from freshcdn._proxy.cache.assembly import build_cache
from freshcdn._proxy.cache.context import Context
from freshcdn._proxy.cache.lifetimes import GuardedLearner, Lifetimes
from freshcdn._proxy.counters import Counters
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.like import with_profile
from freshcdn._proxy.planned.lifecycle import PlannedEdges
from freshcdn._proxy.profiles.profile import Profile
from freshcdn._proxy.server.access_log import AccessLog
from freshcdn._proxy.server.connection import Clients, Connection, Responder
from freshcdn._proxy.server.recent import KEPT, Row
from freshcdn._proxy.server.tls import Tls, server_context
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.advances import Advance
from freshcdn._proxy.store.keys import Purge
from freshcdn._proxy.store.listing import Listed, listing
from freshcdn._proxy.store.redis_locks import RedisLocks
from freshcdn._proxy.store.tiers import Store
from freshcdn._proxy.tasks import Tasks
from freshcdn._proxy.upstream.client import Upstream

_BACKLOG = 4096


@dataclass
class Worker:
    """What the admin port asks of a process. `workers.Remote` asks the same of a child."""

    context: Context
    lifetimes: Lifetimes
    clients: Clients
    planned: PlannedEdges | None

    async def counters(self) -> Counters:
        counters, memory = self.clients.counters, self.context.store.memory
        counters.memory_bytes = memory.bytes
        counters.connections = len(self.clients.open)
        if self.planned:
            counters.occupancy = sum(self.planned.occupancy().values())
        else:
            counters.occupancy = len(memory.entries) - memory.vary_markers
        return counters

    async def recent(self, limit: int = KEPT, since: float = 0, containing: bytes = b"") -> list[Row]:
        return self.clients.recent.latest(limit, since, containing)

    async def finished_after(self, seen: int, limit: int) -> tuple[int, list[Row]]:
        return self.clients.recent.finished_after(seen, limit)

    async def stored(self, limit: int, containing: bytes) -> list[Listed]:
        return listing(self.context.store.memory.entries, limit, containing)

    async def hint(self) -> str | None:
        return self.context.upstream.hint

    async def covered(self, purge: Purge) -> set[bytes]:
        return self.context.store.covered(purge)

    async def purge(self, purge: Purge, asked: Fields | None) -> tuple[set[bytes], bool]:
        """The keys that it took in Redis, and whether Redis has it."""
        store = self.context.store
        return await store.begin_purge(purge, asked), store.redis.up

    async def advance(self, advance: Advance) -> bool:
        store = self.context.store
        store.age(advance)
        store.redis.record(advance)
        return await store.redis.flush()

    async def hear(self, purge: Purge, delivered: bool) -> None:
        await self.context.store.hear(purge, delivered)

    async def reopen_log(self) -> None:
        if self.clients.access_log:
            self.clients.access_log.reopen()

    async def learnt(self, prefix: bytes, limit: int) -> list[dict[str, Any]]:
        rows = self.planned.learnt(prefix, limit) if self.planned else []
        return (rows + self.lifetimes.learnt(prefix, limit))[:limit]


@asynccontextmanager
async def run_worker(
    settings: EdgeSettings,
    listeners: Sequence[socket.socket],
    tasks: Tasks,
    learner: Callable[[], Learner] | None,
    deployment: Deployment | None = None,
    edges: Sequence[int] = (),
    has_siblings: bool = False,
    new_upstream: Callable[[EdgeSettings, Counters], Upstream] = Upstream,
) -> AsyncIterator[Worker]:
    settings, profile = with_profile(settings)
    counters, tls = Counters(), server_context(settings)
    async with AsyncExitStack() as stack:
        access_log = (
            stack.enter_context(closing(AccessLog(settings.access_log))) if settings.access_log else None
        )
        upstream = new_upstream(settings, counters)
        stack.push_async_callback(upstream.close)
        store = Store(settings, _space(settings, profile, edges), counters)
        store.memory.end_on_faults(tasks.fail)
        stack.push_async_callback(store.redis.close)
        await store.redis.open()
        lifetimes = Lifetimes(settings, GuardedLearner(learner(), tasks.fail) if learner else None)
        redis_locks = RedisLocks(store.redis) if has_siblings else None
        context = Context(settings, store, upstream, counters, tasks, redis_locks, profile)
        cache = build_cache(context, lifetimes)
        clients = Clients(settings, counters, tasks, upstream, access_log, cache.heads, context.profile.vets)
        planned = PlannedEdges(deployment, edges, learner, context) if deployment else None
        worker = Worker(context, lifetimes, clients, planned)
        servers: list[asyncio.Server] = []
        stack.push_async_callback(_stop, worker, servers)

        for work in (store.redis.keep_reading, store.redis.keep_writing, store.redis.keep_following):
            tasks.start(work())
        tasks.start(store.refetches.keep_fetching(cache.refetch))
        tasks.start(clients.keep_time())
        if planned:
            await planned.start()
        for position, listener in enumerate(listeners):
            responder: Responder = planned.responder(edges[position], cache) if planned else cache
            accept = partial(_accept, clients, responder, tls)
            servers.append(
                await asyncio.get_running_loop().create_server(accept, sock=listener, backlog=_BACKLOG)
            )
        yield worker


def _accept(clients: Clients, responder: Responder, tls: ssl.SSLContext | None) -> asyncio.Protocol:
    connection = Connection(clients, responder)
    return Tls(connection, tls) if tls else connection


def _space(settings: EdgeSettings, profile: Profile | None, edges: Sequence[int]) -> str:
    """Edges share entries in Redis only if those mean the same to both."""
    identity = repr((settings.upstream, sorted(map(int, edges))))
    identity += (profile.identity if profile else "") + " https" * bool(settings.tls_cert)
    return f"{settings.name}:{blake2b(identity.encode(), digest_size=6).hexdigest()}"


async def _stop(worker: Worker, servers: list[asyncio.Server]) -> None:
    clients = worker.clients
    for server in servers:
        server.close()
    deadline = monotonic() + clients.settings.shutdown_grace
    while clients.open and monotonic() < deadline:
        for connection in list(clients.open):
            connection.close_if_idle()
        await asyncio.sleep(0.005)
    for connection in list(clients.open):
        connection.abort()
    await worker.context.store.redis.flush()
    await clients.tasks.cancel()
    await worker.context.store.redis.tell_superseded()
    if await worker.context.store.redis.flush() and worker.planned and servers:
        await worker.planned.mark_clean_stop()
