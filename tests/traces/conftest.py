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
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")

    def save(content, name="input"):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(folder / name)

    return save


@pytest.fixture(scope="module")
def read(saved):
    return lambda content, **settings: read_trace(TraceSettings(path=saved(content), **settings))
