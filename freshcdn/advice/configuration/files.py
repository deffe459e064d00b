"""The rules, written for each cache. All give the same responses the same lifetimes."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from freshcdn._proxy.http.privacy import CREDENTIALS
from freshcdn._proxy.routes import STATUSES, Rule, regex, rules_text
from freshcdn.advice.records import Document
from freshcdn.advice.units import given_share, lifetime

FILES = {
    "nginx.conf": "For nginx: include it in the http block.",
    "varnish.vcl": "For Varnish: a whole VCL file.",
    "cache-control.txt": "The header for your application to send on each route.",
    "rules.json": "For freshcdn edge --rules.",
}


def configurations(document: Document) -> dict[str, str]:
    """Each file's text by its name. A pattern stands in them only as a regex, or within one comment line."""
    rules = [Rule(**rule) for rule in document["rules"]]
    if not rules:
        return {}
    environment = Environment(
        loader=PackageLoader("freshcdn.advice.configuration", "."),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"regex": regex, "lifetime": lifetime, "below": _below}
    values = {
        "rules": rules,
        "lifetimes": sorted({rule.max_age for rule in rules}),
        "credentials": sorted(name.decode() for name in CREDENTIALS),
        "statuses": STATUSES,
        "target": given_share(document["target"]),
        "promised": document["promised"],
    }
    return {
        name: rules_text(rules)
        if name == "rules.json"
        else environment.get_template(f"{name}.j2").render(values)
        for name in FILES
    }


def _below(number: int) -> str:
    """A regular expression for the whole numbers below this one, since nginx cannot compare."""
    digits = str(number)
    shorter = [rf"\d{{1,{len(digits) - 1}}}"] * (len(digits) > 1)
    lower = [
        rf"{digits[:at]}[0-{int(digit) - 1}]" + r"\d" * (len(digits) - at - 1)
        for at, digit in enumerate(digits)
        if digit != "0"
    ]
    return "|".join(shorter + lower)
