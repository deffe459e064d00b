"""Runs an edge on sockets that are already listening."""

import asyncio
import signal
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import TextIO

import uvloop

from freshcdn._policies.interface.policy import Learner
from freshcdn._policies.runtime.deployment import Deployment
from freshcdn._proxy.admin.guard import require_token
from freshcdn._proxy.admin.routes import run_admin
from freshcdn._proxy.like import with_profile
from freshcdn._proxy.server.process import allow_many_sockets, date_log_lines, settle_heap
from freshcdn._proxy.server.terminal import keep_printing
from freshcdn._proxy.server.worker import Worker, run_worker
from freshcdn._proxy.server.workers import run_workers
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.tasks import Tasks
from freshcdn._proxy.upstream.dialling import refuse_loop
from freshcdn.core.errors import InputError

MAX_WORKERS = 256


@asynccontextmanager
async def running_edge(
    settings: EdgeSettings,
    listeners: list[socket.socket],
    admin: socket.socket,
    *,
    workers: int = 1,
    learner: Callable[[], Learner] | None = None,
    deployment: Deployment | None = None,
    edges: Sequence[int] = (),
    rotated: asyncio.Event | None = None,
    terminal: TextIO | None = None,
) -> AsyncIterator[asyncio.Future[BaseException]]:
    """Serve within the block. The future that it gives holds a fatal error, which leaving the block raises.

    With a `deployment`, listeners[i] is logical edge edges[i]; by default, edge i.
    Setting `rotated` reopens the access log. A `terminal` gets a line for each request.
    """
    settings, profile = with_profile(settings)
    if profile and (learner or deployment):
        raise InputError(
            "with --like the profile sets every lifetime, so a policy or a scenario has no place"
        )
    require_token(admin, settings.token)
    refuse_loop(settings.upstream, [*listeners, admin])
    if not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers must be from 1 to {MAX_WORKERS}, not {workers}")
    if settings.redis is None and (workers > 1 or deployment):
        raise InputError("several workers, or an edge that follows a plan, need a Redis")
    if deployment:
        edges = edges or range(len(listeners))
        if workers > 1:
            raise InputError(
                "an edge that follows a plan keeps its copies in one process, so workers must be 1"
            )
        if len(edges) != len(listeners) or not all(
            0 <= edge < deployment.plan.model.caches for edge in edges
        ):
            raise InputError(
                f"each listener needs an edge number from 0 to {deployment.plan.model.caches - 1}"
            )
    tasks = Tasks()
    async with AsyncExitStack() as stack:
        team: Sequence[Worker]
        if workers == 1:
            team = [
                await stack.enter_async_context(
                    run_worker(settings, listeners, tasks, learner, deployment, edges)
                )
            ]
        else:
            team = await stack.enter_async_context(run_workers(settings, listeners, tasks, learner, workers))
        await stack.enter_async_context(run_admin(settings, profile, admin, team, planned=bool(deployment)))
        if rotated:
            tasks.start(_keep_reopening(rotated, team))
        if terminal:
            tasks.start(keep_printing(team, terminal))
        yield tasks.failure
        if tasks.failure.done() and not tasks.failure.cancelled():
            raise tasks.failure.result()


async def _keep_reopening(rotated: asyncio.Event, team: Sequence[Worker]) -> None:
    while await rotated.wait():
        rotated.clear()
        for worker in team:
            await worker.reopen_log()


def serve(
    settings: EdgeSettings,
    listeners: list[socket.socket],
    admin: socket.socket,
    *,
    workers: int = 1,
    learner: Callable[[], Learner] | None = None,
    deployment: Deployment | None = None,
    edges: Sequence[int] = (),
    ready: Callable[[], None] = lambda: None,
    terminal: TextIO | None = None,
) -> None:
    """Serve until SIGTERM or SIGINT. SIGHUP reopens the log. `ready` is called once it is serving."""

    async def run() -> None:
        rotated = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, rotated.set)
        async with running_edge(
            settings,
            listeners,
            admin,
            workers=workers,
            learner=learner,
            deployment=deployment,
            edges=edges,
            rotated=rotated,
            terminal=terminal,
        ) as failure:
            settle_heap()
            ready()
            await asyncio.shield(failure)

    async def run_until_signal() -> None:
        task = asyncio.ensure_future(run())
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, lambda: task.cancelling() or task.cancel())
        with suppress(asyncio.CancelledError):
            await task

    allow_many_sockets()
    date_log_lines()
    uvloop.run(run_until_signal())
