"""One trace, in every format and as people save it; and the files that must be refused."""

import gzip
import json
import re

import pytest
import zstandard

from freshcdn.core.errors import InputError
from freshcdn.traces.text import containers, lines
from tests.traces.conftest import events_of

EVENTS = [(0.0, "/é", False), (1.0, "/b,c", True), (1.0, "/é", False), (62.0, "/b,c", False)]
CSV = 'time,key,op,size\n0,/é,read,2048\n1,"/b,c",write,7\n1,/é,read,2048\n62,"/b,c",read,7\n'


def written(pattern, header="", read="read", write="write", time=str):
    rows = (
        pattern.format(
            time=time(int(at)), key=key, op=write if is_write else read, size=2048 if "é" in key else 7
        )
        for at, key, is_write in EVENTS
    )
    return header + "".join(f"{row}\n" for row in rows)


def clock(seconds):
    return f"09:{seconds // 60:02}:{seconds % 60:02}"


def with_times(time, header="time,key,op,size\n"):
    return written('"{time}","{key}",{op},{size}', header, time=time)


LOG = written(
    '::1 - - [04/Mar/2025:{time} -0400] "{op} {key} HTTP/1.1" 200 {size}', read="GET", write="PUT", time=clock
)
JSONL = written('{{"time": {time}, "key": "{key}", "op": "{op}", "size": {size}}}')
FORMATS = {
    "csv": CSV,
    "tsv": written("{time}\t{key}\t{op}\t{size}", "time\tkey\top\tsize\n"),
    "jsonl": JSONL,
    "common": LOG,
    "combined": LOG.replace("\n", ' "-" "Mozilla/5.0 (X11; \\"x\\" 200 1)"\n'),
    "twitter": written("{time},{key},4,{size},1,{op},0", read="get", write="set"),
}
SAVINGS = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "empty lines": lambda text: "\n" + text.replace("\n", "\n \n"),
    "no last line end": str.rstrip,
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "zstd frames": lambda text: b"".join(zstandard.compress(line.encode()) for line in text.splitlines(True)),
}
SPELLINGS = {
    "title": "Requests by time, key\nExported,today\n\n" + CSV,
    "semicolons": "sep=;\n" + written("{time},0;{key};{op};{size}", "TIME ; Key;Op;Size (bytes)\n") + ";;;\n",
    "thousands": written("1.00{time};{key};{op};{size}", "time;key;op;size\n", time=lambda t: f"0.{t:03},5"),
    "padding": written(' {time} , "{key}" , {op} , {size} ,', "time, key, op, size,\n", "READ", "Write"),
    "aliases": written('{op},9,{size},"{key}",{time}', "method,id,bytes,url,timestamp\n", "GET", "PUT"),
    "op by its values": CSV.replace(",op,", ",Zugriff,"),
    "no header": CSV.partition("\n")[2],
    "spaces": written("{time}   {key} {op} {size}", "# time key op size\n"),
    "joined files": CSV.replace("\n62", "\n\ufefftime,key,op,size\n62"),
    "late line": CSV.replace("0,/é,read,2048\n", "") + "0,/é,read,2048\n",
    "line break in a cell": CSV.replace("size\n", "size,note\n").replace("write,7", 'write,7,"a\n""b""\nc"'),
    "epoch": with_times(lambda t: f"{1741078800 + t}.123456789"),
    "epoch ms": with_times(lambda t: (1741078800 + t) * 1000),
    "epoch ns": with_times(lambda t: (1741078800 + t) * 10**9 + 1),
    "unit in the header": with_times(lambda t: t * 1000, "Time (ms),key,op,size\n"),
    "unit below the header": with_times(lambda t: t * 1000, "time,key,op,size\nms,,,bytes\n"),
    "exponent": with_times(lambda t: f"{t:e}"),
    "iso": with_times(lambda t: f"2025-03-04T{clock(t)}.5Z"),
    "iso across zones": with_times(
        lambda t: f"2025-03-04T{clock(t)}Z" if t else "2025-03-04 05:30:00-03:30",
    ),
    "one doubtful day": with_times(lambda t: f"03/04/2025 {clock(t)} AM"),
    "http date": with_times(lambda t: f"Tue, 04 Mar 2025 {clock(t)} GMT"),
    "date apart": written('4.3.2025,{time},"{key}",{op},{size}', "date,time,key,op,size\n", time=clock),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("format_name", FORMATS)
def test_every_format_however_saved(read, format_name, saving):
    trace = read(SAVINGS[saving](FORMATS[format_name]))
    assert events_of(trace) == EVENTS
    assert (list(trace.keys), trace.sizes.tolist()) == (["/é", "/b,c"], [2048, 7])


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_tables_as_people_write_them(read, spelling):
    trace = read(SPELLINGS[spelling])
    assert (events_of(trace), trace.sizes.tolist()) == (EVENTS, [2048, 7])


@pytest.mark.parametrize("format_name", ["csv", "jsonl", "twitter"])
def test_a_code_page_changes_no_count_and_can_be_named(read, format_name):
    content = FORMATS[format_name].encode("cp1252")
    guessed = read(content)
    assert events_of(guessed) == [(time, key.replace("é", "\\xe9"), write) for time, key, write in EVENTS]
    assert "trace.encoding" in guessed.notes[0]
    assert events_of(read(content, encoding="cp1252")) == EVENTS


@pytest.mark.parametrize("block", [1, 2, 3, 7])
def test_blocks_may_end_inside_a_letter_or_a_line_end(read, monkeypatch, block):
    monkeypatch.setattr(lines, "_BLOCK", 64)
    monkeypatch.setattr(containers, "_BLOCK", block)
    monkeypatch.setattr(containers, "_HEAD", 1)
    trace = read(("time,key\n" + "1,é\n2,ü\n" * 100).replace("\n", "\r\n"))
    assert (list(trace.keys), trace.requests, trace.skipped) == (["é", "ü"], 200, 0)


def test_columns_are_mapped_by_name_position_or_path(read):
    renamed = CSV.replace("time,key,op", "wann,was,wie").replace("read", "lesen").replace("write", "1")
    words = {"reads": "lesen", "writes": [1]}
    assert events_of(read(renamed, columns={"time": "Wann", "key": "was", "op": "wie"}, **words)) == EVENTS
    assert events_of(read(renamed, columns={"time": 1, "key": 2, "op": 3}, **words)) == EVENTS
    nested = "".join(json.dumps({"ts": t, "req": {"uri": k, "w": w}}) + "\n" for t, k, w in EVENTS)
    mapping = {"key": "req.uri", "op": "req.w"}
    assert events_of(read(nested, columns=mapping, reads="false", writes="true")) == EVENTS


def test_keys_are_opaque(read):
    keys = ["1", "01", "1.0", "1.10", "a", "A", "NaN", "#x"]
    assert list(read("key,time\n" + "".join(f"{key},{n}\n" for n, key in enumerate(keys))).keys) == keys
    assert list(read('{"time":0,"key":1.10}\n{"time":1,"key":1.1}').keys) == ["1.10", "1.1"]


def test_times_keep_every_digit(read):
    trace = read("time,key\n1741078800.000000001,a\n1741078860.000000000,a\n1741078860.000000001,a")
    assert [time for time, _, _ in events_of(trace)] == [0, 59.999999999, 60]


@pytest.mark.parametrize(
    ("times", "settings", "span"),
    [
        (["01/02/2025 00:00", "02/02/2025 00:00"], {"date_order": "dmy"}, 86400),
        (["01/02/2025 00:00", "02/02/2025 00:00"], {"date_order": "mdy"}, 31 * 86400),
        (["2025-03-04 23:59:59", "2025-03-05"], {}, 1),
        (["20250304235959", "20250305000001"], {"time_format": "%Y%m%d%H%M%S"}, 2),
        (["0", "1.500"], {"decimal": ","}, 1500),
        (["0", "1500"], {"time_unit": "us"}, 0.0015),
        (["1,500", "2,750"], {}, 1.25),
        (["-1.5", "2"], {}, 3.5),
    ],
)
def test_spans(read, times, settings, span):
    assert events_of(read("time;key\n" + "".join(f"{time};a\n" for time in times), **settings))[-1][0] == span


def test_skipped_lines_are_counted_by_reason(read):
    trace = read(CSV + '\n# done\n63,"stray,read,1\n64,/z,read,1\n65,/z,POST,1\n66,"/z",read,big\n')
    assert (trace.requests, trace.skipped) == (5, 4)
    assert trace.notes[:5] == (
        "Skipped 1 line: empty (line 6).",
        "Skipped 1 line: a comment (line 7).",
        "Skipped 1 line: a quote is not closed (line 8).",
        "Skipped 1 line: POST is not in trace.reads or trace.writes (line 10).",
        "On 1 line the size is not a number of bytes, and was taken as unknown (line 11).",
    )


def test_a_log_keeps_odd_requests_and_drops_refused_writes(read):
    requests = [
        '"GET /a b" 200 -',
        '"GET /c HTTP/1.0" 206 9',
        '"PUT /c HTTP/1.1" 403 1',
        '"\\x16\\x03" 400 0',
    ]
    trace = read("".join(f"h - - [01/Aug/1995:00:00:0{n} -0400] {text}\n" for n, text in enumerate(requests)))
    assert (list(trace.keys), trace.sizes.tolist()) == (["/a b", "/c"], [-1, -1])
    assert (trace.has_writes, trace.skipped) == (False, 2)


def test_a_stray_time_and_a_cut_size_are_pointed_out(read):
    trace = read("time,key,size\n0,a,1\n1741078800,a,5000\n1741078801,a,1\n", max_size=100)
    assert trace.sizes.tolist() == [100]
    assert "Look for a wrong time" in trace.notes[1]
    assert "trace.max_size" in trace.notes[-1]


REFUSALS = [
    ("", {}, "is empty"),
    ("time,key,op\n", {}, "no events"),
    ("time,key,op\n1,a,write\n", {}, "no reads"),
    ("when,key\n1,a\n", {}, "line 1: no column is named 'time'"),
    ("time,key,Key\n1,a,b\n", {}, "two columns are named"),
    (CSV, {"columns": {"op": "opp"}}, "the nearest is 'op'"),
    (CSV, {"format": "clf"}, "line 1: found"),
    (JSONL, {"columns": {"key": "ke"}}, "the nearest is 'key'"),
    ('[\n{\n"time": 1\n}]', {}, "no field is named 'key'"),
    ("[\n{\ntime: 1\n}]", {}, "record 1: not a JSON object"),
    ("{time: 1}", {}, "JSON objects, one a line or in a list"),
    (CSV + "nan,a,read,1\n", {}, "line 6: 'nan' is not a finite"),
    (JSONL + '{"time": Infinity, "key": "a"}', {}, "line 5: 'Infinity' is not a finite"),
    (CSV + "1e300,a,read,1\n", {"max_unreadable": 0}, "line 6: the time is out of range"),
    (CSV + "#REF!,a,read,1\n1,a,eat,1\n", {}, "trace.max_unreadable"),
    ("time,key,op\n0,5,a,read\n", {}, "line 2: too many cells"),
    ("time;key\n950;a\n1.234;a\n", {}, "line 3: '1.234' may be 1.234 or 1234; set trace.decimal"),
    ("time;key\n0.5;a\n1,5;a\n", {}, "line 3: '1,5' does not fit"),
    ("time,key\n01/02/2025 10:00,a\n02/02/2025 10:00,a\n", {}, "trace.date_order"),
    ("time,key\n2025-01-01T10:00Z,a\n2025-01-01T11:00,a\n", {}, "line 3: the time"),
    ("time,key\n23:59:59,a\n00:00:01,a\n", {}, "midnight"),
    ("time,key\n1.74108E+12,a\n", {}, "rounded"),
    ("time,key\n45720.375011574,a\n45720.375081019,a\n", {}, "day numbers"),
    (gzip.compress(CSV.encode())[:-9], {}, "cut short"),
    (zstandard.compress(CSV.encode())[:-3], {}, "cut short"),
    (b"PK\x03\x04", {}, "Excel"),
    (bytes(600), {}, "not a text file"),
    (CSV, {"encoding": "ascii"}, "not in its encoding"),
    (CSV, {"max_keys": 1}, "line 3: more keys than trace.max_keys"),
    (CSV, {"max_events": 3}, "line 5: more events than trace.max_events"),
    (CSV, {"max_bytes": 20}, "trace.max_bytes"),
    (CSV, {"max_line": 15}, "trace.max_line"),
    (gzip.compress(b"x" * 2**22), {}, "line 1: longer than trace.max_line"),
    (zstandard.compress(b"time,key\n" + b"\n" * 2**24), {"max_bytes": 1000}, "trace.max_bytes"),
    ("time,key,op\n0,a,write\n9,a,read\n", {"train": 0.5}, "leaves no reads to fit on"),
]


@pytest.mark.parametrize(("content", "settings", "message"), REFUSALS, ids=[case[2] for case in REFUSALS])
def test_refusals_name_the_cause(read, content, settings, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content, **settings)
