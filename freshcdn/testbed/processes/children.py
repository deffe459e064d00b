"""Child processes that cannot outlive their parent, and whose deaths are reported by name."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Self

from freshcdn.core.errors import InputError, RunError

PYTHON = (sys.executable, "-P")
"""-P keeps the working directory off the import path."""

# Leads the children's process group. Its input closes when the parent ends, even by SIGKILL.
_REAPER = """
import os, shutil, signal, sys
sys.stdin.read()
shutil.rmtree(sys.argv[1], ignore_errors=True)
os.killpg(0, signal.SIGKILL)
"""
_START_SECONDS = 300
_GRACE_SECONDS = 3


@dataclass(eq=False)
class Child:
    name: str
    process: subprocess.Popen[bytes]
    log: Path

    def failure(self) -> Exception:
        status = self.process.returncode
        lines = self.log.read_text(errors="replace").strip().splitlines()
        explained = [line.partition("freshcdn: ")[2] for line in lines if "freshcdn: " in line]
        if status < 0:
            return RunError(f"{self.name} was killed by {signal.Signals(-status).name}")
        if explained:
            return (InputError if status == 2 else RunError)(f"{self.name} failed: {explained[-1]}")
        if status == 0:
            return RunError(f"{self.name} ended before its work was done")
        return RunError(f"{self.name} exited with status {status}" + (f": {lines[-1]}" if lines else ""))


class Supervisor:
    def __enter__(self) -> Self:
        self.folder = Path(tempfile.mkdtemp(prefix="freshcdn-"))
        """Private scratch space, removed at the end."""
        self._numbers = count()
        self._children: list[Child] = []
        command = [sys.executable, "-I", "-S", "-c", _REAPER, str(self.folder)]
        self._reaper = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, process_group=0
        )
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.stop(*self._children)
        finally:
            self._reaper.communicate()
            shutil.rmtree(self.folder, ignore_errors=True)

    def scratch(self, suffix: str) -> Path:
        return self.folder / f"{next(self._numbers)}.{suffix}"

    def start(
        self,
        name: str,
        command: Sequence[str | Path],
        *,
        descriptors: Sequence[int] = (),
        environment: Mapping[str, str] = {},
        folder: Path | None = None,
    ) -> Child:
        log = self.scratch("log")
        with log.open("wb") as output:
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=folder,
                env={**_inherited(), **environment},
                pass_fds=descriptors,
                process_group=self._reaper.pid,
            )
        self._children.append(Child(name, process, log))
        return self._children[-1]

    def failure(self, *spared: Child, ignored: Sequence[Child] = ()) -> Exception | None:
        """Why a child has ended, unless none has but ignored ones, or spared ones that ended well."""
        for child in self._children:
            status = child.process.poll()
            if status is not None and child not in ignored and not (status == 0 and child in spared):
                return child.failure()
        return None

    def check(self, *spared: Child, ignored: Sequence[Child] = ()) -> None:
        if failure := self.failure(*spared, ignored=ignored):
            raise failure

    def wait_until(self, ready: Callable[[], bool], what: str) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not ready():
            self.check()
            if time.monotonic() > deadline:
                raise RunError(f"{what} was not ready after {_START_SECONDS} s")
            time.sleep(0.01)

    def stop(self, *children: Child, abruptly: bool = False) -> None:
        for child in children:
            self._children.remove(child)
            child.process.send_signal(signal.SIGKILL if abruptly else signal.SIGTERM)
        deadline = time.monotonic() + _GRACE_SECONDS
        for child in children:
            try:
                child.process.wait(max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                child.process.kill()
                child.process.wait()


def _inherited() -> dict[str, str]:
    environment = {name: value for name, value in os.environ.items() if not name.startswith("LOCUST_")}
    environment.setdefault("OPENBLAS_NUM_THREADS", "1")
    home = Path(__file__).parents[3]
    if home.name not in ("site-packages", "dist-packages"):  # a checkout, perhaps not installed
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(home), environment.get("PYTHONPATH")]))
    return environment
