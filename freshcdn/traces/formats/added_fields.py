"""The fields that people add to a standard line: a virtual host in front, and anything behind."""

from dataclasses import replace

import polars as pl

from freshcdn.traces.fields import rules, url
from freshcdn.traces.fields.sample import ADDRESS, Field, fields_of, listing
from freshcdn.traces.fields.search import Search
from freshcdn.traces.formats import words
from freshcdn.traces.formats.layout import Text
from freshcdn.traces.settings import Columns

_RULES = {"host": url.host, "query": url.query, "etag": rules.etag, "modified": rules.modified}


def added_fields(lines: list[str], text: Text, *, guess: bool) -> tuple[dict[str, pl.Expr], dict[str, str]]:
    """By value, how to take it from a line, and the field that it is in."""
    stated = {value: getattr(text.settings.columns, value) for value in _RULES}
    columns = {value: pl.lit(None, pl.String) for value, column in stated.items() if column is False}
    if not (guess or any(stated.values())):
        return columns, {}
    fields = fields_of(*words.split(lines))
    stamp = next((field.position for field in fields if field.share(r"\d+/\w+/\d+:|\d{4}-") > 0.5), 0)
    request = next((field for field in fields[stamp:] if field.share("[A-Z]+ ") > 0.5), fields[stamp])
    candidates = [
        field
        if field.position + 1 in stated.values() or not _is_a_peer(field, fields, stamp)
        else replace(field, cells=[])
        for field in fields
    ]
    search = Search(candidates, text.settings.model_copy(update={"columns": Columns(**stated)}))
    search.chosen["key"] = candidates[request.position]
    for value, rule in _RULES.items():
        if stated[value] or (guess and value != "query"):
            search.fill(value, rule)
    found = {value: field for value, field in search.chosen.items() if value != "key"}
    # Apache's vhost_combined, whatever its names look like.
    if guess and stated["host"] is None and stamp == 4 and fields[0].share(r"[^:]+:\d+$") > 0.5:
        found["host"] = fields[0]
    for value, column in stated.items():
        if column and value not in found:
            problem = f"trace.columns.{value}: unknown field {column!r}. {listing(fields)}"
            raise text.remarks.refusal(text.sample[0][0], problem)
    for doubt in search.doubts:
        text.remarks.warn(f"{doubt}.")
    columns |= {
        value: words.word(field, stamp if field.position < stamp else None) for value, field in found.items()
    }
    return columns, {value: f"field {field.label}" for value, field in found.items()}


def _is_a_peer(field: Field, fields: list[Field], stamp: int) -> bool:
    """The client and the server behind may have names like a site's."""
    if field.position > stamp:
        return not field.name and field.share(r"[\w.-]+:(?!80$|443$)\d+$") > 0.5
    has_address = any(other.share(ADDRESS) > 0.5 for other in fields[:stamp])
    is_user = field.position == stamp - 1 and field.filled < 1
    return is_user or (field.position == max(0, stamp - 3) and not has_address)
