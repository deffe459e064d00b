import csv
import io
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import freshcdn
from freshcdn.core.errors import InputError
from freshcdn.report.csv_cells import text_cell
from freshcdn.traces.rates import read_rates

HEADER = "key,request_rate,update_rate,size\n"


@pytest.mark.parametrize(
    "content",
    [
        HEADER + "a,1.250,0,2048\nb,3,0.5,\n",
        "Rates\r\n\r\nSize;Key;Request Rate;Update rate\r\n2.048;a;1,250;0\r\n;b;3;0,5\r\n;;;\r\n".encode(
            "utf-16"
        ),
        HEADER + "a,125e-2,0,2048\nb,3,.5\nTotal,4.25,0.5,2048\n",
    ],
)
def test_rates_as_people_save_them(saved, content):
    rates = read_rates(saved(content))
    assert (list(rates.keys), rates.sizes.tolist()) == (["a", "b"], [2048, -1])
    assert (rates.request_rate.tolist(), rates.update_rate.tolist()) == ([1.25, 3], [0, 0.5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER, "no objects"),
        ("key,request_rate\na,1\n", "no column is named update_rate"),
        (HEADER + "a,1,nan,1\n", "line 2: update_rate: 'nan' is not a finite"),
        (HEADER + "a,-1,0,1\n", "line 2: request_rate is '-1', but must be at least 0"),
        (HEADER + "a,,0,1\n", "line 2: request_rate is ''"),
        (HEADER + "a,1,0,1e12\n", "line 2: size"),
        (HEADER + "a,1,5,0,1\n", "line 2: too many cells"),
        (HEADER + "a,1,0,1\na,1,0,1\n", "line 3: the key 'a' is on line 2 too"),
        (HEADER + 'a,1,0,1\n"b,1,0,1\n', "line 3: a quote is not closed"),
        (HEADER + 'a,"1,234",0,1\n', "may be 1234 or 1.234"),
    ],
)
def test_refusals_name_the_line(saved, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_rates(saved(content))


@given(st.text("='+-@ a,\"#", min_size=1).filter(lambda key: key == key.strip()), st.floats(0, 1e12))
def test_a_guarded_key_is_no_formula_and_reads_back(saved, key, rate):
    assert not text_cell(key).startswith(tuple("=+-@"))
    text = io.StringIO()
    csv.writer(text).writerow([text_cell(key), rate, rate, 1])
    rates = read_rates(saved(HEADER + text.getvalue()))
    assert (list(rates.keys), rates.request_rate.tolist()) == ([key], [rate])


def test_an_exported_plan_gives_the_same_theory(tmp_path):
    scenario = {"catalog": {"objects": 30}, "edges": {"shares": [0.7, 0.3]}, "policy": ["pull", "push"]}
    first = freshcdn.plan(scenario, out=tmp_path)
    again = freshcdn.plan({**scenario, "catalog": {"rates": tmp_path / "plan.csv"}})
    assert [row["theory"] for row in again.policies] == [row["theory"] for row in first.policies]
