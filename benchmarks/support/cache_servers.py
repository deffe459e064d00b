"""Starts the caches of the exam, each on a free port of loopback with a folder of its own."""

import os
import pwd
import re
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from benchmarks.support.edge_processes import EDGE, accepts, tool
from freshcdn.testbed.processes.addresses import free_port
from freshcdn.testbed.processes.children import Supervisor
from freshcdn.version import VERSION

CONFIGURATIONS = Path(__file__).parents[2] / "examples" / "caches" / "exam"


class Place(NamedTuple):
    folder: Path
    port: int
    upstream: int
    admin: int


class Cache(NamedTuple):
    title: str
    arguments: Callable[[Place], str]
    """Separated by spaces. Its working directory is its folder."""
    program: str | None = None
    """None for our own edge."""
    version_flag: str = "-V"
    purge: str = "PURGE http://127.0.0.1:{port}{{path}}"

    @property
    def command(self) -> list[str]:
        return [tool(self.program)] if self.program else EDGE

    def version(self) -> str:
        if not self.program:
            return VERSION
        said = subprocess.run([*self.command, self.version_flag], capture_output=True, text=True)
        return re.findall(r"\d+\.\d+(?:\.\d+)?", said.stdout + said.stderr)[0]


CACHES = {
    "nginx": Cache(
        "nginx",
        lambda at: f"-p {at.folder} -e stderr -c nginx.conf",
        "nginx",
        "-v",
        "GET http://127.0.0.1:{port}/purge{{path}}",
    ),
    "varnish": Cache(
        "Varnish",
        lambda at: (
            f"-F -j none -T none -n {at.folder}/work -a 127.0.0.1:{at.port} -f {at.folder}/default.vcl"
        ),
        "varnishd",
    ),
    "squid": Cache("Squid", lambda at: f"-N -d 1 -n exam{at.port} -f squid.conf", "squid", "-v"),
    "trafficserver": Cache("Traffic Server", lambda at: f"--conf_dir {at.folder}", "traffic_server"),
    "freshcdn": Cache(
        "freshcdn",
        lambda at: (
            f"--upstream http://127.0.0.1:{at.upstream} --listen 127.0.0.1:{at.port} "
            f"--admin 127.0.0.1:{at.admin}"
        ),
        purge="POST http://127.0.0.1:{admin}/purge?url={{path}}",
    ),
}


class Running(NamedTuple):
    port: int
    purge: str
    """As `run --purge` takes it."""


def start(supervisor: Supervisor, name: str, upstream: int) -> Running:
    cache, at = CACHES[name], Place(supervisor.scratch(name), free_port(), upstream, free_port())
    _configure(name, at)
    # Our edge must start a Redis of its own, whatever this shell names.
    environment = {"FRESHCDN_REDIS": "", "FRESHCDN_TOKEN": "", "PROXY_CONFIG_CONFIG_DIR": str(at.folder)}
    command = [*cache.command, *cache.arguments(at).split()]
    supervisor.start(cache.title, command, environment=environment, folder=at.folder)
    supervisor.wait_until(lambda: accepts(at.port), cache.title)
    return Running(at.port, cache.purge.format(**at._asdict()))


def _configure(name: str, at: Place) -> None:
    at.folder.mkdir()
    user = os.getuid()
    if user == 0:  # the servers give up root, and must still reach their files
        user = pwd.getpwnam("nobody").pw_uid
        at.folder.parent.chmod(0o755)
        shutil.chown(at.folder, user)
    values = {
        "PORT": at.port,
        "UPSTREAM": at.upstream,
        "FOLDER": at.folder,
        "USER": pwd.getpwuid(user).pw_name,
    }
    for file in (CONFIGURATIONS / name).glob("*"):
        (at.folder / file.name).write_text(
            re.sub(r"@(\w+)@", lambda mark: str(values[mark[1]]), file.read_text())
        )
