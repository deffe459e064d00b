"""The rules that find a request's time and operation, and its response's status, size and validators."""

import re

from freshcdn.traces.fields import sample as shapes
from freshcdn.traces.fields.names import USUAL
from freshcdn.traces.fields.sample import Field
from freshcdn.traces.fields.search import MOST, Search
from freshcdn.traces.operations import Operations
from freshcdn.traces.text import table
from freshcdn.traces.text.times import CLOCK


def time(search: Search) -> Field | None:
    named, whole = search.named.get("time"), f"{shapes.STAMP}|{shapes.EPOCH}"
    if named and not (search.has_urls and _is_no_moment(named)):
        return named
    fields = [field for field in search.free() if field.filled >= 0.5 and field.share(whole) >= MOST]
    if search.settings.paths:
        fields = [field for field in fields if field.words.isdisjoint({"modified", "expires", "id"})]
    else:  # a file of changes
        fields = fields or [field for field in search.free() if field.share(shapes.DATE + "$") >= MOST]
    best = min(
        fields,
        key=lambda f: (
            not f.may_be("time"),
            f.rank(USUAL["time"]) is None,
            f.distinct < 2,
            f.share(shapes.STAMP) < MOST,
        ),
        default=None,
    )
    return (
        best or named or search.called(USUAL["time"]) or next(iter(search.shaped("time", CLOCK.match)), None)
    )


def op(search: Search) -> Field | None:
    named, known = search.named.get("op"), Operations(search.settings).known
    if named and named.share(known) > 0.5:
        return named
    if line := next(iter(search.shaped("op", shapes.REQUEST_LINE)), None):
        return line
    if named and not search.has_urls:
        return named
    fields = [field for field in search.free() if field.share(known) * field.filled > 0.5]
    best = min(fields, key=lambda f: (f.rank(USUAL["op"]) is None, not f.may_be("op")), default=None)
    return best or named or search.called(USUAL["op"] if search.has_urls else "")


def status(search: Search) -> Field | None:
    def is_status(field: Field) -> bool:
        codes = field.share(_is_code)
        return field.share(r"0+$|-1$") + codes >= MOST and bool(codes or field.share("-1$") == 1)

    named = search.called(USUAL["status"], lambda f: f.may_be("status") and (is_status(f) or not f.values))
    if (named and named.values) or not search.has_urls:
        return named
    fields = [field for field in search.shaped("status", shapes.STATUS) if field.share(r"20|30")]
    return search.only("status", [f for f in fields if f.words & {"status", "code"}] or fields) or named


def size(search: Search) -> Field | None:
    named = search.named.get("size")
    if (named and named.rank("content_length") is None) or not search.has_urls:
        return named
    fields = search.shaped("size", r"\d+(\.0)?$", filled=0)
    usual = search.called(USUAL["size"], lambda f: f.may_be("size") or f.rank("response_size") == 0)
    worded = [f for f in fields if f.words & {"bytes", "size", "length", "len"}]
    status = search.chosen.get("status")
    after_status = [f for f in fields if status and not f.name and f.position == status.position + 1]
    return usual or named or next(iter(worded or after_status), None)


def etag(search: Search) -> Field | None:
    return _validator(search, "etag", shapes.ETAG)


def modified(search: Search) -> Field | None:
    return _validator(search, "lastmodified|^mtime", shapes.HTTP_DATE)


def _validator(search: Search, name: str, shape: str) -> Field | None:
    free = [field for field in search.free() if field.words.isdisjoint({"if", "match", "since"})]
    named = [f for f in free if re.search(f"({name})(header|s)?$", table.column_name(f.name))]
    if named or not search.has_urls:
        return max(named, key=lambda field: field.filled, default=None)
    # With no name to go by, a date that changes far more often than the keys is the response's own.
    most = 2 * search.chosen["key"].distinct
    fields = [
        f for f in free if not f.name and f.filled >= 0.5 and f.share(shape) == 1 and f.distinct <= most
    ]
    return fields[0] if len(fields) == 1 else None


def _is_code(text: str) -> bool:
    try:
        return 100 <= float(text.partition(" ")[0]) < 600
    except ValueError:
        return False


def _is_no_moment(field: Field) -> bool:
    """For a field called time or date that holds how long a request took, or only the day."""
    if field.share(r"\d{1,7}(\.\d+)?$") < MOST:
        return not field.values or field.share(shapes.DATE + r"$|[\d.]+ ?m?s$") >= MOST
    numbers = [float(value) for value in field.values if re.fullmatch(r"[0-9]+(\.[0-9]+)?", value)]
    return field.distinct < 2 or sum(map(float.__gt__, numbers, numbers[1:])) > len(numbers) / 5
