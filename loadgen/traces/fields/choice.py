"""Choose a field for each value. A name proposes, the values confirm, and a real doubt is refused."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from freshcdn._loadgen.traces import table
from freshcdn._loadgen.traces.fields import sample as shapes
from freshcdn._loadgen.traces.fields.names import DOUBTFUL_HOSTS, OWN_RECORDS, USUAL, aliases
from freshcdn._loadgen.traces.fields.sample import Field, listing
from freshcdn._loadgen.traces.operations import Operations
from freshcdn._loadgen.traces.remarks import NotALog, Remarks
from freshcdn._loadgen.traces.settings import TraceSettings
from freshcdn._loadgen.traces.times import CLOCK

_MOST = 0.8
_URL_NAMES = "url request_uri uri path"


@dataclass
class Choice:
    fields: dict[str, Field]
    """By value: those of `Columns`, `date`, `count`, `kind`, and `request` for a key in a request line."""
    as_written: bool
    """Whether a whole URL is a key as it stands, because it was named as one."""
    own_records: str | None
    """The pattern that the `kind` of a client's request matches."""
    doubts: list[str]


class Chooser:
    def __init__(self, fields: Sequence[Field], settings: TraceSettings) -> None:
        self._all, self._settings = fields, settings
        self.chosen: dict[str, Field] = {}
        self.doubts: list[str] = []
        positions = table.locate([field.name for field in fields], aliases(settings))
        positions |= {value: column - 1 for value, column in settings.columns if type(column) is int}
        self.named = {value: fields[at] for value, at in positions.items() if at < len(fields)}

    def fill(self, values: Iterable[str]) -> None:
        for value in values:
            stated = getattr(self._settings.columns, value)
            if found := getattr(self, f"_{value}")() if stated is None else self.named.get(value):
                self.chosen[value] = found

    def _free(self) -> list[Field]:
        stated = [field for value, field in self.named.items() if getattr(self._settings.columns, value)]
        return [field for field in self._all if field not in (*self.chosen.values(), *stated)]

    def _called(self, names: str, fits: Callable[[Field], object] = lambda _: True) -> Field | None:
        ranked = [
            (rank, field) for field in self._free() if (rank := field.rank(names)) is not None and fits(field)
        ]
        best = min(ranked, key=lambda pair: (not pair[1].values, pair[0], len(pair[1].name)), default=None)
        return best[1] if best else None

    def _shaped(self, value: str, shape: str | Callable[[str], object], filled: float = 0.5) -> list[Field]:
        return [f for f in self._free() if f.filled >= filled and f.may_be(value) and f.share(shape) >= _MOST]

    def _only(self, value: str, candidates: list[Field]) -> Field | None:
        """Where values alone speak, they must point one way."""
        if len({tuple(field.cells) for field in candidates}) <= 1:
            return candidates[0] if candidates else None
        labels = " and ".join(field.label for field in candidates[:4])
        self.doubts.append(
            f"the fields {labels} each look like the {value}; trace.columns.{value} chooses one"
        )
        return None

    @property
    def has_urls(self) -> bool:
        key = self.chosen.get("key")
        return bool(
            key and (key.share(f"{shapes.URL}|{shapes.REQUEST_LINE}") > 0.5 or key.rank("req_path") == 0)
        )

    def _key(self) -> Field | None:
        named = self.named.get("key")
        if (
            named
            and named.rank(_URL_NAMES) is None
            and (named.rank("id") is None or named.distinct < len(named.values))
        ):
            return named
        urls = self._shaped("key", f"{shapes.URL}|{shapes.REQUEST_LINE}")
        known = [f for f in urls if f.rank(USUAL["key"]) is not None or f.share(shapes.REQUEST_LINE) >= _MOST]
        if named and named not in known and named.rank("id") is None and not known:
            return named
        if known:
            # A path that never varies may be that of the log file. One with a query is the fuller.
            best = min(
                known,
                key=lambda f: (
                    f.distinct < 2,
                    not f.share(r".*\?"),
                    f != named or f.rank("uri path") is not None,
                    f.rank(USUAL["key"]) or 0,
                ),
            )
            fuller = (f for f in urls if f.share(r".*\?") and all(map(str.__contains__, f.cells, best.cells)))
            return best if best.share(r".*\?") else next(fuller, best)
        # Akamai leaves the first slash off. A referrer is never a bare path.
        paths = [field for field in urls if field.share("/") >= _MOST] or urls
        with_query = [field for field in paths if field.share(r".*\?")]
        return self._called("req_path") or self._only("key", with_query or paths) or (None if urls else named)

    def _time(self) -> Field | None:
        named, whole = self.named.get("time"), f"{shapes.STAMP}|{shapes.EPOCH}"
        if named and not (self.has_urls and _is_no_moment(named)):
            return named
        fields = [field for field in self._free() if field.filled >= 0.5 and field.share(whole) >= _MOST]
        if self._settings.paths:
            fields = [field for field in fields if field.words.isdisjoint({"modified", "expires", "id"})]
        else:  # a file of changes
            fields = fields or [field for field in self._free() if field.share(shapes.DATE + "$") >= _MOST]
        best = min(
            fields,
            key=lambda f: (
                not f.may_be("time"),
                f.rank(USUAL["time"]) is None,
                f.distinct < 2,
                f.share(shapes.STAMP) < _MOST,
            ),
            default=None,
        )
        return (
            best
            or named
            or self._called(USUAL["time"])
            or next(iter(self._shaped("time", CLOCK.match)), None)
        )

    def _op(self) -> Field | None:
        named, known = self.named.get("op"), Operations(self._settings).known
        if named and (named.share(known) > 0.5 or not self.has_urls):
            return named
        fields = [field for field in self._free() if field.share(known) * field.filled > 0.5]
        best = min(fields, key=lambda f: (f.rank(USUAL["op"]) is None, not f.may_be("op")), default=None)
        return best or named or self._called(USUAL["op"] if self.has_urls else "")

    def _query(self) -> Field | None:
        if not self.has_urls:
            return None
        # A field that is called just query may be what a visitor searched for, or SQL.
        if named := self._called(
            USUAL["query"],
            lambda f: f.may_be("query") and (f.name.lower() != "query" or f.share(r"[^=]*\s") < 0.5),
        ):
            return named
        if self.chosen["key"].share(r".*\?"):
            return None
        fields = self._shaped("query", shapes.QUERY, filled=0)
        return self._only("query", [field for field in fields if field.filled < 1 or field.share(r"\?|.*&")])

    def _host(self) -> Field | None:
        if not self.has_urls:
            return None
        if named := self._called(USUAL["host"], lambda f: f.may_be("host") or "request" in f.words):
            return named
        doubtful = self._called(DOUBTFUL_HOSTS, lambda f: f.may_be("host"))
        if doubtful and self._names_sites(doubtful):
            return doubtful
        found = self._only(
            "host", [f for f in self._shaped("host", f"{shapes.HOST}$", _MOST) if self._names_sites(f)]
        )
        if doubtful and not found and doubtful.distinct > 1:
            self.doubts.append(
                f"the field {doubtful.label} looks like the client or the machine, so it is not part of the "
                "key; trace.columns.host names the field of the site, and false says that there is none"
            )
        return found

    def _names_sites(self, field: Field) -> bool:
        if field.values and field.share(f"{shapes.HOST}$") < 0.5 and field.distinct > 1:
            return False
        has_client = any(other.share(shapes.ADDRESS) >= _MOST for other in self._all if other is not field)
        return has_client or field.distinct <= max(4, min(20, len(field.values) // 4))

    def _status(self) -> Field | None:
        def is_status(field: Field) -> bool:
            return field.share(r"0+$|-1$") + field.share(_is_code) >= _MOST and bool(field.share(_is_code))

        named = self._called(USUAL["status"], lambda f: f.may_be("status") and (is_status(f) or not f.values))
        if (named and named.values) or not self.has_urls:
            return named
        fields = [field for field in self._shaped("status", shapes.STATUS) if field.share(r"20|30")]
        return self._only("status", [f for f in fields if f.words & {"status", "code"}] or fields) or named

    def _size(self) -> Field | None:
        named = self.named.get("size")
        if (named and named.rank("content_length") is None) or not self.has_urls:
            return named
        fields = self._shaped("size", r"\d+(\.0)?$", filled=0)
        usual = self._called(USUAL["size"], lambda f: f.may_be("size") or f.rank("response_size") == 0)
        worded = [f for f in fields if f.words & {"bytes", "size", "length", "len"}]
        status = self.chosen.get("status")
        after_status = [f for f in fields if status and not f.name and f.position == status.position + 1]
        return usual or named or next(iter(worded or after_status), None)

    def _etag(self) -> Field | None:
        return self._validator("etag", shapes.ETAG)

    def _modified(self) -> Field | None:
        return self._validator("lastmodified|^mtime", shapes.HTTP_DATE)

    def _validator(self, name: str, shape: str) -> Field | None:
        free = [field for field in self._free() if field.words.isdisjoint({"if", "match", "since"})]
        named = [f for f in free if re.search(f"({name})(header|s)?$", table.column_name(f.name))]
        if named or not self.has_urls:
            return max(named, key=lambda field: field.filled, default=None)
        # With no name to go by, a date that changes far more often than the keys is the response's own.
        most = 2 * self.chosen["key"].distinct
        fields = [
            f for f in free if not f.name and f.filled >= 0.5 and f.share(shape) == 1 and f.distinct <= most
        ]
        return fields[0] if len(fields) == 1 else None

    def extras(self) -> str | None:
        """Add the fields that no setting names. The result is the pattern of `kind`."""
        time = self.chosen.get("time")
        date = self._called("date day") or next(iter(self._shaped("time", shapes.DATE + "$")), None)
        if time and date and time.share(CLOCK.match) > 0.5:
            self.chosen["date"] = date
        if count := self._called("op_count"):
            self.chosen["count"] = count
        for name, pattern in OWN_RECORDS.items() if self.has_urls else ():
            if (kind := self._called(name)) and kind.share(re.compile(pattern).search):
                self.chosen["kind"] = kind
                return pattern
        return None


def _is_code(text: str) -> bool:
    try:
        return 100 <= float(text.partition(" ")[0]) < 600
    except ValueError:
        return False


def _is_no_moment(field: Field) -> bool:
    """For a field called time or date that holds how long a request took, or only the day."""
    if field.share(r"\d{1,7}(\.\d+)?$") < _MOST:
        return not field.values or field.share(shapes.DATE + r"$|[\d.]+ ?m?s$") >= _MOST
    numbers = [float(value) for value in field.values if re.fullmatch(r"[0-9]+(\.[0-9]+)?", value)]
    return field.distinct < 2 or sum(map(float.__gt__, numbers, numbers[1:])) > len(numbers) / 5


def choose(
    fields: Sequence[Field], settings: TraceSettings, remarks: Remarks, line: int, noun: str
) -> Choice:
    chooser = Chooser(fields, settings)
    chooser.fill(["key", "time", "op", "query", "host"])
    if settings.paths:
        chooser.fill(["status", "size", "etag", "modified"])
    elif len(fields) == 2 and list(chooser.chosen) == ["time"]:  # changes, under any names
        chooser.chosen["key"] = fields[1 - chooser.chosen["time"].position]
    own_records, chosen = chooser.extras(), chooser.chosen
    for value, stated in settings.columns:
        if stated and value not in chosen:
            problem = f"trace.columns.{value}: unknown {noun} {stated!r}"
            if isinstance(stated, str) and (near := get_close_matches(stated, [f.name for f in fields], 1)):
                problem += f"; the nearest is {near[0]!r}"
            raise NotALog(remarks.refusal(line, f"{problem}. {listing(fields)}"))
    for value in ("key",) if "count" in chosen else ("time", "key"):
        if value not in chosen:
            doubt = next((doubt for doubt in chooser.doubts if f"columns.{value}" in doubt), None)
            problem = doubt or (
                f"no {noun} is named {value!r}, or looks like one; "
                + (f"set trace.columns.{value} to the one that is" if settings.paths else "name it so")
            )
            raise NotALog(remarks.refusal(line, f"{problem}. {listing(fields)}"))
    key = chosen["key"]
    if key.share(shapes.REQUEST_LINE) > 0.5:
        chosen["request"] = chosen.pop("key")
        if not settings.columns.op:
            chosen.pop("op", None)
    return Choice(chosen, "key" in chosen and key is chooser.named.get("key"), own_records, chooser.doubts)
