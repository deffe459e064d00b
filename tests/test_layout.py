import ast
import inspect
import re
import subprocess
import sys

import pytest

import freshcdn
from freshcdn._policies.interface.registry import builtin_policies
from tests.conftest import ROOT


def imports(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)


def test_the_core_has_no_clock_and_no_io():
    forbidden = {"time", "datetime", "asyncio", "socket", "os", "pathlib", "aiohttp", "redis"}
    assert not forbidden & {name.partition(".")[0] for _, name in imports("policies")}


def test_only_the_locustfile_imports_locust():
    packages = ["freshcdn", "origin", "proxy", "loadgen"]
    users = {
        path.name for package in packages for path, name in imports(package) if name.startswith("locust.")
    }
    assert users <= {"locustfile.py", "locust.py", "panel.py"}


@pytest.mark.parametrize("package", ["origin", "proxy", "freshcdn/simulator"])
def test_those_who_carry_out_plans_name_no_policy(package):
    assert not [
        name for _, name in imports(package) if re.search(r"_policies\.(builtin|interface\.registry)", name)
    ]
    assert "pull" in builtin_policies()


def test_every_public_name_loads_and_is_documented():
    for name in freshcdn.__all__:
        assert inspect.getdoc(getattr(freshcdn, name)), name
        assert f"`{name}" in (ROOT / "docs" / "reference" / "python.md").read_text(), name


def test_an_edge_loads_no_library_that_only_the_studies_need():
    script = "import sys, freshcdn.cli, freshcdn.testbed.child, freshcdn.commands.serving.edge;"
    script += "print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"scipy", "polars", "matplotlib"} & set(loaded)
