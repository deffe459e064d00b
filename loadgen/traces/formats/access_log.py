"""The Common and Combined Log Formats, as Apache, nginx and varnishncsa write them."""

import re
from collections.abc import Iterator

from freshcdn._loadgen.traces.events import Cells, Event, Operations
from freshcdn._loadgen.traces.lines import Line
from freshcdn._loadgen.traces.remarks import Ambiguous, Remarks, Unreadable
from freshcdn._loadgen.traces.settings import TraceSettings
from freshcdn._loadgen.traces.table import TITLE_LINES

EXPECTED = 'host - - [01/Aug/1995:00:00:01 -0400] "GET /path HTTP/1.0" 200 1839'

_STAMP = re.compile(r'\[(\d[^\[\]]{8,40})\]\s+"')
_REQUEST = re.compile(r'(.*?)"\s+(\d{3}|-)\s+(\d+|-)(?:\s|$)')


def events(
    sample: list[Line], lines: Iterator[Line], settings: TraceSettings, remarks: Remarks
) -> Iterator[Event] | None:
    start = next((number for number, text in sample[:TITLE_LINES] if _fields(text)), None)
    return None if start is None else _read(lines, settings, remarks)


def _fields(text: str) -> tuple[str, str, str, str] | None:
    stamp = _STAMP.search(text)
    request = _REQUEST.match(text, stamp.end()) if stamp else None
    return (stamp[1], request[1], request[2], request[3]) if stamp and request else None


def _read(lines: Iterator[Line], settings: TraceSettings, remarks: Remarks) -> Iterator[Event]:
    reader, operations = Cells(settings, remarks), Operations(settings)
    for number, text in lines:
        fields = _fields(text)
        if fields is None:
            if text.strip()[:1] in ("", "#"):
                remarks.skip(number, "a comment" if text.strip() else "empty")
            else:
                remarks.reject(number, "not in the log format", text)
            continue
        stamp, request, status, size = fields
        method, _, target = request.partition(" ")
        path, _, protocol = target.rpartition(" ")
        if not operations.known(method) or not target:
            # Any public server logs scanners and TLS handshakes; the line itself is sound.
            remarks.skip(number, "no known HTTP request")
            continue
        key = path if protocol.upper().startswith("HTTP/") else target
        try:
            # Only a 200 carries the whole object.
            event = reader.event(number, stamp, key, method, size if status == "200" and size != "-" else "")
        except Unreadable as problem:
            remarks.reject(number, str(problem), text)
        except Ambiguous as problem:
            raise remarks.refusal(number, problem) from None
        else:
            if event is None:
                continue
            if not event[3]:
                yield event
            elif status[0] in "23":
                yield number, event[1], event[2], True, -1
            else:
                remarks.skip(number, "a write that the server refused")
