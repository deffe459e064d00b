"""The file of known findings, which do not fail a check."""

import re
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from pydantic import Field

from freshcdn._proxy.routes import regex
from freshcdn.checks.output.records import Finding
from freshcdn.checks.proof.incident import Kind
from freshcdn.core.errors import InputError
from freshcdn.core.settings import Settings
from freshcdn.core.toml_text import parse_toml, write_toml
from freshcdn.core.validation import validated

FORMAT = 1


class Acceptance(Settings):
    kind: Kind
    path: str = Field(pattern=r"^[/*]", max_length=2000)
    """`*` stands for any characters. Without a query, it holds for every query."""
    like: str | None = None
    """By default, every profile."""
    cause: str | None = None
    why: str = ""

    def covers(self, finding: Finding) -> bool:
        return (
            self.kind == finding["kind"]
            and self.like in (None, finding["like"])
            and self.cause in (None, finding["cause"])
            and matches(self.path, finding["path"])
        )


class _File(Settings):
    format: int
    accept: tuple[Acceptance, ...] = ()


def matches(pattern: str, target: str) -> bool:
    return any(map(_compiled(pattern).match, (target, target.partition("?")[0])))


@lru_cache(maxsize=4096)
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(regex(pattern))


def load_accepted(path: str | Path) -> tuple[Acceptance, ...]:
    try:
        text = Path(path).expanduser().read_text(encoding="utf-8-sig", errors="surrogateescape")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    table = parse_toml(text, str(path))
    if table.get("format", FORMAT) != FORMAT:
        raise InputError(f"{path} has format {table['format']!r}, and this release reads {FORMAT}: upgrade")
    return validated(_File, table, str(path)).accept


def accepting(findings: Iterable[Finding]) -> str:
    """A file that accepts all of these."""
    entries = [
        {"kind": each["kind"], "path": each["route"], "like": each["like"], "cause": each["cause"], "why": ""}
        for each in findings
    ]
    advice = "# For `freshcdn check --accept`. Keep the entries that you can live with, and say why.\n"
    return advice + write_toml({"format": FORMAT, "accept": entries})
