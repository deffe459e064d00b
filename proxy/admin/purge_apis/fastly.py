"""Fastly's purges of a URL, of surrogate keys, and of everything."""

import re
from itertools import count
from time import time
from urllib.parse import unquote

from aiohttp import web
from aiohttp.typedefs import Handler

from freshcdn._proxy.admin.purge_apis.api import ApiError, PurgeApi, bare_host, items, json_object, text
from freshcdn._proxy.admin.purging import EVERYTHING, by_url
from freshcdn._proxy.store.keys import Purge
from freshcdn.core.errors import InputError

_URL = re.compile(r"(?:https?://)?([^/?]+)/?(.*)", re.IGNORECASE | re.DOTALL)
_serials = count(1)


def _purge_id() -> str:
    return f"108-{int(time())}-{next(_serials)}"


class Fastly(PurgeApi):
    def routes(self) -> list[tuple[str, str, Handler]]:
        return [
            ("POST", "/purge/{url:.+}", self._url),
            ("POST", "/service/{service}/purge/{key:.+}", self._key),
            ("POST", "/service/{service}/purge", self._keys),
            ("POST", "/service/{service}/purge_all", self._everything),
        ]

    def credential(self, request: web.Request) -> str:
        return request.headers.get("Fastly-Key", "")

    def explain(self, error: ApiError) -> web.Response:
        return web.json_response({"msg": error.message, "detail": None}, status=error.status)

    async def _purge(self, request: web.Request, purges: list[Purge]) -> None:
        await self._purger.purge(purges, soft=request.headers.get("Fastly-Soft-Purge") == "1")

    async def _url(self, request: web.Request) -> web.Response:
        url = request.raw_path.partition("/purge/")[2]  # the call's query is the URL's
        found = _URL.fullmatch(url if "/" in url else unquote(url))
        if not found:
            raise InputError("give the URL as /purge/HOST/PATH")
        purge = by_url("/" + found[2], bare_host(found[1]), self._profile)
        self._spend(1, 0)
        await self._purge(request, [purge])
        return web.json_response({"status": "ok", "id": _purge_id()})

    async def _key(self, request: web.Request) -> web.Response:
        self._spend(0, 1)
        await self._purge(request, [self._by_tag(request.match_info["key"])])
        return web.json_response({"status": "ok", "id": _purge_id()})

    async def _keys(self, request: web.Request) -> web.Response:
        given = request.headers.get("Surrogate-Key", "").split()
        listed = given or (await json_object(request)).get("surrogate_keys")
        keys = [
            text(key, "the keys") for key in items(listed, "surrogate_keys", self._limits.items_in_a_call)
        ]
        self._spend(0, 1)
        await self._purge(request, [self._by_tag(key) for key in keys])
        return web.json_response({key: _purge_id() for key in keys})

    async def _everything(self, request: web.Request) -> web.Response:
        """It is never soft."""
        self._spend(0, 1)
        await self._purger.purge([EVERYTHING])
        return web.json_response({"status": "ok"})
