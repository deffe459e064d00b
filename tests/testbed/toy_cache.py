"""A cache that keeps copies until they are purged, with a flaw of the test's choosing."""

import asyncio
import contextlib
import threading
from collections import Counter

from aiohttp import ClientSession, web

from tests.conftest import free_port


class ToyCache:
    def __init__(self, drops_every=0, stores_overtaken=False, purge_status=200):
        self.origin, self.port = f"127.0.0.1:{free_port()}", free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.purges = []
        self._drops_every, self._stores_overtaken, self._status = drops_every, stores_overtaken, purge_status
        self._copies, self._generations = {}, Counter()

    async def _answer(self, request):
        path = request.path
        if request.method == "PURGE":
            self.purges.append(request.path_qs)
            if not (self._drops_every and len(self.purges) % self._drops_every == 0):
                self._copies.pop(path, None)
                self._generations[path] += 1
            return web.Response(status=self._status)
        if (body := self._copies.get(path)) is None:
            generation = self._generations[path]
            async with self._client.get(f"http://{self.origin}{path}") as response:
                body = await response.read()
            if self._stores_overtaken or generation == self._generations[path]:
                self._copies[path] = body
        return web.Response(body=body)

    async def _serve(self, ready):
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        runner = web.ServerRunner(web.Server(self._answer, access_log=None))
        async with ClientSession() as self._client:
            await runner.setup()
            await web.TCPSite(runner, "127.0.0.1", self.port).start()
            ready.set()
            await self._stop.wait()
            await runner.cleanup()

    @contextlib.contextmanager
    def running(self):
        ready = threading.Event()
        thread = threading.Thread(target=lambda: asyncio.run(self._serve(ready)))
        thread.start()
        assert ready.wait(20)
        try:
            yield self
        finally:
            self._loop.call_soon_threadsafe(self._stop.set)
            thread.join()
