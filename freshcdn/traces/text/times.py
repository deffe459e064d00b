"""Times as whole nanoseconds. A float would round an epoch time to a quarter of a microsecond."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import lru_cache

from freshcdn.core.errors import InputError
from freshcdn.traces.remarks import Ambiguous, Remarks, Unreadable, quoted
from freshcdn.traces.settings import TraceSettings
from freshcdn.traces.text.decimals import Numbers

SECOND = 10**9
_DAY = 86_400 * SECOND
LIMIT = 2**62  # so that any difference fits 64 bits; the year 2116
_PLACES = {"s": 9, "ms": 6, "us": 3, "ns": 0}
_UNIT_NAMES = {"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NOT_A_TIME = "the time is not a number or a date"

CLOCK = re.compile(
    r"(?<![\d+])(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,18}))?)?"
    r"\s*(?P<half>[ap]m)?\s*(?P<zone>z|utc|gmt)?\s*(?P<offset>[-+]\d\d(?::?\d\d)?)?(?: utc)?$",
    re.IGNORECASE,
)
_LOG_DATE = re.compile(r"(\d\d?/[A-Za-z]{3}/\d{4}):")


class Times:
    """Reads one file's times, and refuses a file that mixes ways of writing them."""

    def __init__(self, settings: TraceSettings, numbers: Numbers, remarks: Remarks, unit: str | None) -> None:
        self._numbers = numbers
        self._remarks = remarks
        self._pattern = settings.time_format
        self._unit = settings.time_unit or unit
        self._order: str | None = settings.date_order
        self._doubtful_date: tuple[int, int, int] | None = None
        self._kind: str | None = None
        self._last_clock = 0
        self._places = 0
        self._midnight = lru_cache(64)(self._read_date)
        self._stamp = lru_cache(64)(self._read_stamp)

    @property
    def places(self) -> int | None:
        """The decimal places of a nanosecond, once the times are known to be numbers."""
        return self._places if self._kind == "a number" else None

    @property
    def mark(self) -> str | None:
        return self._numbers.mark

    @property
    def has_dates(self) -> bool:
        return self._kind is not None and self._kind.startswith("a date")

    @property
    def lacks_zone(self) -> bool:
        return self._kind == "a date with no zone"

    def read(self, cell: str) -> int:
        if self._pattern:
            time = self._read_pattern(cell.strip(), self._pattern)
        elif ":" in cell:
            time = self._stamp(cell)
        else:
            time = self._read_number(cell)
        if not -LIMIT < time < LIMIT:
            raise Unreadable("the time is out of range (see trace.time_unit and trace.time_format)")
        return time

    def refuse_day_numbers(self, cells: Sequence[str]) -> None:
        """A spreadsheet's date without its format is a count of days, which would pass for seconds."""
        days = [cell for cell in cells if re.fullmatch(r"(3[6-9]|4\d|5[0-4])\d{3}([.,]\d+)?", cell.strip())]
        places = max((len(cell.strip()) - 6 for cell in days), default=0)
        if self._unit or places < 5 or len(days) < 0.8 * len(cells):
            return
        seconds = [float(cell.replace(",", ".")) * 86_400 for cell in days]
        if places > 9 or all(abs(time - round(time)) <= 86_400 / 10**places for time in seconds):
            raise InputError(
                f"{self._remarks.path}: times such as {quoted(days[0])} look like a spreadsheet's "
                'day numbers. Format the column as dates, or set trace.time_unit = "s" if they are seconds.'
            )

    def _written_as(self, kind: str, cell: str) -> None:
        self._kind = self._kind or kind
        if kind != self._kind:
            if "a number" in (kind, self._kind) and self._kind != "a number":
                raise Unreadable("the time is a number among dates")
            raise Ambiguous(f"the time {quoted(cell)} is {kind}, but an earlier one was {self._kind}")

    def _read_number(self, cell: str) -> int:
        try:
            value = self._numbers.read(cell)
        except Unreadable:
            # Spreadsheets leave the clock off at midnight.
            time = self._midnight(cell.strip())
            if self._kind != "a date with a zone":
                self._written_as("a date with no zone", cell)
            return time
        self._written_as("a number", cell)
        self._unit = self._unit or self._guess_unit(value)
        self._places = _PLACES[self._unit]
        if re.fullmatch(r"\d[.,]\d{1,5}E\+\d\d", cell.strip()) and value >= 10**9:
            raise Ambiguous(f"a spreadsheet has rounded the time to {quoted(cell)}; export all of its digits")
        return int(value.scaleb(self._places))

    def _guess_unit(self, first: Decimal) -> str:
        for unit, name in _UNIT_NAMES.items():
            if 6e8 < first.scaleb(_PLACES[unit] - 9) < 4.2e9:  # from 1989 to 2103
                self._remarks.assume(f"Times were read as {name} since 1970; trace.time_unit overrides that.")
                return unit
        return "s"

    def _read_pattern(self, cell: str, pattern: str) -> int:
        try:
            moment = datetime.strptime(cell, pattern)
        except (ValueError, re.error):
            raise Unreadable("the time does not match trace.time_format") from None
        return _since_epoch(moment)

    def _read_stamp(self, cell: str) -> int:
        text = _LOG_DATE.sub(r"\1 ", cell.strip().strip("[]")[:100])
        clock = CLOCK.search(text)
        if not clock:
            raise Unreadable(_NOT_A_TIME)
        hour, minute, second = int(clock["hour"]), int(clock["minute"]), int(clock["second"] or 0)
        if clock["half"]:
            hour = hour % 12 + 12 * (clock["half"].lower() == "pm")
        if hour > 24 or minute > 59 or second > 60:
            raise Unreadable(_NOT_A_TIME)
        if offset := (clock["offset"] or "").replace(":", ""):
            minute -= int(offset[:3]) * 60 + int(offset[0] + (offset[3:] or "0"))
        time = (hour * 3600 + minute * 60 + second) * SECOND + int(
            (clock["fraction"] or "")[:9].ljust(9, "0")
        )
        if date := text[: clock.start()].rstrip("Tt_, "):
            time += self._midnight(date)
            self._written_as(f"a date with {'a' if offset or clock['zone'] else 'no'} zone", cell)
            return time
        self._written_as("a time of day", cell)
        if not clock["second"]:
            raise Ambiguous(f"the time {quoted(cell)} may be in hours or minutes; set trace.time_format")
        if time < self._last_clock - _DAY // 2:
            raise Ambiguous(f"the time {quoted(cell)} seems to pass midnight, but has no date")
        self._last_clock = time
        return time

    def _read_date(self, text: str) -> int:
        bare = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "", text[:100].lower())
        parts = re.split(r"[-/., ]+", bare)
        words = [part for part in parts if part[:3] in _MONTHS]
        digits = [part for part in parts if part.isdecimal()]
        if len(parts) != 3 or len(words) > 1 or len(words) + len(digits) != 3:
            raise Unreadable(_NOT_A_TIME)
        numbers = [int(part) for part in digits]
        if words:
            month = _MONTHS.index(words[0][:3]) + 1
            year, day = numbers if len(digits[0]) == 4 else reversed(numbers)
        elif len(digits[0]) == 4:
            year, month, day = numbers
        else:
            year = numbers[2]
            day, month = self._day_and_month(text, *numbers)
        try:
            century = 0 if year > 99 else 1900 if year > 68 else 2000
            return _since_epoch(datetime(century + year, month, day))
        except (ValueError, OverflowError):
            raise Unreadable(_NOT_A_TIME) from None

    def _day_and_month(self, text: str, first: int, second: int, year: int) -> tuple[int, int]:
        if self._order is None:
            if self._doubtful_date not in (None, (first, second, year)):
                raise Ambiguous(
                    f"the dates up to {quoted(text)} may start with the day or the month; "
                    'set trace.date_order to "dmy" or "mdy"'
                )
            if "." in text or first > 12:
                self._order = "dmy"
            elif second > 12:
                self._order = "mdy"
            elif first != second:
                # While the whole trace lies in one day, it does not matter which day that is.
                self._doubtful_date = first, second, year
        day, month = (first, second) if self._order == "dmy" else (second, first)
        if month > 12 >= day:
            raise Ambiguous(f"the date {quoted(text)} is not in {self._order} order; see trace.date_order")
        return day, month


def minutes_at(cell: str) -> int | None:
    """Where the colon before the minutes stands, in a date with seconds."""
    clock = CLOCK.search(_LOG_DATE.sub(r"\1 ", cell[:100]))
    return clock.end("hour") if clock and clock["second"] else None


def _since_epoch(moment: datetime) -> int:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1) * 1000
