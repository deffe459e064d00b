"""From a profile's name or file to the profile."""

import re
import tomllib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from freshcdn._proxy.profiles.engine.vendor import VendorProfile
from freshcdn._proxy.profiles.schema import FORMAT, Behaviour, Document
from freshcdn._proxy.profiles.wording import RULES
from freshcdn.core.errors import InputError, unknown
from freshcdn.core.toml_text import line_of, parse_toml
from freshcdn.core.validation import Location, validated

BUNDLED = Path(__file__).parent / "bundled"
_MAX_BYTES = 2**20
_MAX_DEPTH = 8
_OF_THE_LIST = ("variants", "additions", "addition", "choose", "usual")
"""Keys of bundled files only, which say what names there are."""

Tables = dict[str, Any]


class Listed(NamedTuple):
    name: str
    summary: str
    usual: bool = False


def load_profile(like: str, tls: bool = False) -> VendorProfile:
    """A bundled profile by its name, or the one in a TOML file. `tls` says whether clients use it."""
    tables = _tables(like, Path(), 0)
    changes = tables.pop("rule", [])
    shared = {table: tables[table] for table in Behaviour.model_fields if table in tables}
    rules = [_whole_rule(rule, shared) for rule in changes]
    return VendorProfile(like, validated(Document, tables | {"rule": rules}, like), tls)


def bundled_profiles() -> list[Listed]:
    listed = []
    for vendor, tables in _bundled().items():
        named = {} if "choose" in tables else {vendor: tables}
        named |= {f"{vendor}:{name}": variant for name, variant in tables["variants"].items()}
        listed += [Listed(name, each["summary"], each.get("usual", False)) for name, each in named.items()]
    return listed


def additions() -> dict[str, list[str]]:
    """For each vendor that has any, what may follow a `+`."""
    return {
        vendor: list(tables["additions"]) for vendor, tables in _bundled().items() if "additions" in tables
    }


def profile_names() -> list[str]:
    return [each.name for each in bundled_profiles()]


def usual_profiles() -> list[str]:
    """The set-ups that each vendor most often has in front of an application."""
    return [each.name for each in bundled_profiles() if each.usual]


@cache
def _bundled() -> dict[str, Tables]:
    return {path.stem: tomllib.loads(path.read_text("utf-8")) for path in sorted(BUNDLED.glob("*.toml"))}


def _merged(base: Tables, changes: Tables) -> Tables:
    """Tables are merged, and anything else is replaced."""
    both = {key for key in changes if isinstance(base.get(key), dict) and isinstance(changes[key], dict)}
    return base | changes | {key: _merged(base[key], changes[key]) for key in both}


def _tables(like: str, folder: Path, depth: int) -> Tables:
    if re.split("[:+]", like.lower())[0] in _bundled():
        return _named(like.lower())
    path = folder / Path(like).expanduser() if like.startswith("~/") else folder / like
    if like == "standard":
        raise InputError(
            "standard is the edge's own behaviour, which no file describes: name a vendor's profile"
        )
    if not (like.lower().endswith(".toml") or "/" in like or _is_file(path)):
        raise InputError(unknown("profile", like, ["standard", *profile_names()]) + " (no such file either)")
    return _from_file(path, depth)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def _named(name: str) -> Tables:
    first, plus, addition = name.partition("+")
    vendor, colon, variant = first.partition(":")
    tables = _bundled()[vendor]
    names = [each for each in profile_names() if each.partition(":")[0] == vendor]
    if "choose" in tables and not colon:
        raise InputError(
            "\n  ".join([f"{vendor} has no single default. Name one of:", *names]) + f"\n{tables['choose']}"
        )
    if first not in names:
        raise InputError(unknown("profile", first, names))
    tables = _merged(tables, tables["variants"].get(variant, {}))
    if plus or (addition := tables.get("addition", "")):
        known = tables.get("additions", {})
        if addition not in known:
            raise InputError(
                f"{first}: {unknown('name after +', addition, known)}" + "; it takes none" * (not known)
            )
        summary = f"{tables['summary']}, with {known[addition]['summary']}"
        tables = _merged(tables, known[addition]) | {"summary": summary}
    return {key: value for key, value in tables.items() if key not in _OF_THE_LIST}


