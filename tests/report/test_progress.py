import time

import pytest

from freshcdn.report import progress
from freshcdn.report.progress import Progress


@pytest.mark.parametrize("terminal", ["0", "1"])
def test_a_wait_shows_only_if_it_lasts(terminal, monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", terminal)
    monkeypatch.setenv("TERM", "xterm")
    shown = Progress(True)
    assert list(shown.each("Quick", iter([None, 2]))) == [None, 2]
    assert not capsys.readouterr().err

    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", 0)
    said = ""
    with shown.waiting("Slow [step]"):
        while "Slow [step]" not in said:
            time.sleep(0.01)
            said += capsys.readouterr().err
