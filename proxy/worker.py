"""Assembles one process's share of the edge, and takes it down in order."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b
from time import monotonic
from typing import Any

from freshcdn._policies.interface.policy import Learner
from freshcdn._policies.runtime.deployment import Deployment
from freshcdn._proxy.cache import Cache
from freshcdn._proxy.connection import Clients, Connection, Responder
from freshcdn._proxy.counters import Counters
from freshcdn._proxy.exchange import Gateway
from freshcdn._proxy.lifetimes import GuardedLearner, Lifetimes
from freshcdn._proxy.planned.follower import Follower
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.claims import Claims
from freshcdn._proxy.store.keys import Purge
from freshcdn._proxy.store.tiers import Store
from freshcdn._proxy.tasks import Tasks
from freshcdn._proxy.upstream import Upstream

_BACKLOG = 4096
_FAREWELL_SECONDS = 2
"""How long responses under way may take once the edge is told to stop."""


@dataclass
class Worker:
    """What the admin port asks of a process. `workers.Remote` asks the same of a child."""

    gateway: Gateway
    clients: Clients
    follower: Follower | None

    async def counters(self) -> Counters:
        counters, memory = self.clients.counters, self.gateway.store.memory
        counters.memory_bytes = memory.bytes
        counters.connections = len(self.clients.open)
        if self.follower:
            counters.occupancy = sum(self.follower.occupancy().values())
        else:
            counters.occupancy = len(memory.entries) - memory.vary_markers
        return counters

    async def purge(self, purge: Purge, announce: bool) -> bool:
        if announce:
            return await self.gateway.store.purge(purge)
        self.gateway.store.purge_here(purge)
        return True

    async def learnt(self, prefix: bytes, limit: int) -> list[dict[str, Any]]:
        planned = self.follower.learnt(prefix, limit) if self.follower else []
        return (planned + self.gateway.lifetimes.learnt(prefix, limit))[:limit]


@asynccontextmanager
async def run_worker(
    settings: EdgeSettings,
    listeners: Sequence[socket.socket],
    tasks: Tasks,
    learner: Callable[[], Learner] | None,
    deployment: Deployment | None = None,
    edges: Sequence[int] = (),
    has_siblings: bool = False,
) -> AsyncIterator[Worker]:
    counters = Counters()
    async with AsyncExitStack() as stack:
        upstream = Upstream(settings, counters)
        stack.push_async_callback(upstream.close)
        store = Store(settings, _space(settings, edges), counters)
        stack.push_async_callback(store.redis.close)
        await store.redis.open()
        lifetimes = Lifetimes(settings, GuardedLearner(learner(), tasks.fail) if learner else None)
        gateway = Gateway(settings, store, upstream, lifetimes, Claims(store.redis) if has_siblings else None)
        cache, clients = Cache(gateway, counters, tasks), Clients(settings, counters, tasks)
        follower = Follower(deployment, edges, learner, gateway, counters, tasks) if deployment else None
        worker = Worker(gateway, clients, follower)
        servers: list[asyncio.Server] = []
        stack.push_async_callback(_stop, worker, servers)

        for work in (store.redis.keep_reading, store.redis.keep_writing, store.redis.keep_following):
            tasks.start(work())
        tasks.start(clients.keep_time())
        if follower:
            await follower.start()
        for position, listener in enumerate(listeners):
            responder: Responder = follower.responder(edges[position], cache) if follower else cache
            accept = partial(Connection, clients, responder)
            servers.append(
                await asyncio.get_running_loop().create_server(accept, sock=listener, backlog=_BACKLOG)
            )
        yield worker


def _space(settings: EdgeSettings, edges: Sequence[int]) -> str:
    """Edges share entries in Redis only if those mean the same to both."""
    identity = repr((settings.upstream, sorted(map(int, edges))))
    return f"{settings.name}:{blake2b(identity.encode(), digest_size=6).hexdigest()}"


async def _stop(worker: Worker, servers: list[asyncio.Server]) -> None:
    clients = worker.clients
    for server in servers:
        server.close()
    deadline = monotonic() + _FAREWELL_SECONDS
    while clients.open and monotonic() < deadline:
        for connection in list(clients.open):
            connection.close_if_idle()
        await asyncio.sleep(0.005)
    for connection in list(clients.open):
        connection.abort()
    await worker.gateway.store.redis.flush()
    await clients.tasks.cancel()
    if await worker.gateway.store.redis.flush() and worker.follower and servers:
        await worker.follower.leave_farewell()