def _from_file(path: Path, depth: int) -> Tables:
    text = _read(path)

    def place(location: Location) -> str:
        return f"{path}, line {line}" if (line := line_of(text, location)) else str(path)

    def tables_of(like: str, *at: str | int) -> Tables:
        try:
            if depth == _MAX_DEPTH:
                raise InputError("the profiles extend each other in a circle")
            return _tables(like, path.parent, depth + 1)
        except InputError as error:
            raise InputError(f"{place(at)}: {str(error).replace(place(at) + ': ', '')}") from None

    document = _checked(parse_toml(text, str(path)), place)
    own = document.model_dump(exclude_unset=True, exclude={"extends", "rule"})
    base = {} if document.extends is None else tables_of(document.extends, "extends")
    summary = {"summary": f"{document.extends}, as changed by {path.name}"} if base else {}
    tables, rules = _merged(base | summary, _credited(own, path)), []
    for number, rule in enumerate(document.rule):
        other = None if rule.like is None else tables_of(rule.like, "rule", number, "like")
        if other and other.get("vendor") != tables.get("vendor"):
            raise InputError(f"{place(('rule', number, 'like'))}: one edge stands in for one vendor")
        rules.append(_credited(_spelt_out(rule.model_dump(exclude_unset=True)), path) | {"like": other})
    return tables | {"rule": rules + base.get("rule", [])}


def _checked(own: Tables, place: Callable[[Location], str]) -> Document:
    """A file's own keys, with nothing of what it extends."""
    if "format" not in own:
        raise InputError(f"{place(())} is not a profile: it needs the line format = {FORMAT}")
    if own["format"] != FORMAT:
        raise InputError(
            f"{place(('format',))}: it has format {own['format']!r}, and this release reads {FORMAT}"
        )
    document = validated(Document, own, "", place)
    if document.extends is None and document.date is None:
        raise InputError(
            f'{place(())} needs a line such as extends = "cloudflare", or else a date of its own'
        )
    owners: list[tuple[Location, Behaviour]] = [((), document)]
    for at, behaviour in owners + [(("rule", number), rule) for number, rule in enumerate(document.rule)]:
        for name in behaviour.wording.keys() - RULES.keys():
            raise InputError(f"{place((*at, 'wording', name))}: {unknown('wording', name, RULES)}")
    return document


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(content) > _MAX_BYTES or b"\0" in content:
        raise InputError(f"{path} is not a profile, which is TOML in UTF-8 of at most 1 MiB")
    return content.decode("utf-8-sig", "surrogateescape")


def _spelt_out(rule: Tables) -> Tables:
    """With its short forms as the keys that they stand for. A lifetime makes a URL eligible."""
    eligible, ttl = rule.pop("eligible", None), rule.pop("ttl", None)
    if ttl is not None:
        rule = _merged({"override": {"ttl": ttl}, "urls": {"eligible": "all"}}, rule)
    return rule if eligible is None else _merged(rule, {"urls": {"eligible": "all" if eligible else "none"}})


def _credited(tables: Tables, path: Path) -> Tables:
    """A table that a file changes has that file as its source, unless it names another."""
    changed = tables.keys() & Behaviour.model_fields.keys() - {"wording"}
    return tables | {table: {"source": path.name} | tables[table] for table in changed}


def _whole_rule(rule: Tables, shared: Tables) -> Tables:
    other = rule.get("like")
    if other is not None:
        # How a site's copies are tagged and purged is no part of a path's policy.
        shared = {table: other[table] for table in Behaviour.model_fields if table in other} | {
            table: shared[table] for table in ("tags", "purge") if table in shared
        }
    return _merged(shared, rule) | {"like": None}
