"""`/metrics` and the live page."""

import asyncio
import socket
import threading
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

from aiohttp import web

from freshcdn._proxy.admin.guard import admin_guard, link
from freshcdn.report.metrics import exposition
from freshcdn.results.records import Document, Row
from freshcdn.testbed.processes.addresses import url_of

LARGEST_REPORT = 64 * 2**20
_EXPOSITION = "text/plain; version=0.0.4; charset=utf-8"


def monitor_routes(
    document: Callable[[], Awaitable[Document]],
    counted: Callable[[], list[Row]] | None = None,
    page: str = "/",
) -> list[web.RouteDef]:
    """`counted` gives the rows for /metrics, where they are not the document's."""

    async def metrics(request: web.Request) -> web.Response:
        rows = counted() if counted else (await document())["policies"]
        return web.Response(body=exposition(rows), headers={"Content-Type": _EXPOSITION})

    async def report(request: web.Request) -> web.Response:
        # On the loop, rendering would hold up fetches and silence the heartbeat.
        html = await asyncio.to_thread(_render, await document())
        return web.Response(
            body=html, content_type="text/html", charset="utf-8", headers={"Cache-Control": "no-store"}
        )

    return [web.get("/metrics", metrics), web.get(page, report)]


def _render(document: Document) -> bytes:
    from freshcdn.report.page import render_report

    return render_report(document, live=True).encode()


@contextmanager
def monitoring(
    listener: socket.socket, document: Callable[[], Document], token: str | None
) -> Iterator[None]:
    """Serve from a thread, while the caller blocks on the run."""
    app = admin_app(token)
    app.add_routes(monitor_routes(lambda: asyncio.to_thread(document)))
    loop, runner = asyncio.new_event_loop(), web.AppRunner(app, access_log=None, shutdown_timeout=1)

    async def start() -> None:
        await runner.setup()
        await web.SockSite(runner, listener).start()

    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        asyncio.run_coroutine_threadsafe(start(), loop).result()
        yield
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def monitor_links(listener: socket.socket, token: str | None) -> str:
    url = url_of(listener)
    return f"Live page: {link(f'{url}/', token)}  Metrics: {link(f'{url}/metrics', token)}"


def admin_app(token: str | None) -> web.Application:
    """A guarded application with /healthz."""

    async def health(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    app = web.Application(middlewares=[admin_guard(token)], client_max_size=LARGEST_REPORT)
    app.router.add_get("/healthz", health)
    return app
