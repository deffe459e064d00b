"""Sorting, fitting, and the spool's life."""

import contextlib
import gc
import pickle
import subprocess
import sys
import tempfile
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from freshcdn.core.errors import InputError, RunError
from freshcdn.traces import spool
from tests.traces.conftest import events_of
from tests.traces.test_trace_files import CSV, EVENTS, FORMATS, SPELLINGS


def table(events):
    rows = ((time, key.replace('"', '""'), "write" if write else "read") for time, key, write in events)
    return "time,key,op\n" + "".join(f'{time},"{key}",{op}\n' for time, key, op in rows)


@given(st.lists(st.lists(st.integers(0, 9), min_size=1, max_size=12), min_size=1, max_size=12))
def test_the_merge_equals_a_stable_sort(batches):
    unsorted, expected = spool.Spool(), []
    for batch in batches:
        records = [(time, len(expected) + index, False) for index, time in enumerate(batch)]
        unsorted.append(np.array(records, spool.RECORD))
        expected += records
    # Small enough that every run is read in pieces, and merged in several passes.
    with patch.multiple(spool, CHUNK=2, _FAN_IN=3):
        merged = unsorted.sorted()
    assert merged.read(0, merged.length).tolist() == sorted(expected)


keys = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=4)


@given(st.lists(st.tuples(st.integers(0, 50), keys, st.booleans()), max_size=30))
def test_any_events_come_back_sorted_with_their_counts(read, events):
    events = [(50, "last", False), *events, (0, "first", False)]
    trace = read(table(events))
    assert events_of(trace) == sorted(events, key=lambda event: event[0])
    assert 50 < trace.duration < 50 + 1e-9
    assert (np.diff(trace.request_rate) <= 0).all()
    for rates, is_write in ((trace.request_rate, False), (trace.update_rate, True)):
        counts = [sum(event[1:] == (key, is_write) for event in events) for key in trace.keys]
        assert rates * 50 == pytest.approx(counts)


damage = st.sampled_from([*'",;\n\t:.-/\\{}[]e9 ²٣', "1e999", "9" * 5000, "\\ud800", "\0"]).map(str.encode)


@settings(max_examples=600)
@given(
    st.sampled_from([*FORMATS.values(), *SPELLINGS.values()]),
    st.lists(st.tuples(st.integers(0, 400), st.integers(0, 6), damage | st.binary(max_size=3)), max_size=4),
)
def test_a_damaged_trace_is_read_or_refused(read, text, edits):
    content = text.encode()
    for position, removed, added in edits:
        position %= len(content)
        content = content[:position] + added + content[position + removed :]
    with contextlib.suppress(InputError):
        trace = read(content)
        times = [time for time, _, _ in events_of(trace)]
        assert times == sorted(times)
        assert 0 == times[0] <= times[-1] < trace.duration
        assert len(times) == trace.requests + trace.writes
        assert np.isfinite(trace.request_rate).all()
        assert "".join([*trace.keys, *trace.notes]).encode()


def test_training_fits_the_first_part_and_scores_the_rest(read):
    training = [(100, "a", False), (101, "a", False), (102, "b", False), (103, "a", True)]
    trace = read(table([*training, (110, "b", False), (115, "new", False), (120, "b", True)]), train=0.5)
    assert events_of(trace) == [(0, "b", False), (5, "new", False), (10, "b", True)]
    assert (list(trace.keys), trace.requests, trace.writes) == (["a", "b", "new"], 2, 1)
    assert trace.request_rate == pytest.approx([0.2, 0.1, 0.05])
    assert trace.update_rate == pytest.approx([0.1, 0.05, 0.05])
    assert "out-of-sample" in trace.notes[-1]


def test_the_scored_part_does_not_leak_into_rates_or_ranks(read):
    training = [(time, f"old{time % 40}", time % 7 == 0) for time in range(50)]
    few = read(table([*training, (100, "new0", False)]), train=0.5)
    many = read(table(training + [(100, f"new{n % 99}", n % 3 == 0) for n in range(500)]), train=0.5)
    assert few.keys[:40] == many.keys[:40]
    for name in ("request_rate", "update_rate"):
        assert getattr(few, name).tolist() == getattr(many, name)[:41].tolist()
    assert many.keys[40:] != [f"new{n}" for n in range(99)]


def test_a_trace_with_one_time_is_spread_over_a_second(read):
    trace = read("time,key\n7,a\n7,b\n7,a\n")
    assert events_of(trace) == [(0, "a", False), (0.5, "b", False), (1, "a", False)]
    assert read("time,key\n7,a\n").duration == 1


def test_another_process_replays_a_pickle_and_no_file_is_left(read, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    trace = read(CSV)
    pickled = pickle.dumps(trace)
    code = "import pickle, sys; print(next(pickle.load(sys.stdin.buffer).events())[0].tolist())"
    child = subprocess.run([sys.executable, "-c", code], input=pickled, capture_output=True, check=True)
    assert child.stdout.decode().strip() == str([time for time, _, _ in EVENTS])
    del trace
    gc.collect()
    assert not list(tmp_path.iterdir())
    with pytest.raises(RunError, match="gone"):
        pickle.loads(pickled)
