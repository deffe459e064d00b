"""An incident as a finding: who got what, the rule behind it, its cure, and commands that repeat it."""

import shlex

from freshcdn._proxy.profiles.engine.vendor import VendorProfile
from freshcdn.checks.output.causes import cause_of, subject
from freshcdn.checks.output.records import Finding
from freshcdn.checks.output.redaction import HIDDEN, Redaction
from freshcdn.checks.proof.incident import About, Incident, Kind
from freshcdn.checks.site.people import Visit

_WARNINGS = (Kind.LONG_LIVED, Kind.NOT_CACHED)


class Wording:
    def __init__(self, site: str, profiles: dict[str, VendorProfile | None], redaction: Redaction) -> None:
        """The standard edge has no rules by name, so None stands for it."""
        self._site, self._profiles, self._redaction = site, profiles, redaction

    def finding(self, incident: Incident) -> Finding:
        delivery, fetch, text = incident.delivery, incident.delivery.source, self._redaction.text
        assert fetch.reason
        path = self._redaction.target(
            max(delivery.visit.target, fetch.visit.target, key=lambda url: "?" in url)
        )
        made_for, given_to = self._who(incident, fetch.visit), self._who(incident, delivery.visit)
        given_to = "another guest" if delivery.reused and given_to == made_for else given_to
        cause = cause_of(incident, self._profiles[incident.like])
        control, vary = (fetch.fields.get(name) for name in (b"cache-control", b"vary"))
        return {
            "kind": incident.kind.value,
            "severity": "warning" if incident.harmless or incident.kind in _WARNINGS else "error",
            "path": path,
            "like": incident.like,
            "route": path.partition("?")[0],
            "paths": [path],
            "cause": "deception" if incident.lured else cause.name,
            "happened": _sentence(self._happened(incident, made_for, given_to)),
            "rule": _sentence(text(cause.says, 800)),
            "cure": _sentence(cause.cure),
            "setting": cause.setting or None,
            "reproduce": self._commands(incident),
            "evidence": {
                "made_for": made_for,
                "given_to": given_to,
                "status": delivery.response.status,
                "differs_in": [text(place) for place in incident.places],
                "cache_control": text(control.decode(errors="replace")) if control else None,
                "vary": text(vary.decode(errors="replace")) if vary else None,
                "reason": fetch.reason.code.value,
                "ttl": fetch.ttl,
            },
        }

    def _who(self, incident: Incident, visit: Visit) -> str:
        if incident.about is About.QUERY:
            return f"{visit.person.name} who asked for {self._redaction.target(visit.target)}"
        if incident.about is About.FIELD:
            sent = f"`{self._field(visit)}`" if visit.fields else f"no {subject(incident)}"
            return f"{visit.person.name} who sent {sent}"
        return visit.person.name + " on a second visit" * bool(visit.person.kept)

    def _field(self, visit: Visit) -> str:
        return self._redaction.text(b": ".join(visit.fields[0]).decode(errors="replace"))

    def _happened(self, incident: Incident, made_for: str, given_to: str) -> str:
        places, fetch = self._redaction.text(", ".join(incident.places)), incident.delivery.source
        if incident.kind is Kind.NOT_CACHED:
            return "it looks the same for everyone, yet every request for it reaches the origin"
        if incident.kind is Kind.LONG_LIVED:
            return (
                f"visitors may get this page for {round((fetch.ttl or 0) / 3600, 1):g} h after it has changed"
            )
        if incident.kind is Kind.SHARED_COOKIE:
            return f"{given_to} got the cookie that was set for {made_for} ({places})"
        if incident.about is About.SET_COOKIE:
            return f"{given_to} never got a cookie that the origin set ({places})"
        if incident.kind is Kind.STRIPPED:
            lost = {About.QUERY: "the query", About.FIELD: "that field"}.get(incident.about)
            lost = lost or f"their {subject(incident)}"
            return f"{given_to} got the wrong response ({places}), since the origin never saw {lost}"
        if incident.lured:
            return (
                f"lured to this made-up URL, {made_for} left their page in the cache, and {given_to} got it"
            )
        return f"{given_to} got the response that was made for {made_for} (wrong in: {places})"

    def _commands(self, incident: Incident) -> list[str]:
        delivery = incident.delivery
        edge, address = (
            ["freshcdn", "edge", "--upstream", self._site, "--like", incident.like],
            "127.0.0.1:8080",
        )
        if self._site.endswith((":8080", ":8081")):  # where an edge and its admin port are by default
            edge += ["--listen", address := "127.0.0.1:8090"]
        then = self._site if incident.kind is Kind.STRIPPED else f"http://{address}"
        return [
            f"{shlex.join(edge)} &",
            self._curl(f"http://{address}", delivery.source.visit, "--retry 9 --retry-connrefused"),
            self._curl(then, delivery.visit),
        ]

    def _curl(self, server: str, visit: Visit, options: str = "") -> str:
        words = [f"curl -gis {options}".strip()]
        words += [f"-H {shlex.quote(self._field(visit))}"] if visit.fields else []
        person = visit.person
        kept = "; ".join(
            f"{self._redaction.text(name.decode(errors='replace'))}={HIDDEN}" for name in person.kept
        )
        if lines := len(given := {field for field, _ in person.given}):
            variable = f'"$USER{person.number}"'
            if kept and given == {b"cookie"}:
                variable += shlex.quote(f"; {kept}")
            elif kept:
                words.append(f"-H {shlex.quote(f'Cookie: {kept}')}")
            words = [*words, f"-H {variable}"] if lines == 1 else [f"printf %s {variable} |", *words, "-H @-"]
        return " ".join([*words, shlex.quote(server + self._redaction.target(visit.target))])


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:].rstrip(".") + "."
