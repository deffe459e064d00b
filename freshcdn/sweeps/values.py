"""The values that a sweep takes: `--vary` texts, and the grid that they make."""

import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from freshcdn.core.errors import InputError
from freshcdn.scenario.file import parse_assignments

MAX_POINTS = 10_000

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_RANGE = re.compile(rf"({_NUMBER}):({_NUMBER}):(\d{{1,12}})(:log)?(:whole)?", re.IGNORECASE)
_FORMS = "write KEY=A,B,C or KEY=FIRST:LAST:COUNT, to which :log and then :whole may be added"


def parse_vary(texts: Iterable[str]) -> dict[str, list[Any]]:
    vary = {}
    for text in texts:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not key or not equals:
            raise InputError(f"--vary {text!r}: {_FORMS}")
        if key in vary:
            raise InputError(f"--vary {key} is given twice")
        vary[key] = (
            _range(text, values) if re.match(rf"{_NUMBER}\s*:", values, re.IGNORECASE) else _list(values)
        )
    return vary


def _list(text: str) -> list[Any]:
    try:
        (values,) = tomllib.loads(f"values = [{text}]").values()
    except (ValueError, RecursionError):
        return [_value(part.strip()) for part in text.split(",") if part.strip()]
    return list(values)


def _value(text: str) -> Any:
    value = parse_assignments([f"value={text}"])["value"]
    # TOML does not take .5 or 5. for numbers, but people do.
    return float(text) if value == text and re.fullmatch(_NUMBER, text, re.IGNORECASE) else value


def _range(text: str, values: str) -> list[float]:
    if not (found := _RANGE.fullmatch(values.replace(" ", ""))):
        raise InputError(f"--vary {text!r}: {_FORMS}")
    first, last, count = float(found[1]), float(found[2]), int(found[3])
    if not 2 <= count <= MAX_POINTS:
        raise InputError(f"--vary {text!r}: a range has from 2 to {MAX_POINTS:,} values")
    if not math.isfinite(last - first):
        raise InputError(f"--vary {text!r}: the ends must be finite")
    if found[4] and min(first, last) <= 0:
        raise InputError(f"--vary {text!r}: both ends of a log range must be above 0")
    spaced = np.geomspace(first, last, count) if found[4] else np.linspace(first, last, count)
    # Twelve digits of the step, so that 0.3 is not 0.30000000000000004, nor 0 a few 1e-17.
    digits = None if found[4] or first == last else 12 - math.ceil(math.log10(abs(last - first)))
    tidy = [float(f"{value:.12g}") if digits is None else round(value, digits) for value in spaced.tolist()]
    if found[5] or all(value.is_integer() for value in tidy):
        tidy = [round(value) for value in tidy]
    return list(dict.fromkeys(tidy))


def checked_axes(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """`vary` as lists of plain values, or an InputError."""
    if not isinstance(vary, Mapping) or not 1 <= len(vary) <= 2:
        raise InputError("a sweep varies one or two keys, as in --vary catalog.zipf=0.6,0.8,1.0")
    if len({str(key).lower() for key in vary}) < len(vary):
        raise InputError(f"{next(iter(vary))} is varied twice")
    axes = {}
    for key, values in vary.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"the values of {key} must be a list, not {values!r}")
        listed = [
            value.tolist() if hasattr(value, "tolist") else value for value in islice(values, MAX_POINTS + 1)
        ]
        if not listed:
            raise InputError(f"{key} has no values to take")
        axes[str(key)] = listed
    if math.prod(map(len, axes.values())) > MAX_POINTS:
        raise InputError(f"the sweep has over {MAX_POINTS:,} points, which is the limit: vary fewer values")
    return axes
