"""Installs of the committed files, in each way that people get them."""

import json
import os
import subprocess
import sys
import zipfile

import pytest

from tests.conftest import ROOT

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]

pytestmark = pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")


def installed_from_a_zip(folder):
    """pip unpacks a zip's symbolic links as small text files."""
    archive, site = folder / "main.zip", folder / "site-packages"
    subprocess.run(["git", "archive", "--prefix=main/", "--output", archive, "HEAD"], cwd=ROOT, check=True)
    subprocess.run([*PIP, "install", *OFFLINE, "--no-compile", "--target", site, archive], check=True)
    return site


def test_an_install_from_a_zip_simulates_and_runs_with_nothing_writable(tmp_path):
    """One test for both, since each install has to compile the simulator anew."""
    site = installed_from_a_zip(tmp_path)
    assert {path.name.partition("-")[0] for path in site.iterdir()} == {"bin", "freshcdn"}
    # Permissions do not stop root, but a file in the place of a folder stops everyone.
    for package in list(site.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    blocked = site / "freshcdn" / "__pycache__"
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "MPLCONFIGDIR"), str(blocked))
    before = set(site.rglob("*"))

    for name in ("policies", "proxy"):
        (tmp_path / f"{name}.py").write_text("MINE = True")
    script = """if True:
        import policies, proxy, freshcdn, freshcdn._proxy
        assert policies.MINE and proxy.MINE and freshcdn._proxy.__file__.startswith(SITE)
        print(freshcdn.run(overrides={"policy": ["push"], "run.duration": 50}, out="out").to_json())
    """.replace("SITE", repr(str(site)))
    # Each process has to compile for itself, and does that sooner without optimising.
    environment = {**os.environ, **homes, "PYTHONPATH": str(site), "NUMBA_OPT": "0"}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    (row,) = json.loads(printed)["policies"]
    assert row["measured"]["requests"] == row["simulated"]["requests"] > 0
    assert (tmp_path / "out" / "report.html").exists()
    assert set(site.rglob("*")) == before


@pytest.mark.parametrize("links", ["true", "false"])
def test_a_wheel_holds_every_file_with_or_without_links(tmp_path, links):
    clone = tmp_path / "clone"
    subprocess.run(["git", "clone", "--quiet", "--config", f"core.symlinks={links}", ROOT, clone], check=True)
    expected = {
        f"{package}/{path.relative_to(clone / folder)}"
        for folder in ("freshcdn", "policies", "origin", "proxy", "loadgen")
        for package in [folder if folder == "freshcdn" else f"freshcdn/_{folder}"]
        for path in (clone / folder).rglob("*.*")
    }
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, clone], check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
