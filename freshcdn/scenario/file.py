"""Load a scenario from a file, a bundled name, an earlier run or a dict, and apply overrides."""

import json
import math
import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from freshcdn._policies.interface.policy import Policy
from freshcdn._policies.interface.registry import builtin_policies
from freshcdn.core.errors import InputError, unknown
from freshcdn.core.toml_text import parse_toml, write_toml
from freshcdn.core.validation import validated
from freshcdn.scenario.bare_log import is_log
from freshcdn.scenario.plugins import given_label, given_name
from freshcdn.scenario.settings import Scenario
from freshcdn.traces.settings import STANDARD_INPUT
from freshcdn.traces.text.encoding import marked_encoding

BUNDLED = Path(__file__).parent / "bundled"
MAX_SCENARIO_BYTES = 4 * 2**20
MAX_RESULTS_BYTES = 256 * 2**20
_MAX_DEPTH = 20
_LISTS = ("policy", "fault", "surge")

Table = dict[str, Any]
Source = str | Path | Mapping[str, Any] | Scenario | None


def load_scenario(
    source: Source = None,
    overrides: Mapping[str, Any] | None = None,
) -> Scenario:
    """The scenario in `source`: a TOML file, a bundled name, a `results.json` or a dict. None is the demo.

    A log, or a folder or glob of logs, stands for the scenario that replays it. In a dict, a policy may be
    a subclass of `Policy`, or an instance of one.
    `overrides` has dotted keys such as `catalog.zipf`. `policy.LABEL.parameter` reaches one policy, as
    does its index from 0. Relative paths start at the file that holds them, else at the working directory.
    """
    if isinstance(source, Scenario | Mapping):
        document, where, folder = source, "scenario", Path()
    elif isinstance(source, str | os.PathLike) and _is_bare_log(os.fspath(source)):
        document, where, folder = {"trace": {"path": source}}, "scenario", Path()
    elif source is None or isinstance(source, str | os.PathLike):
        path = _find("demo" if source is None else os.fspath(source))
        where = path.stem if path.parent == BUNDLED else str(path)
        document, folder = _read(path, where), path.parent
    else:
        raise InputError(f"a scenario is a path, a bundled name or a dict, not {type(source).__name__}")
    table = _tidy(_plain(document, where, ()), folder, where)
    for key, value in (overrides or {}).items():
        _override(table, key, _plain(value, "override", (key,)))
        table = _tidy(table, Path(), where)
    return validated(Scenario, table, f"{where} with overrides" if overrides else where)


