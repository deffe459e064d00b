import contextlib
import subprocess
from types import SimpleNamespace

import pytest
import uvloop
from redis.asyncio import Redis

from freshcdn._proxy.serve import running_edge
from freshcdn._proxy.server.process import allow_many_sockets
from freshcdn._proxy.settings import EdgeSettings
from tests.conftest import program
from tests.proxy.stage import Edge, Origin, listener

allow_many_sockets()


def pytest_asyncio_loop_factories(config, item):
    return {"uvloop": uvloop.new_event_loop}


@pytest.fixture
async def origin():
    server = Origin()
    await server.start()
    yield server
    await server.stop()


@pytest.fixture
async def redis(redis_server):
    async with Redis.from_url(redis_server.url) as client:
        yield client


@pytest.fixture
def open_edge(origin, redis_server):
    """`async with open_edge(setting=value)`, for a test that stops an edge itself."""

    @contextlib.asynccontextmanager
    async def opened(workers=1, learner=None, deployment=None, edges=(), **settings):
        settings = EdgeSettings(**{"upstream": origin.url, "redis": redis_server.url, **settings})
        with contextlib.ExitStack() as sockets:
            count = len(edges) or (deployment.plan.model.edges if deployment else 1)
            admin, *listeners = (sockets.enter_context(listener()) for _ in range(count + 1))
            ports = [each.getsockname()[1] for each in listeners], admin.getsockname()[1]
            async with running_edge(
                settings,
                listeners,
                admin,
                workers=workers,
                learner=learner,
                deployment=deployment,
                edges=edges,
            ) as failure:
                yield Edge(*ports, failure)

    return opened


@pytest.fixture
async def start_edge(open_edge):
    async with contextlib.AsyncExitStack() as stack:
        yield lambda **options: stack.enter_async_context(open_edge(**options))


@pytest.fixture
async def edge(start_edge):
    return await start_edge()


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """A private CA as tutorials make it, with no keyUsage, and a certificate from it for localhost."""
    folder = tmp_path_factory.mktemp("tls")
    (folder / "names").write_text("subjectAltName=DNS:localhost")
    new_key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    for command in (
        f"req -x509 {new_key} -subj /CN=ca -keyout ca-key.pem -out ca.pem",
        f"req {new_key} -subj /CN=localhost -keyout key.pem -out request.pem",
        "x509 -req -in request.pem -CA ca.pem -CAkey ca-key.pem -set_serial 2 -extfile names -out cert.pem",
    ):
        subprocess.run([program("openssl"), *command.split()], cwd=folder, check=True, capture_output=True)
    return SimpleNamespace(**{name: str(folder / f"{name}.pem") for name in ("ca", "cert", "key")})
