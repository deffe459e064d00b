import asyncio

import pytest

from tests.proxy.planned.stage import Channel, PlanOrigin


@pytest.fixture
async def origin():
    server = PlanOrigin()
    await server.start()
    yield server
    await server.stop()


@pytest.fixture
async def channel(redis):
    channel = Channel(redis)
    beating = asyncio.ensure_future(channel.beat())
    yield channel
    channel.beating = False
    beating.cancel()
