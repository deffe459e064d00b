"""Choose a field for each value, or refuse the file with a list of its fields."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from freshcdn.traces.fields import rules, url
from freshcdn.traces.fields import sample as shapes
from freshcdn.traces.fields.names import MESSAGES, OWN_RECORDS, REQUEST_IDS
from freshcdn.traces.fields.sample import Field, Spelling, listing
from freshcdn.traces.fields.search import Search
from freshcdn.traces.remarks import NotALog, Remarks
from freshcdn.traces.settings import TraceSettings
from freshcdn.traces.text.times import CLOCK

# In this order: a field serves one value, and most rules ask whether the keys are URLs.
_REQUEST_RULES = {"key": url.key, "time": rules.time, "op": rules.op, "query": url.query, "host": url.host}
_RESPONSE_RULES = {"status": rules.status, "size": rules.size, "etag": rules.etag, "modified": rules.modified}


@dataclass
class Choice:
    fields: dict[str, Field]
    """By value: those of `Columns`, `date`, `count`, `kind`, `id`, `control` and `request` (its line)."""
    as_written: bool
    """Whether a whole URL is a key as it stands, because it was named as one."""
    spelling: Spelling | None
    own_records: str | None
    """The pattern that the `kind` of a client's request matches."""
    may_lack_query: bool
    """Whether the keys are URLs, and neither they nor a field nor a setting has told of queries."""
    doubts: list[str]


def choose(
    fields: Sequence[Field], settings: TraceSettings, remarks: Remarks, line: int, noun: str
) -> Choice:
    search = Search(fields, settings)
    for value, rule in (_REQUEST_RULES | _RESPONSE_RULES if settings.paths else _REQUEST_RULES).items():
        search.fill(value, rule)
    chosen = search.chosen
    if not settings.paths and len(fields) == 2 and list(chosen) == ["time"]:  # changes, under any names
        chosen["key"] = fields[1 - chosen["time"].position]
    own_records = _extras(search)
    for value, stated in settings.columns:
        if stated and value not in chosen:
            problem = f"trace.columns.{value}: unknown {noun} {stated!r}"
            if isinstance(stated, str) and (near := get_close_matches(stated, [f.name for f in fields], 1)):
                problem += f"; the nearest is {near[0]!r}"
            raise NotALog(remarks.refusal(line, f"{problem}. {listing(fields)}"))
    for value in ("key",) if "count" in chosen else ("time", "key"):
        if value not in chosen:
            doubt = next((doubt for doubt in search.doubts if f"columns.{value}" in doubt), None)
            problem = doubt or (
                f"no {noun} is named {value!r}, or looks like one; "
                + (f"set trace.columns.{value} to the one that is" if settings.paths else "name it so")
            )
            raise NotALog(remarks.refusal(line, f"{problem}. {listing(fields)}"))
    key = chosen["key"]
    has_query = "query" in chosen or settings.columns.query is not None or key.share(r".*\?") > 0
    may_lack_query = search.has_urls and not has_query
    if key.share(shapes.REQUEST_LINE) > 0.5:
        chosen["request"] = chosen.pop("key")
        if not settings.columns.op or chosen["op"] is key:
            chosen.pop("op", None)
    elif "op" in chosen and chosen["op"].share(shapes.REQUEST_LINE) > 0.5:
        chosen["request"] = chosen.pop("op")
    as_written = "key" in chosen and key is search.named.get("key")
    spelling = _spelling(search, key, as_written)
    return Choice(chosen, as_written, spelling, own_records, may_lack_query, search.doubts)


def _spelling(search: Search, key: Field, as_written: bool) -> Spelling | None:
    if search.is_rootless(key):
        return "rootless"
    if search.is_schemeless(key) and not as_written:
        return "schemeless"
    is_cloudfront = any(
        field.name.lower().startswith(("x-edge-", "x_edge_")) or field.share(r"\w+\.cloudfront\.net$") > 0.5
        for field in search.fields
    )
    return "cloudfront" if is_cloudfront and key.rank("cs_uri_stem") == 0 else None


def _extras(search: Search) -> str | None:
    """Add the fields that no setting names. The result is the pattern of `kind`."""
    time = search.chosen.get("time")
    date = search.called("date day") or next(iter(search.shaped("time", shapes.DATE + "$")), None)
    if time and date and time.share(CLOCK.match) > 0.5:
        search.chosen["date"] = date
    if count := search.called("op_count"):
        search.chosen["count"] = count
    if control := search.called("cache_control", lambda field: field.may_be("control")):
        search.chosen["control"] = control
    if search.has_urls and search.called(MESSAGES) and (ids := search.called(REQUEST_IDS)):
        # An id that clients send may be the same on requests for all sorts of URLs.
        pairs = {pair for pair in zip(ids.cells, search.chosen["key"].cells, strict=True) if all(pair)}
        if ids.values and ids.distinct >= len(pairs) / 2:
            search.chosen["id"] = ids
    for name, pattern in OWN_RECORDS.items() if search.has_urls else ():
        if (kind := search.called(name)) and kind.share(re.compile(pattern).search):
            search.chosen["kind"] = kind
            return pattern
    return None
