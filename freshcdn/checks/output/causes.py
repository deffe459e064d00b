"""Which rule of a profile led to an incident, and what cures it."""

from typing import NamedTuple

from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.vary import vary_names
from freshcdn._proxy.profiles.engine.vendor import VendorProfile
from freshcdn.checks.proof.incident import About, Incident, Kind

_BEAT_PRIVATE = ("override-ttl", "private-ignored", "minimum-ttl")
_FOR_CDNS = ("CDN-Cache-Control", "Cloudflare-CDN-Cache-Control", "Surrogate-Control")
_BYPASS = "eligible = false"


class Cause(NamedTuple):
    name: str
    says: str
    cure: str
    setting: str = ""


def cause_of(incident: Incident, profile: VendorProfile | None) -> Cause:
    """Our own words hold where the profile has none, as for the standard edge or for X-Api-Key."""
    delivery, fetch, kind = incident.delivery, incident.delivery.source, incident.kind
    reason, cause = fetch.reason, _in_general(incident)
    assert reason
    pairs = fetch.visit.person.pairs() or delivery.visit.person.pairs()
    request = fetch.visit.target.encode(), Fields([*fetch.visit.fields, *pairs])
    if incident.about is About.LIFETIME:
        rule = profile.explain(reason.rule, *request) if profile and reason.rule else None
        cure, setting = (rule.cure, rule.setting) if rule else ("", "")
        return Cause(reason.rule or reason.code.value, reason.words, cure or cause.cure, setting)
    traits = profile.traits(*request) if profile else {}
    if trait := traits.get(cause.name):
        # One header cures a leak under every vendor, and also keeps it out of other shared caches.
        cure = cause.cure if kind is Kind.LEAK else trait.cure
        cause = Cause(cause.name, trait.says, cure, trait.setting)
    if kind is Kind.STRIPPED:
        return cause
    if kind is Kind.WRONG_VARIANT and incident.about is About.PERSON:
        cause = cause._replace(cure=f"For the guests' response too: {cause.cure}")
    cause = cause._replace(says=f"{cause.says}. It was stored because {reason.words}")
    overruling = ("error-ttl",) * (fetch.status >= 400) + _BEAT_PRIVATE
    if (
        rule := next((traits[name] for name in overruling if name in traits), None)
    ) and "private" in cause.cure:
        return Cause(
            rule.rule, cause.says, f"{rule.cure}, since `private` has no effect. Then: {cause.cure}", _BYPASS
        )
    if reason.rule in ("no-store-ignored", "no-cache-ignored"):
        return cause._replace(name=reason.rule)
    return cause


def subject(incident: Incident) -> str:
    """The part of the request that the CDN lost sight of."""
    delivery, fetch = incident.delivery, incident.delivery.source
    if incident.about is About.QUERY:
        return "query"
    if incident.about is About.FIELD:
        return (delivery.visit.fields or fetch.visit.fields)[0][0].decode()
    keys = fetch.seen.person.withheld or fetch.visit.person.given or delivery.visit.person.given
    # Of several fields, the one most likely to sign the user in.
    likeliest = min((field != b"authorization", field != b"cookie", field) for field, _ in keys)
    return likeliest[2].decode().title()


def _in_general(incident: Incident) -> Cause:
    kind, about, fields = incident.kind, incident.about, incident.delivery.source.fields
    others = "".join(f", and no {name}" for name in _FOR_CDNS if name.lower().encode() in fields)
    private = f"Send `Cache-Control: private, no-store`{others}"
    if about is About.LIFETIME:
        seconds = 3600 if kind is Kind.NOT_CACHED else 60
        return Cause("", "", f"Send `Cache-Control: max-age={seconds}`, or for as long as it may be stale")
    if kind is Kind.SHARED_COOKIE:
        return Cause("set-cookie-replayed", "Set-Cookie is stored with the response", private, _BYPASS)
    if about is About.SET_COOKIE:
        return Cause("set-cookie-removed", "Set-Cookie is removed", "Bypass the cache for this path", _BYPASS)
    name = subject(incident)
    trait = name.lower() if name in ("Cookie", "Authorization", "query") else "field"
    if kind is Kind.STRIPPED:
        return Cause(
            f"{trait}-withheld", f"{name} is not forwarded", f"Forward {name}, and put it in the key"
        )
    says, cure = (
        f"{name} is not in the key",
        f"Put {name} in the key. Or send `Cache-Control: private`",
    )
    if kind is Kind.LEAK:
        cure = private + ", or answer 404 to URLs that the site does not have" * incident.lured
    if name.lower().encode() in vary_names(fields):
        return Cause("vary-ignored", says, cure, _BYPASS)
    if about is About.FIELD:
        says += ", and the stored response's Vary does not name it"
        cure = f"Send `Vary: {name}` with every response of this URL. Where Vary is ignored: {cure}"
    return Cause(f"{trait}-not-in-key", says, cure, _BYPASS)
