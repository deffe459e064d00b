"""A profile as a file to edit, with every key and what it means."""

import textwrap
from typing import Any

from pydantic import BaseModel

from freshcdn._proxy.profiles.engine.vendor import VendorProfile
from freshcdn._proxy.profiles.schema import Behaviour
from freshcdn.core.toml_text import write_toml

_WIDTH = 108
_HEAD = """\
# The profile {name}.
# It follows the vendor's documents as of its date, and was not compared with the service.
# In a list of names, * is any characters, and a leading ! takes names out again.
# A field's value may hold $client, $scheme, $host, $id and $time, and for the client $id, $time and $hits.
"""
_RULES = """\
# A rule changes any of these keys for some requests. Only the first that matches counts.
# [[rule]]
# path = "/account/*"
# cookie = ["sessionid"]
# eligible = false
"""


def profile_toml(profile: VendorProfile) -> str:
    """It loads again as the same profile."""
    document = profile.document
    lines = [_HEAD.format(name=" ".join(profile.name.split()))]
    lines += [_assignment(key, getattr(document, key)) for key in ("format", "vendor", "summary")]
    lines += [f"date = {document.date}"] * bool(document.date)
    for name in Behaviour.model_fields:
        lines += ["", *_table(name, getattr(document, name))]
    shared = document.model_dump()
    for rule in document.rule:
        lines += ["", "[[rule]]", _assignment("path", rule.path), _assignment("cookie", rule.cookie)]
        for name, table in rule.model_dump(include=set(Behaviour.model_fields)).items():
            changed = {key: value for key, value in table.items() if value != shared[name].get(key)}
            if changed and "source" in table:
                changed["source"] = table["source"]
            lines += [
                f"{name}.{_assignment(key, value)}" for key, value in changed.items() if value is not None
            ]
    return "\n".join([*lines, "", _RULES])


def _table(name: str, table: BaseModel | dict[str, Any]) -> list[str]:
    if isinstance(table, dict):
        lines = [_assignment(rule, words.model_dump()) for rule, words in table.items()]
        return ["# What each rule says in a reason, and what cures it.", f"[{name}]", *lines]
    lines = [f"# {table.__doc__}", f"[{name}]"]
    for key, value in table.model_dump().items():
        about = type(table).model_fields[key].description
        lines += [f"# {about}"] * bool(about)
        lines.append(f"# {key} is not set" if value is None else _assignment(key, value))
    return lines


def _assignment(key: str, value: Any) -> str:
    line = write_toml({"table": {key: value}}).partition("]\n")[2].rstrip()
    if len(line) <= _WIDTH or not isinstance(value, tuple) or any(" " in each for each in value):
        return line
    items = textwrap.wrap(
        line.partition("[")[2][:-1], _WIDTH - 2, break_long_words=False, break_on_hyphens=False
    )
    return "\n  ".join([f"{key} = [", *items]) + "\n]"
