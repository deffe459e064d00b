"""Check a table against its `Settings` class, and word what is wrong for a person."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from freshcdn.core.errors import InputError, unknown

S = TypeVar("S", bound=BaseModel)
Location = tuple[str | int, ...]

_MOST_SHOWN = 5
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_OUT_OF_RANGE = {"greater_than", "greater_than_equal", "less_than", "less_than_equal"}
_WANTED = {
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text in quotes",
    "tuple": "a list",
    "list": "a list",
    "model": "a table",
    "dict": "a table",
}


def validated(
    cls: type[S], data: Mapping[str, Any], where: str, place: Callable[[Location], str] | None = None
) -> S:
    """`data` as a `cls`, or an `InputError` that starts with `where`. Keys may be in any letter case.

    If `place` is given, each problem starts with what that says of its key, such as a file and line.
    """
    prefix = f"{where}: " if where else ""

    def placed(location: Location, problem: str) -> str:
        return f"{place(location)}: {problem}" if place else problem

    fields = {name.lower(): name for name in cls.model_fields}
    table: dict[str, Any] = {}
    for key, value in data.items():
        name = key if key in cls.model_fields else fields.get(str(key).lower(), key)
        if name in table:
            raise InputError(f"{prefix}{name} is given twice")
        table[name] = value
    try:
        settings = cls.model_validate(table)
    except ValidationError as failure:
        errors = failure.errors()
        # A list whose only item is bad is also reported as too short, which would mislead.
        causes = [error for error in errors if error["type"] != "too_short" or not error["input"]] or errors
        problems = [placed(error["loc"], _explain(cls, error)) for error in causes[:_MOST_SHOWN]]
        if len(causes) > _MOST_SHOWN:
            problems.append(f"and {len(causes) - _MOST_SHOWN} more")
        raise InputError(prefix + "\n".join(problems)) from None
    for location, value in _booleans_read_as_numbers(table, settings, ()):
        raise InputError(
            prefix + placed(location, f"{_dotted(location)} = {_shown(value)}: it must be a number")
        )
    return settings


def _explain(cls: type[BaseModel], error: Mapping[str, Any]) -> str:
    location, kind, value = error["loc"], error["type"], error["input"]
    key = _dotted(location)
    if kind == "extra_forbidden":
        return _unknown_key(cls, location, value)
    if kind == "missing":
        return f"{key} is missing"
    if kind in ("value_error", "assertion_error"):
        return f"{key}: {error['ctx']['error']}" if key else str(error["ctx"]["error"])
    family, _, fault = kind.partition("_")
    if kind in _OUT_OF_RANGE:
        rule = f"it must be {_range(cls, location, error['ctx'])}"
    elif kind == "finite_number":
        rule = "it must be a finite number"
    elif family in _WANTED and fault in ("type", "parsing", "from_float"):
        rule = f"it must be {_WANTED[family]}"
        if family in ("int", "float") and isinstance(value, str) and re.fullmatch(r"-?[\d.]*,[\d,]+", value):
            rule += ", with a point for decimals and no commas"
    else:
        rule = re.sub(r"^(Input|String|Tuple) should", "it must", error["msg"])
        rule = rule.replace(" after validation", "")
    return f"{key} = {_shown(value)}: {rule}"


def _unknown_key(cls: type[BaseModel], location: Location, value: Any) -> str:
    table = _table_at(cls, location[:-1])
    name, known = str(location[-1]), list(table.model_fields) if table else []
    homes = [
        f"{parent}.{name}"
        for parent in cls.model_fields
        if (other := _table_at(cls, (parent,))) and name in other.model_fields
    ]
    kind = "table" if isinstance(value, Mapping) else "key"
    inside = f"{_dotted(location[:-1])}: " if location[:-1] else ""
    if homes:
        return f"{inside}unknown {kind} {name!r}; the nearest is {homes[0]!r}"
    return inside + unknown(kind, name, known) + ("" if known else "; it takes none")


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for part in (*get_args(annotation), *getattr(annotation, "metadata", ())):
        yield from _parts(part)


def _table_at(cls: type[BaseModel], location: Location) -> type[BaseModel] | None:
    for step in location:
        if isinstance(step, str):
            field = cls.model_fields.get(step)
            parts = _parts(field.annotation) if field else ()
            tables = [part for part in parts if isinstance(part, type) and hasattr(part, "model_fields")]
            if not tables:
                return None
            cls = tables[0]
    return cls


def _range(cls: type[BaseModel], location: Location, broken: Mapping[str, Any]) -> str:
    """Both ends of the range, of which pydantic names only the broken one."""
    names = tuple(step for step in location if isinstance(step, str))
    table = _table_at(cls, names[:-1])
    bounds = dict(broken)
    if table and names and (field := table.model_fields.get(names[-1])):
        for rule in (*field.metadata, *_parts(field.annotation)):
            bounds |= {end: limit for end in _BOUNDS if (limit := getattr(rule, end, None)) is not None}
    return " and ".join(f"{words} {_shown(bounds[end])}" for end, words in _BOUNDS.items() if end in bounds)


def _booleans_read_as_numbers(given: Any, read: Any, location: Location) -> Iterator[tuple[Location, bool]]:
    if isinstance(given, bool) and isinstance(read, int | float) and not isinstance(read, bool):
        yield location, given
    elif isinstance(given, Mapping) and isinstance(read, BaseModel | Mapping):
        values = dict(read)
        for key, value in given.items():
            yield from _booleans_read_as_numbers(value, values.get(key), (*location, key))
    elif isinstance(given, list | tuple) and isinstance(read, list | tuple):
        for index, pair in enumerate(zip(given, read, strict=False)):
            yield from _booleans_read_as_numbers(*pair, (*location, index))


def _dotted(location: Location) -> str:
    return ".".join(map(str, location))


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge number"
    text = f"{value:.12g}" if isinstance(value, float) else repr(value)
    return text if len(text) <= 80 else text[:77] + "..."
