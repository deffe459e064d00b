"""A scripted origin for an edge under a plan: each test decides every version, loss and signal."""

import asyncio
import json
import time

import numpy as np

from freshcdn._policies.interface.model import Model
from freshcdn._policies.interface.plan import check_plan
from freshcdn._policies.runtime.deployment import Deployment, InitialState
from freshcdn.core import wire
from freshcdn.core.wire import Kind, Signal
from tests.proxy.stage import Origin, response, until

OBJECTS, SIZE, SPEED = 6, 64, 100.0


class PlanOrigin(Origin):
    def __init__(self):
        super().__init__()
        self.script = self._object
        self.versions = [1] * OBJECTS
        self.epoch, self.skew, self.losses, self.status = None, 0.0, 0, None
        self._begun = asyncio.Event()

    async def begin(self):
        self.epoch = time.time() + self.skew
        self._begun.set()
        self.status = None
        await until(lambda: self.status)

    def now(self):
        return (time.time() + self.skew - self.epoch) * SPEED

    async def answer(self, asked):
        if asked.target.startswith(wire.CLOCK):
            if "wait" in asked.target:
                await self._begun.wait()
            reading = {"now": time.time() + self.skew, "epoch": self.epoch}
            return response(json.dumps(reading).encode(), {"Content-Type": "application/json"})
        if asked.target == wire.STATUS:
            self.status = json.loads(asked.body)
            return response(status=204)
        asked.time = self.now() if self.epoch else 0
        return await super().answer(asked)

    def _object(self, asked):
        if not asked[wire.EDGE]:
            return response(b"ordinary")
        if self.losses:
            self.losses -= 1
            return response(b"", {wire.LOST: "1"}, 503)
        number = int(asked.target.removeprefix(wire.OBJECTS))
        fields = wire.object_headers(number, self.versions[number])
        status = 304 if asked["If-None-Match"] == fields["ETag"] else 200
        return response(wire.body(number, self.versions[number], SIZE), fields, status)


class Channel:
    def __init__(self, redis):
        self.redis, self.origin, self.sequence, self.beating = redis, 1, 0, True
        # On two connections a heartbeat could overtake a signal, which is a gap.
        self._in_order = asyncio.Lock()

    async def send(self, kind, edge=-1, number=-1, version=0, at=0.0):
        self.sequence += kind is not Kind.HEARTBEAT
        content = wire.body(number, version, SIZE)
        signal = Signal(kind, self.origin, self.sequence, edge, number, version, at, content)
        async with self._in_order:
            await self.redis.publish(wire.signal_channel("freshcdn"), signal.encode())

    async def beat(self):
        while True:
            if self.beating:
                await self.send(Kind.HEARTBEAT)
            await asyncio.sleep(0.02)


def deployment(plan, held=(), edges=1, learners=(), downloader=None, **model):
    """`held` lists the objects that every edge starts with, least recently used first."""
    model = Model(np.ones(OBJECTS), np.ones(OBJECTS), shares=np.full(edges, 1 / edges), **model)
    checked, shape = check_plan(plan, model), (model.caches, OBJECTS)
    version, expires, used = np.zeros(shape, dtype=np.int64), np.full(shape, np.nan), np.zeros(shape)
    for place, number in enumerate(held):
        version[:, number], expires[:, number] = 1, checked.hold_time[:, number]
        used[:, number] = place - len(held)
    start = InitialState(
        np.ones(OBJECTS, np.int64), version, np.zeros(shape), expires, used, learners, downloader
    )
    return Deployment(checked, start, np.full(OBJECTS, SIZE), seed=1, speed=SPEED)


async def ask(edge, number, at=0):
    """The version served, and the edge's note."""
    got = await edge.get(f"/objects/{number}", edge=at)
    assert wire.read_body(got.body) == (number, int(got[wire.VERSION])) and got["Age"] is not None
    return int(got[wire.VERSION]), got.note
