"""Starts a process's logical edges where the burn-in, or their last life, ended, and keeps them going."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from freshcdn._policies.interface.policy import Learner
from freshcdn._policies.runtime.deployment import Deployment
from freshcdn._policies.runtime.streams import check_times
from freshcdn._proxy.cache.context import Context
from freshcdn._proxy.cache.lifetimes import GuardedLearner
from freshcdn._proxy.cache.path import Cache
from freshcdn._proxy.planned.assembly import build_router
from freshcdn._proxy.planned.background import BackgroundFetches
from freshcdn._proxy.planned.clock import Clock
from freshcdn._proxy.planned.edge import PlannedEdge, object_number, object_target
from freshcdn._proxy.planned.report import Reporter, Witness
from freshcdn._proxy.planned.signals import Signals
from freshcdn._proxy.planned.strategy import Router
from freshcdn._proxy.store.keys import Purge
from freshcdn._proxy.store.server import REDIS_FAILURES, address
from freshcdn._proxy.upstream.client import UpstreamError
from freshcdn.core import wire
from freshcdn.core.errors import InputError, RunError

_SUBSCRIBE_SECONDS = 10
# So many preloaded copies get their bodies, and go to Redis, before the run. The rest do on first use.
_EAGER_COPIES = 10_000
_EAGER_BYTES = 16 * 2**20


class PlannedEdges:
    def __init__(
        self,
        deployment: Deployment,
        indices: Sequence[int],
        learner: Callable[[], Learner] | None,
        context: Context,
    ) -> None:
        self._deployment, self._context = deployment, context
        self._clock = Clock(context.upstream, deployment.speed)
        self._edges: dict[int, PlannedEdge] = {}
        for index in indices:
            own = _learner_of(index, deployment, learner)
            guarded = None if own is None else GuardedLearner(own, context.tasks.fail)
            name = context.settings.name.encode()
            self._edges[index] = PlannedEdge(index, deployment, self._clock, context.store, name, guarded)
        self._reporter = Reporter(context.upstream, self._status)
        self._clean_stop_key = f"{context.store.redis.space}:stopped"
        context.store.on_purge = self._purge

    def responder(self, index: int, ordinary: Cache) -> Router | Witness:
        router = build_router(self._context, self._deployment, self._edges[index], self._clock, ordinary)
        if self._edges[index].is_shield:
            return router
        witness = Witness(router, index, self._deployment.plan.model.objects, self._clock)
        self._reporter.witnesses.append(witness)
        return witness

    async def start(self) -> None:
        deployment, clock, tasks = self._deployment, self._clock, self._context.tasks
        restarted = await clock.meet_origin()
        if any(edge.behind_shield for edge in self._edges.values()):
            await self._require_shield()
        await (self._restore() if restarted else self._preload())
        if deployment.plan.signalled:
            await self._subscribe(restarted)
        tasks.start(clock.keep_time())
        if not any(edge.is_shield for edge in self._edges.values()):
            tasks.start(self._reporter.keep_reporting())
        model, since = deployment.plan.model, clock.now() if restarted else 0.0
        for index, edge in self._edges.items():
            fetches = BackgroundFetches(self._context, edge, model.link.latency, clock)
            if (rate := deployment.plan.check_rate.item(index)) > 0:
                tasks.start(fetches.keep_checking(check_times(deployment.seed, index, rate), since))
            if index == 0 and deployment.start.downloader and model.popularity:
                tasks.start(
                    fetches.keep_downloading(deployment.start.downloader, model.popularity.slot, since)
                )

    async def _require_shield(self) -> None:
        try:
            await self._context.upstream.ask(wire.SHIELD)
        except UpstreamError:
            raise InputError(
                "the scenario has a [shield], so an edge's --upstream must be `freshcdn edge --shield`, "
                f"and {self._context.settings.upstream} is not"
            ) from None

    async def _preload(self) -> None:
        store = self._context.store
        store.redis.clear()
        await self._stopped_cleanly()
        room = min(_EAGER_BYTES, self._context.settings.memory_bytes // 8)
        for edge in self._edges.values():
            edge.preload()
            for number, copy in islice(reversed(edge.copies.held.items()), _EAGER_COPIES // len(self._edges)):
                if store.memory.bytes < room:
                    edge.entry(number, copy)
        await store.redis.flush()

    async def _restore(self) -> None:
        redis, model = self._context.store.redis, self._deployment.plan.model
        # A copy is normally replaced only once it has expired. Under a capacity it can go sooner, and if
        # the last life died before telling Redis, the copy there is older than one that clients have seen.
        if not await self._stopped_cleanly() and model.limited:
            return redis.clear()
        variants = {b"edge-%d" % index: edge for index, edge in self._edges.items()}
        try:
            async for key, entry in redis.scan():
                target, _, variant = key.partition(b"\n")
                number = object_number(target, model.objects)
                if number is not None and variant in variants:
                    variants[variant].restore(number, entry)
        except REDIS_FAILURES as error:
            redis.failed(error)

    async def _stopped_cleanly(self) -> bool:
        """Whether the last life left Redis up to date. Asking removes its mark."""
        with suppress(*REDIS_FAILURES):
            return bool(await self._context.store.redis.client.delete(self._clean_stop_key))
        return False

    async def mark_clean_stop(self) -> None:
        redis = self._context.store.redis
        if self._deployment.plan.model.limited:
            with suppress(*REDIS_FAILURES):
                await redis.client.set(self._clean_stop_key, 1, ex=int(self._context.settings.redis_keep))

    async def _subscribe(self, restarted: bool) -> None:
        settings, client = self._context.settings, self._context.store.redis.client
        signals = Signals(
            client,
            wire.signal_channel(settings.prefix),
            self._deployment,
            self._edges,
            self._context.counters,
        )
        if restarted:
            signals.join_late()
        self._context.tasks.start(signals.keep_listening())
        try:
            await asyncio.wait_for(signals.subscribed.wait(), _SUBSCRIBE_SECONDS)
        except TimeoutError:
            raise RunError(
                f"cannot subscribe to signals on Redis at {address(settings.redis or '')}"
            ) from None

    def occupancy(self) -> dict[int, int]:
        now = self._clock.now()
        for edge in self._edges.values():
            edge.copies.expire(now)
        return {index: len(edge.copies.held) for index, edge in self._edges.items()}

    def _status(self, watched: list[int]) -> dict[str, Any]:
        return {
            "name": self._context.settings.name,
            "clock_offset": self._clock.offset,
            "occupancy": self.occupancy(),
            "peak_occupancy": max(edge.copies.peak for edge in self._edges.values()),
            "repairs": sum(self._context.counters.repairs),
            "copies": {
                index: [
                    (number, int(copy.version), float(copy.expires))
                    for number in watched
                    if (copy := edge.copies.held.get(number))
                ]
                for index, edge in self._edges.items()
                if index < wire.WATCHED_EDGES
            },
        }

    def _purge(self, purge: Purge) -> None:
        for edge in self._edges.values():
            edge.purge(purge)

    def learnt(self, prefix: bytes, limit: int) -> list[dict[str, Any]]:
        """What each edge's learner knows of the copies that it holds, in model seconds."""
        now = self._clock.now()
        rows = (
            {"url": target.decode(), "variant": f"edge-{index}", **edge.learner.describe(number, now)}
            for index, edge in self._edges.items()
            if edge.learner
            for number in reversed(edge.copies.held)
            if (target := object_target(number)).startswith(prefix)
        )
        return list(islice(rows, limit))


def _learner_of(index: int, deployment: Deployment, new: Callable[[], Learner] | None) -> Learner | None:
    """The one that the burn-in taught, or else a new one. Behind a shield, an edge has none."""
    model, taught = deployment.plan.model, deployment.start.learners
    if model.shield and index < model.edges:
        return None
    if taught:
        return taught[0 if model.shield else index]
    return new() if new else None
