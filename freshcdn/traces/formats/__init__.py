"""Tell a file's format from its content. Each format's `layout` is None for a file in another."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain

from freshcdn.traces.formats import (
    access_log,
    delimited,
    json_lines,
    oracle_general,
    parquet,
    twitter,
    w3c,
    words,
    wrappers,
)
from freshcdn.traces.formats.layout import Layout, Text
from freshcdn.traces.remarks import Empty, NotALog, Remarks, quoted
from freshcdn.traces.settings import TraceSettings
from freshcdn.traces.text.containers import Budget, Content
from freshcdn.traces.text.json_lists import one_record_a_line
from freshcdn.traces.text.lines import sample_of, text_blocks

Reader = Callable[[Text], Layout | None]

# In the order of detection: the last has the loosest shape.
_READERS: dict[Reader, Sequence[str]] = {
    delimited.plain_layout: ["csv", "tsv"],
    w3c.layout: ["w3c"],
    json_lines.layout: ["jsonl"],
    access_log.layout: list(access_log.FORMATS),
    twitter.layout: ["twitter"],
    delimited.layout: ["csv", "tsv", "kvcache"],
    words.layout: ["text"],
}
_PLAIN_TO_SEE: tuple[Reader, ...] = (json_lines.layout, access_log.layout)
"""These can be told among other lines."""
_EXPECTED = {
    "auto": "an access log, JSON Lines, or a table with a header such as time,key,op",
    "w3c": "a line that starts with #Fields:",
    "jsonl": 'one object a line, such as {"time": 0.5, "key": "/a", "op": "read"}',
    "twitter": "seconds,key,key_size,value_size,client,operation,ttl with no header",
    "text": "lines with a time, a request and a status between spaces",
    **dict.fromkeys(
        ["csv", "tsv", "kvcache"], "a header such as time,key,op (trace.columns maps other names)"
    ),
    **{name: log.example for name, log in access_log.FORMATS.items()},
}


def layout_of(content: Content, budget: Budget, settings: TraceSettings, remarks: Remarks) -> Layout:
    if binary := parquet.layout(content, budget, settings, remarks) or oracle_general.layout(
        content, settings
    ):
        return binary
    unlisted = partial(one_record_a_line, longest=settings.max_line, remarks=remarks)
    blocks = text_blocks(content, settings.encoding, settings.max_line, rearrange=unlisted)
    first = next(blocks, None)
    if first is None or not (sample := sample_of(first)):
        raise Empty(f"{content.name} is empty" + ", or starts with thousands of empty lines" * bool(first))
    text, refusal = Text(sample, chain([first], blocks), settings, remarks), None
    number, line = sample[0]
    is_json = line.lstrip().startswith("{") or line.strip() == "["
    inners = list(wrappers.unwrapped(text, first))
    attempts: list[tuple[Text, tuple[Reader, ...]]] = [] if is_json else [(text, (delimited.plain_layout,))]
    attempts += [(inner, _PLAIN_TO_SEE) for inner in inners]
    attempts.append((text, _PLAIN_TO_SEE if is_json else tuple(_READERS)[1:]))
    attempts += [(inner, (words.layout,)) for inner in inners]
    for candidate, readers in attempts:
        for reader in readers:
            try:
                if settings.format in ("auto", *_READERS[reader]) and (layout := reader(candidate)):
                    wrappers.remark_on_services(text)
                    return layout
            except Empty:
                raise
            except NotALog as problem:
                refusal = refusal or problem
    expected = _EXPECTED[settings.format]
    if is_json:
        expected = "JSON objects, one a line or in a list"
    raise refusal or NotALog(remarks.refusal(number, f"found {quoted(line)}, but expected {expected}"))
