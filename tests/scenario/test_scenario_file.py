import contextlib
import json
import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from freshcdn.core.errors import InputError
from freshcdn.scenario.file import bundled_scenarios, load_scenario, parse_assignments, scenario_toml
from freshcdn.scenario.settings import Scenario

TEXT = '# café\n[catalog]\nzipf = 1.5\n\n[[policy]]\nname = "ttl"\ntop = 3\n'


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" ", "\xa0"),
        TEXT.replace("catalog", "Catalog").replace("zipf", "ZIPF").replace('name = "ttl"', 'Name = "TTL"'),
        TEXT.replace("[[policy]]", "[policy]"),
    ],
)
def test_scenarios_as_people_save_them(saved, content):
    assert load_scenario(saved(content)) == Scenario.model_validate(tomllib.loads(TEXT))


REFUSALS = [
    ("[catalog]\nzipf = 1,5", "line 2: 'zipf = 1,5': write decimals with a point"),
    ("seed = 1,000", "without commas"),
    ("[[policy]]\nname = ttl", "line 2: 'name = ttl': put text in quotes"),
    ("[[policy]]\nname = “ttl”", "straight quotes"),
    ("[run]\nwarm = False", "lower case"),
    ('[trace]\npath = "C:\\Users\\x.csv"', "single quotes"),
    ('# é\n[[policy]]\nname = "é"'.encode("cp1252"), "line 3: this text is not UTF-8"),
    ("[catalog]\nzipf = 11", "catalog.zipf = 11: it must be at least 0 and at most 10"),
    ("[catalog]\nzpif = 1", "unknown key 'zpif'; the nearest is 'zipf'"),
    ("[cost]\nage = 1", "unknown table 'cost'; the nearest is 'costs'"),
    ("zipf = 1", "the nearest is 'catalog.zipf'"),
    ("seed = 1\nSeed = 2", "seed is given twice"),
    ("[edges]\nshares = [true]", "edges.shares.0 = true: it must be a number"),
    ("[costs]\nage = inf", "costs.age = inf: it must be a finite number"),
    ('[[policy]]\nname = "ttl"\ntop = nan', "policy.0.top = nan"),
    ("[trace]\ntrain = 0.5", "trace.path is missing"),
    ('[trace]\npath = "a"\nencoding = "hex"', "not a text encoding"),
    ('[trace]\npath = "a"\ncolumns.key = 0', "trace.columns.key"),
    ("seed = " + "[" * 5000, "nested"),
    ("#" * 5_000_000, "larger than 4 MiB"),
    ("", "is empty"),
]


@pytest.mark.parametrize(("content", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_refusals_name_the_file_and_the_cause(saved, content, message):
    with pytest.raises(InputError, match=f"^{re.escape(saved(content))}.*{re.escape(message)}"):
        load_scenario(saved(content))


def test_bundled_names():
    assert load_scenario() == load_scenario("demo") == load_scenario("demo.toml")
    with pytest.raises(InputError, match="the nearest is 'push-pull'"):
        load_scenario("pushpull")


def test_paths_start_at_the_file_but_those_of_overrides_at_the_working_directory(saved):
    path = Path(saved('[catalog]\nrates = "r.csv"\n[[policy]]\nname = "my.py:Mine"\nK = 1'))
    scenario = load_scenario(path, {"policy.my.py:Mine.k": 2})
    assert scenario.catalog.rates == str(path.parent / "r.csv")
    assert scenario.policy[0].model_dump() == {
        "name": f"{path.parent}/my.py:Mine",
        "label": "my.py:Mine",
        "K": 2,
    }
    assert load_scenario(path, {"catalog.rates": "r.csv"}).catalog.rates == str(Path.cwd() / "r.csv")


def test_overrides_reach_tables_and_policies_and_leave_their_source_alone():
    source = {"catalog": {"zipf": 2}}
    assignments = ["Catalog.zipf=1.2", "edges.shares=[0.5, 0.5]", "policy.ttl.top=3", "policy.0.label=a=b"]
    scenario = load_scenario(source, parse_assignments(assignments))
    assert (scenario.catalog.zipf, scenario.edges.count) == (1.2, 2)
    assert (scenario.policy[0].label, scenario.policy[1].parameters) == ("a=b", {"top": 3})
    assert source == {"catalog": {"zipf": 2}}


@pytest.mark.parametrize(
    ("assignment", "message"),
    [("seed", "KEY=VALUE"), ("policy.pul.top=1", "nearest is 'pull'"), ("catalog.zipf=1,2", "a point")],
)
def test_bad_overrides(assignment, message):
    with pytest.raises(InputError, match=message):
        load_scenario({}, parse_assignments([assignment]))


@pytest.mark.parametrize("name", bundled_scenarios())
def test_toml_and_results_repeat_a_scenario(saved, name):
    scenario = load_scenario(name)
    assert load_scenario(saved(scenario_toml(scenario))) == scenario
    results = json.dumps({"format": 1, "scenario": scenario.model_dump(mode="json")})
    assert load_scenario(saved(results, "results.json")) == scenario


values = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)
dotted_keys = st.sampled_from(
    [
        *Scenario.model_fields,
        *(
            "catalog.zipf",
            "catalog.rates",
            "edges.shares",
            "run.duration",
            "popularity.transitions",
            "seed.x",
        ),
        *("trace.path", "trace.columns.key", "trace.encoding", "trace.reads", "fault.0.at"),
        *("policy.0.name", "policy.0.label", "policy.ttl.anything"),
    ]
)


@settings(max_examples=500)
@given(st.dictionaries(dotted_keys, values, max_size=2))
def test_any_overrides_are_refused_or_survive_a_round_trip(saved, overrides):
    try:
        scenario = load_scenario({}, overrides)
    except InputError:
        return
    assert load_scenario(saved(scenario_toml(scenario))) == scenario


@settings(max_examples=300)
@given(st.integers(0, len(TEXT)), st.integers(0, 9), st.binary(max_size=4))
def test_a_damaged_file_is_read_or_refused(saved, position, removed, added):
    content = TEXT.encode()
    with contextlib.suppress(InputError):
        assert load_scenario(saved(content[:position] + added + content[position + removed :])).policy
