"""HTTP dates and delta-seconds (RFC 9110 §5.6.7, RFC 9111 §1.2.2)."""

import re
from datetime import UTC, datetime
from email.utils import formatdate
from functools import lru_cache

LONGEST = 2**31

_MONTHS = b"jan feb mar apr may jun jul aug sep oct nov dec".split()
_MONTH = rb"(?P<month>%b)" % b"|".join(_MONTHS)
_TIME = rb"(?P<hour>\d\d):(?P<minute>\d\d):(?P<second>\d\d)"
_FORMATS = [
    re.compile(pattern % {b"month": _MONTH, b"time": _TIME})
    for pattern in (
        rb"[a-z]{3}, (?P<day>\d\d) %(month)b (?P<year>\d{4}) %(time)b gmt",
        rb"[a-z]{6,9}, (?P<day>\d\d)-%(month)b-(?P<year>\d\d) %(time)b gmt",
        rb"[a-z]{3} %(month)b (?P<day>[ \d]\d) %(time)b (?P<year>\d{4})",
    )
]
_YEAR = 365.2425 * 86_400


def parse_date(value: bytes | None, now: float) -> float | None:
    """Seconds since 1970, or None for anything but the three formats. `now` places a two-digit year."""
    if value is None or len(value) > 40:
        return None
    return _parse(value, 1970 + int(now / _YEAR))


@lru_cache(maxsize=256)
def _parse(value: bytes, this_year: int) -> float | None:
    found = next(filter(None, (pattern.fullmatch(value.lower()) for pattern in _FORMATS)), None)
    if found is None:
        return None
    year, day, hour, minute, second = map(int, found.group("year", "day", "hour", "minute", "second"))
    if len(found["year"]) == 2:
        year = this_year + 50 - (this_year + 50 - year) % 100
    month = _MONTHS.index(found["month"]) + 1
    try:
        return datetime(year, month, day, hour, minute, 59 if second == 60 else second, 0, UTC).timestamp()
    except ValueError:
        return None


@lru_cache(maxsize=4)
def format_date(second: int) -> bytes:
    return formatdate(second, usegmt=True).encode()


def delta_seconds(value: bytes | None) -> int | None:
    """A whole number of seconds, capped at 2^31; None for anything else."""
    if value is None or not value.isdigit():
        return None
    return min(int(value.lstrip(b"0")[:11] or b"0"), LONGEST)
