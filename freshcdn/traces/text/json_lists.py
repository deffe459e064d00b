"""JSON that is not one record a line: a list, Azure's `{"records": […]}`, or indented records."""

import json
import re
from collections.abc import Iterator
from itertools import chain

from freshcdn.core.errors import InputError
from freshcdn.traces.remarks import NotALog, Remarks, quoted

_RECORDS = r'\{\s*"records"\s*:\s*\['
_STARTS = re.compile(rf"\s*(?:\[ *\{{|(?:\[\s*)?\{{ *\r?\n|{_RECORDS})".encode())
_BETWEEN = re.compile(rf"(?:[\s,\[\]}}]+|{_RECORDS})*")
_AS_WRITTEN = json.JSONDecoder(parse_float=str, parse_int=str, strict=False)


def one_record_a_line(chunks: Iterator[bytes], longest: int, remarks: Remarks) -> Iterator[bytes]:
    """From and to UTF-8. Any other text passes unchanged."""
    head = b""
    while len(head) < 100 and (chunk := next(chunks, None)) is not None:
        head += chunk
    chunks = chain([head], chunks)
    return _lines(chunks, longest, remarks) if _STARTS.match(head) else chunks


def _lines(chunks: Iterator[bytes], longest: int, remarks: Remarks) -> Iterator[bytes]:
    rest, count = "", 0
    for chunk in chunks:
        # Bytes outside UTF-8 arrive as \xe9, and JSON has no such escape.
        records, rest = _whole_records(rest + re.sub(r"(?<!\\)\\x", r"\\\\x", chunk.decode()))
        if records and not count:
            remarks.assume("The records are not one a line, so a line number here is a record's number.")
        count += len(records)
        yield "".join(records).encode()
        if len(rest) > longest:
            break
    # The last record may be cut short, as a last line may. After a broken one, no start can be trusted.
    if rest and (len(rest) > longest or not count or not _is_cut_short(rest)):
        raise (InputError if count else NotALog)(
            f"{remarks.path}, record {count + 1}: not a JSON object, or longer than trace.max_line of "
            f"{longest:,} characters: {quoted(_on_one_line(rest[:200]))}"
        )
    yield _on_one_line(rest).encode()


def _whole_records(text: str) -> tuple[list[str], str]:
    records: list[str] = []
    end = 0
    while True:
        between = _BETWEEN.match(text, end)
        start = between.end() if between else end
        try:
            _, end = _AS_WRITTEN.raw_decode(text, start)
        except (ValueError, RecursionError):
            return records, text[start:]
        records.append(_on_one_line(text[start:end]) + "\n")


def _is_cut_short(text: str) -> bool:
    """Whether nothing is wrong before the last value."""
    try:
        _AS_WRITTEN.raw_decode(text)
    except json.JSONDecodeError as error:
        return error.msg.startswith("Unterminated") or "," not in text[error.pos :]
    except RecursionError:
        pass
    return False


def _on_one_line(text: str) -> str:
    return re.sub(r"[\r\n]\s*", "", text)
