from itertools import count

import numpy as np
import pytest

from freshcdn import InputError
from freshcdn.sweeps.values import checked_axes, parse_vary


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.6,0.8, 1.0", [0.6, 0.8, 1.0]),
        (".5,1,2.", [0.5, 1, 2.0]),
        ("true,false", [True, False]),
        ("best,popular", ["best", "popular"]),
        ("a.py:One,pull", ["a.py:One", "pull"]),
        ("[0.5,0.5],[0.9,0.1]", [[0.5, 0.5], [0.9, 0.1]]),
        ("0.1:0.4:4", [0.1, 0.2, 0.3, 0.4]),
        ("-0.3:0.3:7", [-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3]),
        ("10:30:3", [10, 20, 30]),
        ("1e-3:1e-1:3:log", [0.001, 0.01, 0.1]),
        ("1:10:6:log:whole", [1, 2, 3, 4, 6, 10]),
        ("1:2:9:whole", [1, 2]),
    ],
)
def test_lists_and_ranges(text, values):
    assert repr(parse_vary([f"key={text}"])) == repr({"key": values})


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ([], "one or two keys"),
        (["a=1", "b=1", "c=1"], "one or two keys"),
        (["zipf"], "KEY=A,B,C"),
        (["a=1:5"], "FIRST:LAST:COUNT"),
        (["a=0:1:0.1"], "FIRST:LAST:COUNT"),
        (["a=0:1:1"], "from 2 to"),
        (["a=0:1e999:3"], "finite"),
        (["a=0:1:5:log"], "above 0"),
        (["a="], "no values"),
        (["a=1", "a=2"], "twice"),
        (["a=1", "A=2"], "twice"),
        (["a=1:200:200", "b=1:200:200"], "10,000 points"),
    ],
)
def test_bad_texts_are_named(texts, message):
    with pytest.raises(InputError, match=message):
        checked_axes(parse_vary(texts))


def test_values_from_python():
    assert repr(checked_axes({"a": np.arange(2), "b": range(2)})) == "{'a': [0, 1], 'b': [0, 1]}"
    for values, message in (("1,2", "a list"), (3, "a list"), (count(), "10,000 points")):
        with pytest.raises(InputError, match=message):
            checked_axes({"a": values})
