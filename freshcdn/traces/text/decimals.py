"""Numbers as spreadsheets write them: decimal commas, and separators between thousands."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal

from freshcdn.traces.remarks import Ambiguous, Unreadable, quoted

_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity|∞)", re.IGNORECASE)
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{group}'’ ]\d{{2,3}})*[{group}'’ ]\d{{3}}")
    for mark, group in ((".", ","), (",", "."))
}


class Numbers:
    """Reads one file's numbers. Its decimal mark is stated, or learnt from the first number that shows it."""

    def __init__(self, mark: str | None, *, usual: str | None, fix: str) -> None:
        """`usual` is the mark to assume in a number such as 1.234, when nothing else shows it."""
        self.mark = mark
        self._usual = usual
        self._fix = fix

    def learn(self, cells: Iterable[str]) -> None:
        """Look ahead for the decimal mark, so that an early 1,234 is not in doubt."""
        for cell in cells:
            if self.mark:
                return
            with suppress(Ambiguous, Unreadable):
                self._read(cell.strip(), usual=None)

    def read(self, cell: str) -> Decimal:
        return self._read(cell.strip(), usual=self._usual)

    def size(self, cell: str) -> int:
        """Bytes, or −1 for a blank. Bytes are whole, so 1.024 and 1,024 both mean 1024."""
        cell = cell.strip()
        if cell.lower() in ("", "-", "-1", "null", "none", "na", "n/a"):
            return -1
        if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell) and cell[-4:] != f"{self.mark}000":
            return int(cell[:-4] + cell[-3:])
        # A size neither teaches nor obeys the mark: it is often formatted apart from the times.
        size = Numbers(None, usual=None, fix=self._fix)._read(cell, usual=self.mark)
        if size < 0:
            raise Unreadable("not a number")
        return int(min(size, Decimal(2**62)))

    def _read(self, cell: str, usual: str | None) -> Decimal:
        if not cell.isascii():
            cell = unicodedata.normalize("NFKC", cell)
        if _NOT_FINITE.fullmatch(cell):
            raise Ambiguous(f"{quoted(cell)} is not a finite number")
        readings = {mark: value for mark in ".," if (value := _with_mark(cell, mark)) is not None}
        if not readings:
            raise Unreadable("not a number")
        if len(readings) == 2 and readings["."] == readings[","]:
            return readings["."]
        if self.mark is None:
            if len(readings) == 1:
                (self.mark,) = readings
            elif usual and usual in cell:
                self.mark = usual
            else:
                raise Ambiguous(f"{quoted(cell)} may be {readings['.']} or {readings[',']}; {self._fix}")
        if self.mark not in readings:
            raise Ambiguous(f"{quoted(cell)} does not fit the file's decimal mark, {self.mark!r}")
        return readings[self.mark]


def _with_mark(cell: str, mark: str) -> Decimal | None:
    if len(cell) > 400:
        return None
    whole, point, fraction = cell.replace("−", "-").partition(mark)
    if _GROUPED[mark].fullmatch(whole):
        whole = re.sub(r"[^-+\d]", "", whole)
    text = f"{whole}.{fraction}" if point else whole
    return Decimal(text) if "." not in whole and _PLAIN.fullmatch(text) else None
