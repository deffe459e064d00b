import pytest

from freshcdn.traces.settings import TraceSettings
from freshcdn.traces.trace import read_trace


def events_of(trace):
    return [
        (time, trace.keys[number], is_write)
        for chunk in trace.events()
        for time, number, is_write in zip(*(column.tolist() for column in chunk), strict=True)
    ]


@pytest.fixture(scope="module")
def read(saved):
    return lambda content, **settings: read_trace(TraceSettings(path=saved(content), **settings))
