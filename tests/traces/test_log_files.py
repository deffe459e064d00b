"""Several files, archives and pipes, and the limits in each."""

import bz2
import gzip
import io
import json
import lzma
import subprocess
import tarfile
import zipfile

import polars as pl
import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

import freshcdn
from freshcdn.core.errors import InputError
from freshcdn.traces.settings import TraceSettings
from freshcdn.traces.text import lines
from freshcdn.traces.trace import read_trace
from tests.commands import FRESHCDN
from tests.traces.conftest import events_of
from tests.traces.test_log_formats import SAMPLES, as_lines, assert_read_rightly, records


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        info = tarfile.TarInfo("./logs/access.log")
        info.size = len(content)
        archive.addfile(info, io.BytesIO(content))
    return buffer.getvalue()


def parquet(frame):
    frame.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


CONTAINERS = {
    "bzip2": lambda data: bz2.compress(data[:9]) + bz2.compress(data[9:]),
    "xz": lambda data: lzma.compress(data, preset=0),
    "zstd": zstandard.compress,
    "zip": lambda data: zipped({"a/": b"", "__MACOSX/._a": b"\0\5", "a/access.log": data}),
    "zip with bzip2": lambda data: zipped({"a": data}, zipfile.ZIP_BZIP2),
    "gzip in zip": lambda data: zipped({"a.gz": gzip.compress(data)}),
    "tar": tarred,
    "parquet": lambda data: parquet(pl.read_csv(data)),
}
TABLE = ("time,key\n" + "".join(f"{n},/{'a' * 50}{n % 3}\n" for n in range(2000))).encode()


@pytest.mark.parametrize("name", CONTAINERS)
def test_each_container_is_read_within_the_limits(read, name):
    content = CONTAINERS[name](TABLE)
    assert events_of(read(content)) == events_of(read(TABLE))
    assert len(content) < 50_000
    for limit, value in {"max_bytes": 50_000, "max_line": 40, "max_keys": 2, "max_events": 1999}.items():
        with pytest.raises(InputError, match=f"trace.{limit}"):
            read(content, **{limit: value})
    with pytest.raises(InputError, match=r"cut short|cannot be read"):
        read(content[: len(content) // 2])


@settings(max_examples=120)
@given(st.sampled_from(list(CONTAINERS)), st.integers(0, 10**4), st.binary(min_size=1, max_size=3))
def test_a_damaged_container_is_read_or_refused(read, name, position, added):
    content = CONTAINERS[name](TABLE[:600])
    position %= len(content)
    try:
        trace = read(content[:position] + added + content[position + len(added) :])
    except InputError:
        return
    assert trace.requests > 0


def test_parquet_keeps_types_and_nesting(read):
    frame = pl.read_ndjson(as_lines(records("google")).encode())
    times = pl.col("timestamp").str.to_datetime(time_zone="UTC").dt.convert_time_zone("Asia/Tokyo")
    assert_read_rightly(read(parquet(frame.with_columns(times))))


def test_a_workbook_is_named(read):
    with pytest.raises(InputError, match="Excel workbook; save"):
        read(zipped({"[Content_Types].xml": b"<x/>"}))


@pytest.mark.parametrize("name", ["iis.log", "docker.jsonl", "caddy-compose.log", "haproxy.log"])
def test_where_a_block_ends_changes_nothing(read, monkeypatch, name):
    content = (SAMPLES / name).read_bytes() + b"\n\n"
    whole = read(content)
    monkeypatch.setattr(lines, "_MOST_LINES", 7)
    assert (events_of(read(content)), read(content).skipped) == (events_of(whole), whole.skipped)


@pytest.fixture
def rotated(tmp_path):
    """Four files whose lines all have one time, so that only the order of the files orders them."""
    line = '::1 - - [14/Mar/2026:23:59:5{} +0000] "GET /{} HTTP/1.1" 200 1\n'.format
    (tmp_path / "access.log.10.gz").write_bytes(gzip.compress(line(0, "a").encode()))
    (tmp_path / "access.log.2").write_text(line(0, "b"))
    (tmp_path / "access.log.1").write_text("")
    (tmp_path / "access.log").write_text(line(0, "c") + line(1, "d"))
    (tmp_path / "error.log").write_text(
        '2026/03/14 23:59:50 [error] 7#7: request: "GET /x HTTP/1.1", host: a\n'
    )
    return tmp_path


def test_a_folder_a_glob_and_a_list_give_the_oldest_first(rotated):
    names = [str(rotated / name) for name in ("access.log.10.gz", "access.log.2", "access.log", "access.log")]
    for path in (names, str(rotated / "access*"), str(rotated)):
        trace = read_trace(TraceSettings(path=path))
        assert [key for _, key, _ in events_of(trace)] == ["/a", "/b", "/c", "/d"]
    assert trace.notes[0].startswith("Warning: left out 1 file")
    assert "error.log" in trace.notes[0]


@pytest.mark.parametrize(
    ("pattern", "limits", "message"),
    [
        ("access*", {"max_keys": 3}, "access.log, line 2: more keys"),
        ("access*", {"max_events": 2}, "access.log, line 1: more events"),
        ("access*", {"max_bytes": 200}, "access.log takes what is read past trace.max_bytes"),
        ("*.txt", {}, "no file matches"),
        ("*.log", {}, "error.log, line 1"),
    ],
)
def test_limits_and_refusals_hold_over_all_the_files(rotated, pattern, limits, message):
    with pytest.raises(InputError, match=message):
        read_trace(TraceSettings(path=str(rotated / pattern), **limits))


def test_standard_input_may_be_packed():
    content = zipped({"a": (SAMPLES / "alb.log").read_bytes()})
    done = subprocess.run(
        [*FRESHCDN, "inspect", "-", "--json"], input=content, capture_output=True, check=True
    )
    assert json.loads(done.stdout)["requests"] == 9


@pytest.mark.parametrize(
    "path", [*SAMPLES.iterdir(), SAMPLES, SAMPLES / "nginx-*"], ids=lambda path: path.name
)
def test_a_log_stands_for_the_scenario_that_replays_it(path):
    assert freshcdn.load_scenario(path, {"trace.train": 0.5}).trace.path == str(path)


def test_simulate_replays_a_log():
    assert freshcdn.simulate(SAMPLES / "squid.log")["no-cache"]["simulated"]["requests"] == 9
