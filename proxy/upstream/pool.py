"""Opens connections to the upstream, up to a limit, and keeps idle ones for the next request."""

import asyncio
import ssl
from collections import deque
from time import monotonic

from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.upstream.connection import UpstreamConnection, UpstreamError
from freshcdn._proxy.upstream.dialling import Dialler

_HEAD_FACTOR = 8
"""A response's head may be this many times max_header_bytes: cookies and security policies make long ones."""


class Pool:
    def __init__(self, settings: EdgeSettings) -> None:
        self.dialler = Dialler(settings)
        self._settings = settings
        self._places = asyncio.Semaphore(settings.upstream_connections)
        self._counted: set[UpstreamConnection] = set()
        self._idle: deque[UpstreamConnection] = deque()
        """Oldest first."""
        self._timer: asyncio.TimerHandle | None = None

    async def take(self, fresh: bool) -> UpstreamConnection:
        if self._places.locked():
            try:
                await asyncio.wait_for(self._places.acquire(), self._settings.connect_timeout)
            except TimeoutError:
                raise UpstreamError(
                    TimeoutError("all upstream_connections are in use"), connected=False
                ) from None
        else:
            await self._places.acquire()
        try:
            connection = (None if fresh else self._reuse()) or await self._connect()
        except BaseException:
            self._places.release()
            raise
        self._counted.add(connection)
        return connection

    def exempt(self, connection: UpstreamConnection) -> None:
        """Stop counting a connection against the limit, so that streams cannot crowd out pages."""
        if connection in self._counted:
            self._counted.remove(connection)
            self._places.release()

    def give_back(self, connection: UpstreamConnection) -> None:
        self.exempt(connection)
        if connection.finish():
            connection.idle_since = monotonic()
            self._idle.append(connection)
            if self._timer is None:
                self._close_old()

    def close(self) -> None:
        for connection in (*self._idle, *self._counted):
            connection.close()

    def _reuse(self) -> UpstreamConnection | None:
        while self._idle:
            if not (connection := self._idle.pop()).closed:
                return connection
        return None

    def _close_old(self) -> None:
        self._timer = None
        while self._idle:
            left = self._idle[0].idle_since + self._settings.upstream_idle_timeout - monotonic()
            if left > 0:
                self._timer = asyncio.get_running_loop().call_later(left, self._close_old)
                return
            self._idle.popleft().close()

    async def _connect(self) -> UpstreamConnection:
        settings = self._settings
        try:
            async with asyncio.timeout(settings.connect_timeout):
                return await self.dialler.connect(
                    lambda: UpstreamConnection(_HEAD_FACTOR * settings.max_header_bytes)
                )
        except TimeoutError:
            raise UpstreamError(
                TimeoutError("connecting took longer than connect_timeout"), connected=False
            ) from None
        except ssl.SSLError as error:
            raise UpstreamError(
                error, "TLS with the upstream failed; is its certificate trusted?", connected=False
            ) from error
        except OSError as error:
            raise UpstreamError(error, "the upstream cannot be reached", connected=False) from error
