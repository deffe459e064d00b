"""What the purge APIs share: credentials, rates, and errors in each one's own form."""

import json
from abc import ABC, abstractmethod
from math import ceil, inf
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from freshcdn._proxy.admin.guard import checks_own_token, is_token
from freshcdn._proxy.admin.purging import Purger, by_tag
from freshcdn._proxy.profiles.engine.keys import host_name
from freshcdn._proxy.profiles.engine.vendor import VendorProfile
from freshcdn._proxy.profiles.schema import Rate
from freshcdn._proxy.store.keys import Purge
from freshcdn.core.errors import InputError

_MAX_BODY_BYTES = 16 * 2**20


class ApiError(Exception):
    def __init__(self, status: int, message: str, code: str = "", retry_after: int = 0) -> None:
        self.status, self.message, self.code, self.retry_after = status, message, code, retry_after


class _Bucket:
    def __init__(self, rate: Rate | None) -> None:
        self._per_second: float = rate.per_second if rate else 1
        self._burst: float = rate.burst if rate else inf
        self._left, self._filled = self._burst, -inf

    def wait_for(self, amount: int, now: float) -> float:
        self._left = min(self._burst, self._left + (now - self._filled) * self._per_second)
        self._filled = now
        return max(0, amount - self._left) / self._per_second

    def take(self, amount: int) -> None:
        self._left -= amount


class PurgeApi(ABC):
    denied_status = 401

    def __init__(self, profile: VendorProfile, token: str | None, purger: Purger) -> None:
        self._profile, self._limits, self._token, self._purger = (
            profile,
            profile.document.purge,
            token,
            purger,
        )
        self._buckets = _Bucket(self._limits.url_rate), _Bucket(self._limits.other_rate)

    @abstractmethod
    def routes(self) -> list[tuple[str, str, Handler]]: ...

    @abstractmethod
    def credential(self, request: web.Request) -> str:
        """The part of the vendor's credentials that must be the edge's token, if that has one."""

    @abstractmethod
    def explain(self, error: ApiError) -> web.Response: ...

    def guarded(self, handler: Handler) -> Handler:
        @checks_own_token
        async def handle(request: web.Request) -> web.StreamResponse:
            try:
                if self._token and not is_token(self.credential(request), self._token):
                    raise ApiError(self.denied_status, "the credential is not this edge's token")
                return await handler(request.clone(client_max_size=_MAX_BODY_BYTES))
            except InputError as error:
                return self.explain(ApiError(400, str(error)))
            except web.HTTPRequestEntityTooLarge:
                return self.explain(ApiError(413, "the body is too large"))
            except ApiError as error:
                response = self.explain(error)
                if error.retry_after:
                    response.headers["Retry-After"] = str(error.retry_after)
                return response

        return handle

    def _spend(self, urls: int, others: int, status: int = 429) -> None:
        """Count a call against the rates. One that is refused uses up nothing."""
        amounts, now = list(zip(self._buckets, (urls, others), strict=True)), self._purger.now()
        if wait := ceil(max(bucket.wait_for(amount, now) for bucket, amount in amounts)):
            why = f"{self._profile.vendor}'s rate of purges is used up: wait {wait} s, or POST /advance"
            raise ApiError(status, why, retry_after=wait)
        for bucket, amount in amounts:
            bucket.take(amount)

    def _by_tag(self, tag: str) -> Purge:
        purge = by_tag(tag)
        return purge if self._profile.document.tags.any_case else purge._replace(tag=tag.encode())


def bare_host(authority: str) -> str:
    """As keys have it."""
    return host_name(authority.encode(errors="replace")).decode()


async def json_object(request: web.Request) -> dict[str, Any]:
    try:
        body = json.loads(await request.read())
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise InputError("the body must be a JSON object")
    return body


def items(given: object, name: str, most: int) -> list[Any]:
    if not isinstance(given, list) or not 1 <= len(given) <= most:
        raise InputError(f"{name} must be a list of 1 to {most} items")
    return given


def text(given: object, name: str) -> str:
    if not isinstance(given, str) or not given or not given.isprintable():
        raise InputError(f"each of {name} must be some text with no control characters")
    return given
