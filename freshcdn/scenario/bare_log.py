"""Tells a log from a scenario, so that `freshcdn simulate access.log` needs no scenario file."""

import json
import os
import re
from pathlib import Path

from freshcdn.scenario.settings import Scenario
from freshcdn.traces.settings import STANDARD_INPUT
from freshcdn.traces.text.encoding import marked_encoding

_HEAD = 2**16
_NEVER_LOGS = (".toml", ".yaml", ".yml", ".ini", ".py", ".md", ".html")
# A table's header, or one key and its value. A log of name=value has several on a line.
_SETTING = re.compile(
    r"""\s*(\[+\s*[A-Za-z][\w. ]*\]*\s*(#|$)|[A-Za-z"'][\w."'-]*\s*(=(?!\S.*\s\w+=\S)|: ))"""
)


def is_log(name: str) -> bool:
    """In doubt it is not, and the errors of a scenario apply."""
    path = Path(os.path.expanduser(name))  # noqa: PTH111
    if name == STANDARD_INPUT:
        return True
    try:
        if path.suffix.lower() in _NEVER_LOGS or Path(f"{path}.toml").exists():
            return False
        if path.is_dir():
            names = [child.name for child in path.iterdir()]
            return bool(names) and not any(name == "results.json" or name.endswith(".toml") for name in names)
        # What is read from a pipe would be lost to the scenario.
        if not path.is_file():
            return not path.exists() and re.search(r"[*?[]", name) is not None
        with path.open("rb") as file:
            head = file.read(_HEAD)
    except (OSError, ValueError):
        return False
    text = head.decode(marked_encoding(head) or "utf-8", "replace")
    lines = [line for line in text.splitlines() if line.strip() and not line.lstrip().startswith("#")]
    if not lines or not lines[0].lstrip().startswith("{"):
        return bool(lines) and not _SETTING.match(lines[0])
    try:
        fields = {key.lower() for key in json.loads(lines[0])}
    except (ValueError, RecursionError):
        return False
    return len(lines) > 1 or (bool(fields) and fields.isdisjoint({"scenario", *Scenario.model_fields}))
