import pytest

import freshcdn

HEAD = "import freshcdn\n\nclass Mine(freshcdn.Policy):\n"
LEARNS = """    def learner(self, costs): return Learns()
class Learns(freshcdn.Learner):
    def on_fetch(self, key, now, fetch):
"""


def simulate(tmp_path, source, **parameters):
    (tmp_path / "mine.py").write_text(source)
    policy = {"name": f"{tmp_path}/mine.py:Mine", **parameters}
    return freshcdn.simulate(
        {"catalog": {"objects": 10}, "run": {"warm": False}, "policy": [policy, "no-cache"]}
    )


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("import freshcdn\nclass Mine(:\n", "mine.py line 2: SyntaxError"),
        ("import no_such_module\n", "mine.py line 1: ModuleNotFoundError"),
        (HEAD + "    def plan(self, model):\n        return 1 / 0\n", "mine.py line 5: ZeroDivisionError"),
        (HEAD + LEARNS + "        return {}[key]\n", "mine.py line 7: KeyError"),
        (HEAD + LEARNS + "        return None\n", "must return a hold time"),
        (HEAD + "    def plan(self, model): return 5\n", "must return a freshcdn.Plan"),
        (HEAD + "    def plan(self, model): return freshcdn.Plan(hold_time=[1, 2])\n", "hold_time has shape"),
        (HEAD + "    def plan(self, model): return freshcdn.Plan(push_at=1.5)\n", "whole numbers"),
        (HEAD + "    def plan(self, model): model.request_rate[0] = 0\n", "line 4: ValueError"),
        ("class Mine: pass\n", "not a subclass"),
        ("class Mina: pass\n", "the nearest is 'Mina'"),
    ],
)
def test_an_error_names_the_plugin_and_its_line(tmp_path, source, words):
    with pytest.raises(freshcdn.InputError) as raised:
        simulate(tmp_path, source)
    assert "mine.py" in str(raised.value)
    assert words in str(raised.value)


def test_parameters_reach_the_plugin_and_its_prints_stay_off_stdout(tmp_path, capsys):
    source = HEAD + "    seconds: float = 9\n    def plan(self, model):\n        print('hello')\n"
    mine, uncached = simulate(
        tmp_path, source + "        return freshcdn.Plan(self.seconds)\n", seconds=0
    ).policies
    assert mine["simulated"] == uncached["simulated"]
    assert (mine["parameters"], mine["theory"]) == ({"seconds": 0}, None)
    assert capsys.readouterr() == ("", "hello\n")


def test_an_entry_point_installs_a_policy(tmp_path, monkeypatch):
    (tmp_path / "installed_policy.py").write_text(
        HEAD + "    def plan(self, model):\n        raise KeyError(3)\n"
    )
    metadata = tmp_path / "installed_policy-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: installed-policy\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[freshcdn.policies]\nmine = installed_policy:Mine\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(freshcdn.InputError, match=r"plug-in mine, installed_policy\.py line 5: KeyError"):
        freshcdn.plan({"policy": ["mine"]})
