"""Cloudflare's purge_cache and invalidate_cache."""

from secrets import token_hex
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from freshcdn._proxy.admin.purge_apis.api import ApiError, PurgeApi, bare_host, items, json_object, text
from freshcdn._proxy.admin.purging import EVERYTHING, by_host, by_prefix, spelt
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.request import named_host
from freshcdn._proxy.store.keys import Purge, target_of
from freshcdn.core.errors import InputError

_KINDS = ("files", "prefixes", "hosts", "tags", "purge_everything")
_MOST_SLASHES = 31
_LONGEST_TAG = 1024


class Cloudflare(PurgeApi):
    def routes(self) -> list[tuple[str, str, Handler]]:
        return [("POST", "/client/v4/zones/{zone}/{call:purge_cache|invalidate_cache}", self._purge)]

    def credential(self, request: web.Request) -> str:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        return token if scheme.lower() == "bearer" else request.headers.get("X-Auth-Key", "")

    def explain(self, error: ApiError) -> web.Response:
        errors = [{"code": 1000 + error.status, "message": error.message}]
        answer = {"success": False, "errors": errors, "messages": [], "result": None}
        return web.json_response(answer, status=error.status)

    async def _purge(self, request: web.Request) -> web.Response:
        body = await json_object(request)
        kinds = [kind for kind in _KINDS if body.get(kind) not in (None, False)]
        if len(kinds) != 1:
            raise InputError(f"the body must have exactly one of {', '.join(_KINDS)}")
        kind, given = kinds[0], body[kinds[0]]
        if kind == "files":
            files = items(given, kind, self._limits.urls_in_a_call)
            purges = [purge for file in files if (purge := self._by_file(file))]
            self._spend(len(files), 0)
        else:
            purges = self._many(kind, given)
            self._spend(0, 1)
        await self._purger.purge(purges, soft=request.match_info["call"] == "invalidate_cache")
        return web.json_response(
            {"success": True, "errors": [], "messages": [], "result": {"id": token_hex(16)}}
        )

    def _by_file(self, file: Any) -> Purge | None:
        """Only the copy whose key has the fields given, so one that is keyed by Origin stays without them."""
        url, headers = (file.get("url"), file.get("headers") or {}) if isinstance(file, dict) else (file, {})
        url = text(url, "files")
        host = named_host(url.encode())
        if not host or not isinstance(headers, dict):
            raise InputError('each of files must be a whole URL, or {"url": URL, "headers": {...}}')
        pairs = [
            (text(name, "headers").encode(), text(value, "headers").encode())
            for name, value in headers.items()
        ]
        key = self._profile.key(spelt(url), Fields([(b"Host", host), *Fields(pairs).without({b"host"})]))
        return Purge(target_of(key), key=key) if key else None

    def _many(self, kind: str, given: object) -> list[Purge]:
        if kind == "purge_everything":
            if given is not True:
                raise InputError("purge_everything must be true")
            return [EVERYTHING]
        names = [text(each, kind) for each in items(given, kind, self._limits.items_in_a_call)]
        if kind == "tags":
            if any(len(tag) > _LONGEST_TAG for tag in names):
                raise InputError(f"a tag has at most {_LONGEST_TAG} characters")
            return [self._by_tag(tag) for tag in names]
        if kind == "hosts":
            if any("/" in host for host in names):
                raise InputError("a host has no scheme or path")
            return [by_host(bare_host(host)) for host in names]
        return [_by_prefix(prefix) for prefix in names]


def _by_prefix(prefix: str) -> Purge:
    host, _, path = prefix.partition("/")
    if not host or "://" in prefix or "?" in prefix or "#" in prefix or prefix.count("/") > _MOST_SLASHES:
        raise InputError(
            f"a prefix is HOST/PATH, with no scheme or query and at most {_MOST_SLASHES} slashes"
        )
    return by_prefix("/" + path, bare_host(host))
