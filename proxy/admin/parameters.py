"""The values in an admin request's query."""

from contextlib import suppress

from aiohttp import web
from aiohttp.typedefs import Handler

from freshcdn.core.errors import InputError

_SWITCHES = {"1": True, "true": True, "0": False, "false": False}


@web.middleware
async def explain_bad_input(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except InputError as error:
        raise web.HTTPBadRequest(text=f"{error}\n") from None


def switch(request: web.Request, name: str) -> bool:
    value, *more = request.query.getall(name, ["0"])
    if more or value.lower() not in _SWITCHES:
        raise InputError(f"give {name} once, as {name}=1 or {name}=0")
    return _SWITCHES[value.lower()]


def whole_number(request: web.Request, name: str, default: int, most: int) -> int:
    text = request.query.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) < 9 and 1 <= int(text) <= most):
        raise InputError(f"{name} must be a whole number from 1 to {most}")
    return int(text)


def number(request: web.Request, name: str, most: int, default: float | None = None) -> float:
    if default is not None and name not in request.query:
        return default
    with suppress(ValueError):
        (value,) = map(float, request.query.getall(name, ()))
        if 0 <= value <= most:
            return value
    raise InputError(f"give ?{name}= once, as a number from 0 to {most}")
