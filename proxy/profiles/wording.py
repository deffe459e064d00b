"""Each rule's name, what it says and what cures it. A file's [wording] puts these in the vendor's terms."""

import tomllib
from functools import lru_cache
from pathlib import Path
from string import Template
from typing import NamedTuple

from freshcdn._proxy.profiles.reasons import Code, Reason
from freshcdn._proxy.profiles.schema import Behaviour, Wording


class Explanation(NamedTuple):
    rule: str
    says: str
    """A clause, with no capital or full stop."""
    cure: str
    """What a site can do about it. Empty where the rule does just what the site asked for."""
    source: str
    setting: str = ""
    """The cure as lines of a [[rule]], where there is such a cure."""


class _Default(NamedTuple):
    table: str
    says: str
    code: str = ""
    any: str = ""
    cure: str = ""
    setting: str = ""


RULES = {
    rule: _Default(**keys)
    for rule, keys in tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8")).items()
}
UNSAFE = (
    *("cookie-not-in-key", "authorization-ignored", "set-cookie-replayed", "override-ttl", "minimum-ttl"),
    *("private-ignored", "no-store-ignored", "no-cache-ignored", "vary-ignored", "vary-star-ignored"),
    *("query-not-in-key", "extension-decides", "default-ttl", "error-ttl", "browser-ttl", "open-purge"),
    *("set-cookie-removed", "cookie-withheld", "authorization-withheld", "query-withheld"),
)
"""The traits that a banner names, worst first."""


class Words:
    def __init__(self, vendor: str, behaviour: Behaviour) -> None:
        self._vendor, self._behaviour = vendor, behaviour
        self.reason = lru_cache(maxsize=256)(self._reason)

    def _says(self, rule: str, **values: object) -> str:
        own = self._behaviour.wording.get(rule, Wording())
        return Template(own.says or RULES[rule].says).safe_substitute(values, vendor=self._vendor)

    def _reason(self, rule: str, ttl: float = 0, name: str = "") -> Reason:
        return Reason(Code(RULES[rule].code), self._says(rule, ttl=round(ttl), name=name), rule)

    def explain(self, rule: str) -> Explanation:
        """The rule in general. A reason's own words have the particulars of its response."""
        behaviour, default = self._behaviour, RULES[rule]
        lifetime = behaviour.lifetime
        ttls = {
            "default-ttl": lifetime.default,
            "minimum-ttl": lifetime.min,
            "maximum-ttl": lifetime.max,
            "override-ttl": behaviour.override.ttl or 0,
            "error-ttl": behaviour.statuses.error_ttl,
            "browser-ttl": behaviour.browser.ttl,
        }
        says = self._says(rule, ttl=ttls.get(rule, "some"), name=default.any)
        cure = behaviour.wording.get(rule, Wording()).cure or default.cure
        return Explanation(rule, says, cure, getattr(behaviour, default.table).source, default.setting)