def bundled_scenarios() -> list[str]:
    """The names that `load_scenario` takes in place of a path."""
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def scenario_toml(scenario: Scenario) -> str:
    """Every resolved setting, as a file that loads to an equal scenario."""
    return write_toml(scenario.model_dump())


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """`KEY=VALUE` texts as overrides. A value is TOML where it parses as such, and text otherwise."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not key or not equals:
            raise InputError(f"--set {assignment!r}: write KEY=VALUE, as in catalog.zipf=1.2")
        try:
            (overrides[key],) = tomllib.loads(f"value = {text}").values()
        except (ValueError, RecursionError):
            overrides[key] = text
    return overrides


def _is_bare_log(name: str) -> bool:
    return name.lower() not in bundled_scenarios() and is_log(name)


def _find(name: str) -> Path:
    path, bare = Path(os.path.expanduser(name)), name.lower().removesuffix(".toml")  # noqa: PTH111
    try:
        if path.exists() and not path.is_dir():
            return path
        if bare in bundled_scenarios():
            return BUNDLED / f"{bare}.toml"
        for candidate in (path / "results.json", Path(f"{path}.toml")):
            if candidate.is_file():
                return candidate
        if path.is_dir():
            raise InputError(f"{name!r} is a folder with no results.json, not a scenario file")
        if path.name != name:
            raise InputError(f"the scenario file {name} does not exist")
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    nearby = [file.name for file in Path().glob("*.toml") if file.name != "pyproject.toml"]
    raise InputError(unknown("scenario", name, bundled_scenarios() + nearby) + " (no such file either)")


def _read(path: Path, where: str) -> Mapping[str, Any]:
    limit = MAX_RESULTS_BYTES if path.suffix.lower() == ".json" else MAX_SCENARIO_BYTES
    too_large = InputError(f"{where} is larger than {limit // 2**20} MiB, the limit for a scenario")
    try:
        if path.stat().st_size > limit:
            raise too_large
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {where}: {error.strerror}") from None
    if len(content) > limit:
        raise too_large
    try:
        text = content.decode(marked_encoding(content) or "utf-8", "surrogateescape").lstrip("\ufeff")
    except UnicodeDecodeError as error:
        raise InputError(f"{where} is not valid {error.encoding}; save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{where} is not a text file; a scenario is TOML")
    if not text.strip():
        raise InputError(f"{where} is empty; a scenario needs at least one line, such as seed = 1")
    if not text.lstrip().startswith("{"):
        return parse_toml(text, where)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{where} is not valid JSON: {error}") from None
    return document["scenario"] if isinstance(document.get("scenario"), dict) else document


def _plain(value: Any, where: str, keys: tuple[str, ...]) -> Any:
    """A copy made of dicts, lists and scalars. Policy parameters get no other check for NaN."""
    if len(keys) > _MAX_DEPTH:
        raise InputError(f"{where}: {keys[0]} is nested too deeply")
    if isinstance(value, type):
        value = given_name(value)
    elif isinstance(value, Policy):
        value = {"name": given_name(type(value)), **value.model_dump()}
    elif isinstance(value, BaseModel):
        value = value.model_dump()
    elif isinstance(value, os.PathLike):
        value = os.fspath(value)
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item, where, (*keys, str(key))) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, where, (*keys, str(index))) for index, item in enumerate(value)]
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{where}: {'.'.join(keys)} = {value}: it must be a finite number")
    return value


def _tidy(document: Table, folder: Path, where: str) -> Table:
    """Lower the keys, spell out the short forms and anchor the paths. Doing it twice changes nothing."""
    table = _lowered(document, where)
    for name, value in table.items():
        if name in _LISTS and isinstance(value, dict | str):
            value = table[name] = [value]
        if name == "policy" and isinstance(value, list):
            table[name] = [_tidy_policy(choice, folder, where) for choice in value]
        elif isinstance(value, list):
            table[name] = [_lowered(item, where) if isinstance(item, dict) else item for item in value]
        elif isinstance(value, dict):
            table[name] = _lowered(value, where)
    for name, key in (("trace", "path"), ("trace", "changes"), ("catalog", "rates")):
        part = table.get(name)
        if isinstance(part, dict) and key in part:
            part[key] = _anchored_files(part[key], folder)
    return table


def _anchored_files(paths: Any, folder: Path) -> Any:
    if isinstance(paths, list):
        return [_anchored_files(path, folder) for path in paths]
    return _anchored(paths, folder) if isinstance(paths, str) and paths not in ("", STANDARD_INPUT) else paths


def _lowered(table: Table, where: str, only: tuple[str, ...] | None = None) -> Table:
    lowered = {}
    for key, value in table.items():
        name = key.lower() if only is None or key.lower() in only else key
        if name in lowered:
            raise InputError(f"{where}: {name} is given twice, in different letter case")
        lowered[name] = value
    return lowered


def _tidy_policy(choice: Any, folder: Path, where: str) -> Any:
    if isinstance(choice, str):
        choice = {"name": choice}
    if not isinstance(choice, dict):
        return choice
    # A plug-in may well have a parameter called K, so the policy's own class judges their case.
    choice = _lowered(choice, where, only=("name", "label"))
    file, _, class_name = str(choice.get("eviction")).rpartition(":")
    if file.endswith(".py"):
        choice["eviction"] = f"{_anchored(file, folder)}:{class_name}"
    name = choice.get("name")
    if isinstance(name, str):
        file, _, class_name = name.rpartition(":")
        if label := given_label(name):
            choice.setdefault("label", label)
        elif file.endswith(".py"):
            choice.setdefault("label", name[-200:])
            choice["name"] = f"{_anchored(file, folder)}:{class_name}"
        elif (tidied := name.strip().lower()) != name and tidied in builtin_policies():
            choice["name"] = tidied
    return choice


def _anchored(path: str, folder: Path) -> str:
    # Unlike Path.expanduser, this leaves a name such as ~backup.csv alone.
    return str((folder / os.path.expanduser(path)).absolute())  # noqa: PTH111


def _override(table: Table, key: str, value: Any) -> None:
    head, *rest = key.split(".")
    head = head.lower()
    if head in _LISTS and rest:
        if len(rest) < 2:
            raise InputError(f"override {key}: write {head}.{'LABEL' if head == 'policy' else 'INDEX'}.KEY")
        items = table.setdefault(head, Scenario.model_validate({}).model_dump(mode="json")[head])
        # A label may hold dots, as in my.py:Policy.
        table, steps = _item(items, head, ".".join(rest[:-1]), key), rest[-1:]
    else:
        steps = [head, *rest]
    for step in steps[:-1]:
        step = _spelling(table, step)
        if table.get(step) is None:
            table[step] = {}
        table = table[step]
        if not isinstance(table, dict):
            raise InputError(f"override {key}: {step} is a value, not a table")
    table[_spelling(table, steps[-1])] = value


def _spelling(table: Table, key: str) -> str:
    return key if key in table else next((known for known in table if known.lower() == key.lower()), key)


def _item(items: Any, kind: str, which: str, key: str) -> Table:
    tables = [item for item in items if isinstance(item, dict)] if isinstance(items, list) else []
    named = {str(index): item for index, item in enumerate(tables)}
    if kind == "policy":
        named |= {str(item.get("label", item.get("name"))): item for item in tables}
    if (which := _spelling(named, which)) not in named:
        raise InputError(f"override {key}: {unknown(kind, which, named)}")
    return named[which]
