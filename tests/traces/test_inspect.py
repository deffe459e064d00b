import json

import numpy as np
import pytest
from typer.testing import CliRunner

from freshcdn.cli import app
from tests.conftest import ROOT


def inspect(*arguments):
    result = CliRunner().invoke(app, ["inspect", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def poisson_trace(repeats=1, digits=6):
    """Longer than a chunk, so that gaps across chunks count too."""
    random, count = np.random.default_rng(1), 80_000 // repeats
    weights = np.arange(1, 501) ** -0.8
    times = np.sort(random.uniform(0, 20_000, count))
    keys = random.choice(500, count, p=weights / weights.sum())
    ops = np.where(random.random(count) < 0.2, "write", "read")
    rows = (
        f"{time:.{digits}f},{key},{op}\n" * repeats for time, key, op in zip(times, keys, ops, strict=True)
    )
    return "time,key,op\n" + "".join(rows)


@pytest.mark.parametrize("digits", [6, 0])
def test_poisson_traffic_is_recognised_even_in_whole_seconds(saved, digits):
    figures = json.loads(inspect(saved(poisson_trace(digits=digits)), "--json"))
    # Each tolerance is at least four standard errors: 0.003 for the exponent, 0.14 and 0.0024 below.
    assert figures["popularity"]["zipf"] == pytest.approx(0.8, abs=0.02)
    assert figures["poisson"]["dispersion"] == pytest.approx(1, abs=0.6)
    for name in ("quick_requests", "quick_writes", "changed_between_requests"):
        share = figures["poisson"][name]
        assert share["share"] == pytest.approx(share["poisson"], abs=0.01)


def test_bursts_are_named(saved):
    assert "requests for a key come in bursts" in inspect(saved(poisson_trace(repeats=4)))


def test_settings_apply_and_keys_cannot_steer_the_terminal(saved):
    output = inspect(
        saved("at,what\n1,\x1b[2J[b]x\n"), "--set", "columns.time=at", "--set", "trace.columns.key=2"
    )
    assert "\\x1b[2J[b]x" in output


@pytest.mark.parametrize(
    ("name", "format_name"),
    [("shop.csv", "csv"), ("shop.jsonl", "jsonl"), ("access.log", "clf"), ("twitter-format.csv", "twitter")],
)
def test_the_examples_are_detected(name, format_name):
    assert json.loads(inspect(ROOT / "examples" / "traces" / name, "--json"))["trace_format"] == format_name
