import json
import os
import subprocess
import sys

import pytest

from tests.conftest import ROOT


def test_a_wheel_built_from_a_git_url_runs_outside_the_checkout(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "wheel", *offline, "--wheel-dir", tmp_path, f"git+{ROOT.as_uri()}"], check=True)
    site = tmp_path / "site-packages"
    subprocess.run([*pip, "install", *offline, "--target", site, *tmp_path.glob("*.whl")], check=True)
    assert {path.name.partition("-")[0] for path in site.iterdir()} == {"bin", "freshcdn"}

    for name in ("policies", "proxy"):
        (tmp_path / f"{name}.py").write_text("MINE = True")
    script = """if True:
        import policies, proxy, freshcdn, freshcdn._proxy
        assert policies.MINE and proxy.MINE and freshcdn._proxy.__file__.startswith(SITE)
        print(freshcdn.run(overrides={"policy": ["push"], "run.duration": 50}, out="out").to_json())
    """.replace("SITE", repr(str(site)))
    environment = {**os.environ, "PYTHONPATH": str(site)}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    (row,) = json.loads(printed)["policies"]
    assert row["measured"]["requests"] == row["simulated"]["requests"] > 0
    assert (tmp_path / "out" / "report.html").exists()
