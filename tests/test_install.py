"""Installs of the committed files, in each way that people get them."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tarfile

import pytest

from tests.conftest import ROOT

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]

pytestmark = pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")


def install(source, site, **variables):
    command = [*PIP, "install", *OFFLINE, "--no-compile", "--target", site, source]
    subprocess.run(command, env=os.environ | variables, check=True)
    assert {path.name.partition("-")[0] for path in site.iterdir()} == {"bin", "freshcdn"}
    return {str(path.relative_to(site)) for path in (site / "freshcdn").rglob("*") if path.is_file()}


def committed(*folders):
    listing = subprocess.check_output(["git", "ls-tree", "-r", "--name-only", "HEAD", *folders], cwd=ROOT)
    return [name for name in listing.decode().splitlines() if "." in name]  # the links have no dot


def package_files():
    names = committed("freshcdn", "policies", "origin", "proxy", "loadgen")
    return {name if name.startswith("freshcdn/") else f"freshcdn/_{name}" for name in names}


def run_with_nothing_writable(site, folder):
    """A short run on sockets, beside a user's own policies.py and proxy.py. Returns what it said."""
    # Permissions do not stop root, but a file in the place of a folder stops everyone.
    for package in list(site.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "MPLCONFIGDIR"), str(site / "freshcdn" / "__pycache__"))
    before = set(site.rglob("*"))

    for name in ("policies", "proxy"):
        (folder / f"{name}.py").write_text("MINE = True")
    script = """if True:
        import policies, proxy, freshcdn, freshcdn._proxy
        assert policies.MINE and proxy.MINE and freshcdn._proxy.__file__.startswith(SITE)
        print(freshcdn.run(overrides={"policy": ["push"], "run.duration": 50}, out="out").to_json())
    """.replace("SITE", repr(str(site)))
    environment = {**os.environ, **homes, "PYTHONPATH": str(site)}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    (row,) = json.loads(done.stdout)["policies"]
    assert row["measured"]["requests"] == row["simulated"]["requests"] > 0
    assert (folder / "out" / "report.html").exists()
    assert set(site.rglob("*")) == before
    return done.stderr


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_an_install_from_a_zip_is_compiled_and_runs(tmp_path):
    """pip unpacks a zip's symbolic links as small text files."""
    archive, site = tmp_path / "main.zip", tmp_path / "site-packages"
    subprocess.run(["git", "archive", "--prefix=main/", "--output", archive, "HEAD"], cwd=ROOT, check=True)
    extension = f"freshcdn/core/_compiled{sysconfig.get_config_var('EXT_SUFFIX')}"
    assert install(archive, site) == package_files() | {extension}
    assert "plain Python" not in run_with_nothing_writable(site, tmp_path)


def test_an_install_from_a_git_url_runs_without_a_compiler_and_says_so_once(tmp_path):
    site = tmp_path / "site-packages"
    assert install(f"git+{ROOT.as_uri()}", site, CC=str(tmp_path / "no-compiler")) == package_files()
    assert run_with_nothing_writable(site, tmp_path).count("without a C compiler") == 1


def test_a_source_distribution_holds_all_that_the_build_needs(tmp_path):
    clone = tmp_path / "clone"
    subprocess.run(["git", "clone", "--quiet", ROOT, clone], check=True)
    build = [sys.executable, "-m", "build", "--sdist", "--no-isolation", "--outdir", tmp_path, clone]
    subprocess.run(build, check=True, capture_output=True)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        held = {member.name.partition("/")[2] for member in archive if member.isfile()}
    assert held >= {*committed("freshcdn", "policies", "origin", "proxy", "loadgen", "compiling", "setup.py")}
