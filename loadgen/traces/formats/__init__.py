"""One module a trace format. Each has `events`, which is None for a file in another format."""

from collections.abc import Iterator

from freshcdn._loadgen.traces.events import Event
from freshcdn._loadgen.traces.formats import access_log, delimited, json_lines, twitter
from freshcdn._loadgen.traces.lines import Line, sampled
from freshcdn._loadgen.traces.remarks import Remarks, quoted
from freshcdn._loadgen.traces.settings import TraceSettings
from freshcdn._policies.interface.errors import InputError

# In the order of detection: the last has the loosest shape.
_FORMATS = {"jsonl": json_lines, "clf": access_log, "twitter": twitter, "csv": delimited}


def read_events(
    lines: Iterator[Line], settings: TraceSettings, remarks: Remarks
) -> tuple[str, Iterator[Event]]:
    """The name of the file's format, and its events in file order."""
    sample, lines = sampled(lines)
    if not sample:
        raise InputError(f"{settings.path} is empty, or starts with thousands of empty lines")
    stated = "csv" if settings.format == "tsv" else settings.format
    for name, module in _FORMATS.items():
        if stated in ("auto", name) and (events := module.events(sample, lines, settings, remarks)):
            return name, events
    number, text = sample[0]
    if text.lstrip().startswith(("[{", "{")) or text.strip() == "[":
        expected = "one JSON object a line (jq -c '.[]' makes that from an array)"
    elif stated == "auto":
        expected = (
            "a header such as time,key,op (trace.columns maps other names), JSON Lines, "
            "an access log or a Twitter cache trace"
        )
    else:
        expected = _FORMATS[stated].EXPECTED
    raise remarks.refusal(number, f"found {quoted(text)}, but expected {expected}")
