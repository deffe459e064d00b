"""Which of the rules that surprise sites hold under a behaviour. They follow from its keys alone."""

from freshcdn._proxy.profiles.engine.keys import Keys
from freshcdn._proxy.profiles.engine.origin import OriginSide
from freshcdn._proxy.profiles.engine.patterns import Names
from freshcdn._proxy.profiles.schema import Behaviour


def traits(
    behaviour: Behaviour, keys: Keys, origin: OriginSide, varies_by: Names, drops_cookies: bool
) -> list[str]:
    lifetime, directives, credentials = behaviour.lifetime, behaviour.directives, behaviour.credentials
    overrides = behaviour.override.ttl is not None
    guarded = credentials.authorization_needs and not (
        overrides and "authorization" in behaviour.override.beats
    )
    of_storing = {
        "cookie-not-in-key": origin.forwards_cookies and not keys.cookies.all,
        "authorization-not-in-key": origin.forwards(b"authorization") and b"authorization" not in keys.fields,
        "authorization-ignored": origin.forwards(b"authorization")
        and b"authorization" not in keys.fields
        and not guarded,
        "query-not-in-key": not keys.query.all,
        "vary-ignored": not varies_by.all,
        "vary-star-ignored": behaviour.vary.star == "ignore",
        "set-cookie-replayed": credentials.set_cookie == "replay" and not drops_cookies,
        "extension-decides": behaviour.urls.eligible == "listed" and not behaviour.urls.match_content_type,
        "default-ttl": lifetime.default and not overrides,
        "minimum-ttl": lifetime.min and not overrides,
        "override-ttl": overrides,
        "error-ttl": behaviour.statuses.error_ttl,
        "private-ignored": directives.private == "ignore",
        "no-store-ignored": directives.no_store == "ignore",
        "no-cache-ignored": directives.no_cache == "ignore",
        "browser-ttl": behaviour.browser.ttl,
    }
    always = {
        "set-cookie-removed": drops_cookies
        or credentials.set_cookie == "remove"
        or (overrides and "set-cookie" in behaviour.override.beats),
        "cookie-withheld": not origin.forwards_cookies,
        "authorization-withheld": not origin.forwards(b"authorization"),
        "query-withheld": not origin.forwards_query,
        "field-withheld": not origin.forwards_most_fields,
        "open-purge": behaviour.methods.purge,
    }
    held = always if behaviour.urls.eligible == "none" else of_storing | always
    return [rule for rule, holds in held.items() if holds]
