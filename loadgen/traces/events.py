"""What every format is read into, and the words that formats use for it."""

import unicodedata
from collections.abc import Sequence

from freshcdn._loadgen.traces.decimals import Numbers
from freshcdn._loadgen.traces.remarks import Remarks, Unreadable
from freshcdn._loadgen.traces.settings import TraceSettings
from freshcdn._loadgen.traces.table import column_name
from freshcdn._loadgen.traces.times import Times

Event = tuple[int, int, str, bool, int]
"""Line number, nanoseconds, key, whether it is a write, and bytes (−1 if unknown)."""

_UNITS = {
    "s": "s sec secs seconds",
    "ms": "ms millis milliseconds",
    "us": "us µs micros microseconds",
    "ns": "ns nanos nanoseconds",
}
_UNIT_OF_COLUMN = {
    column_name(stem + word): unit
    for stem in ("time", "timestamp", "ts", "t", "epoch")
    for unit, words in _UNITS.items()
    for word in words.split()
    if stem + word != "ts"
}
_ALIASES = {
    "time": "time timestamp ts datetime time_iso8601 time_local time_utc msec seconds epoch t date",
    "key": "key cache_key url request_uri uri path object object_id obj_id obj item item_id id",
    "op": "op operation method request_method http_method",
    "size": "size size_bytes bytes object_size obj_size value_size body_bytes_sent content_length",
}
READS = frozenset(["read", "r", "get", "gets", "request"])
WRITES = frozenset(
    {"write", "w", "update", "put", "patch", "delete", "del", "set", "add", "replace", "cas"}
    | {"append", "prepend", "incr", "decr"}
)
# A POST is mostly a form or a search, which makes no new version of its URL.
_OTHER_METHODS = frozenset(["head", "post", "options", "connect", "trace", "purge", "propfind"])


def aliases(settings: TraceSettings) -> dict[str, list[str]]:
    """The names under which each value is looked for. A stated name is the only one."""
    names = {value: spellings.split() for value, spellings in _ALIASES.items()}
    names["time"][3:3] = _UNIT_OF_COLUMN
    for value, column in settings.columns:
        if column is not None:
            names[value] = [column] if isinstance(column, str) else []
    return names


def unit_in_name(column: str) -> str | None:
    return _UNIT_OF_COLUMN.get(column_name(column))


def _folded(word: str) -> str:
    return unicodedata.normalize("NFKC", word).strip().lower().removesuffix(".")


class Operations:
    """Tells reads from writes."""

    def __init__(self, settings: TraceSettings) -> None:
        self._is_write = dict.fromkeys(READS, False) | dict.fromkeys(WRITES, True)
        self._is_write |= {word.lower(): False for word in settings.reads}
        self._is_write |= {word.lower(): True for word in settings.writes}

    def known(self, word: str) -> bool:
        word = _folded(word)
        return word in self._is_write or word in _OTHER_METHODS

    def is_write(self, word: str, number: int, remarks: Remarks) -> bool | None:
        """None, and counted as skipped, for an HTTP method that is neither."""
        is_write = self._is_write.get(word)
        if is_write is None:
            word = _folded(word)
            is_write = self._is_write.get(word)
            if is_write is None:
                if word not in _OTHER_METHODS:
                    raise Unreadable("the operation is unknown (list it in trace.reads or trace.writes)")
                remarks.skip(number, f"{word.upper()} is not in trace.reads or trace.writes")
        return is_write


class Cells:
    """Turns the four texts of a record into an event."""

    def __init__(
        self,
        settings: TraceSettings,
        remarks: Remarks,
        *,
        unit: str | None = None,
        usual_mark: str | None = ".",
        doubtful: bool = False,
        first_times: Sequence[str] = (),
    ) -> None:
        self._remarks = remarks
        self._numbers = Numbers(settings.decimal, usual=usual_mark, fix='set trace.decimal to "." or ","')
        self._numbers.learn(first_times)
        if self._numbers.mark is None and usual_mark and doubtful:
            remarks.assume(f"The {usual_mark!r} in times was read as a decimal mark; see trace.decimal.")
        self._times = Times(settings, self._numbers, remarks, unit)
        self._times.refuse_day_numbers(first_times)
        self._operations = Operations(settings)

    def event(self, number: int, time: str, key: str, op: str, size: str) -> Event | None:
        nanoseconds = self._times.read(time)
        if not (key := key.strip()):
            raise Unreadable("the key is empty")
        is_write = self._operations.is_write(op, number, self._remarks)
        if is_write is None:
            return None
        if size.isdecimal() and len(size) < 19:
            return number, nanoseconds, key, is_write, int(size)
        try:
            return number, nanoseconds, key, is_write, self._numbers.size(size) if size else -1
        except Unreadable:
            self._remarks.keep(number, "the size is not a number of bytes, and was taken as unknown")
            return number, nanoseconds, key, is_write, -1
