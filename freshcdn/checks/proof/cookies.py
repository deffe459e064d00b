"""Cookies that reach a visitor for whom they were not made, or fail to reach the one for whom they were."""

import re

from freshcdn.checks.proof.edge import Delivery
from freshcdn.checks.proof.incident import About, Incident, Kind
from freshcdn.checks.site.difference import timeless
from freshcdn.checks.site.judge import SURE, Judge
from freshcdn.checks.site.people import GUEST, cookies_set

_OF_A_LOAD_BALANCER = re.compile(
    rb"(?i)aws[ae]lb\w*|gclb|gcilb|arraffinity\w*|applicationgatewayaffinity\w*|bigipserver.*|nsc_.*|__cflb"
    rb"|ingresscookie|serverid|srv(_?id)?|route(_?id)?|lb([_-].*)?|.*(affinity|sticky).*"
)
"""They choose a server, and say nothing of the visitor."""


async def shared_cookie(like: str, deliveries: list[Delivery], judge: Judge) -> Incident | None:
    for delivery in deliveries:
        got = cookies_set(delivery.response.fields) if delivery.reused else ()
        if names := [name for name, value in got if await _is_anothers(name, value, delivery, judge)]:
            return _incident(Kind.SHARED_COOKIE, like, delivery, names)
    return None


async def _is_anothers(name: bytes, value: bytes, delivery: Delivery, judge: Judge) -> bool:
    """Not if the site gives it to any guest, or draws it from a few values, as for a test group."""
    guest, owner = delivery.visit._replace(person=GUEST), delivery.source.seen.person
    signs_in = (b"cookie", name) in owner.given
    while True:
        given = [timeless(cookies[name]) for cookies in judge.cookies[guest] if name in cookies]
        if timeless(value) in given or (1 < len(set(given)) < len(given) and not signs_in):
            return False
        if len(judge.cookies[guest]) >= 2 * SURE:
            return True
        await judge.draw(guest)


def removed_cookie(like: str, deliveries: list[Delivery]) -> Incident | None:
    for delivery in deliveries:
        made = delivery.source.fields
        if delivery.reused or b"set-cookie" not in made:
            continue
        if any(b"set-cookie" in said.lower() for name, said in made.items() if name.endswith(b"-control")):
            continue  # the site asked for it, as with private="Set-Cookie"
        if names := sorted(dict(cookies_set(made)).keys() - dict(cookies_set(delivery.response.fields))):
            return _incident(Kind.STRIPPED, like, delivery, names)
    return None


def _incident(kind: Kind, like: str, delivery: Delivery, names: list[bytes]) -> Incident:
    personal = [name for name in names if not _OF_A_LOAD_BALANCER.fullmatch(name)]
    shown = [name.decode(errors="replace") for name in personal or names]
    return Incident(kind, About.SET_COOKIE, like, delivery, shown, harmless=not personal)
