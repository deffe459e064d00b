"""Output folders that never overwrite an earlier run, and files that are whole or absent."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import IO, Any

from freshcdn.core.errors import InputError, RunError

_CLAIM = ".freshcdn"
_OUTPUTS = (
    "results.json",
    "report.html",
    "plan.csv",
    "metrics.prom",
    "sweep.csv",
    "sweep.png",
    "capacity.json",
    "advice.json",
)


def dated_folder() -> Path:
    """Where files go when the user names no folder."""
    return Path("results", time.strftime("%Y%m%d-%H%M%S"))


@contextmanager
def claimed_folder(out: str | Path | None) -> Iterator[Path | None]:
    """A folder for one run's files, if `out` is given. A run that wrote nothing gives it back."""
    if out is None:
        yield None
        return
    existed, folder = Path(out).expanduser().exists(), _first_unused(out)
    before = set(folder.iterdir())
    try:
        yield folder
    finally:
        with suppress(OSError):
            if set(folder.iterdir()) == before:
                (folder / _CLAIM).unlink()
                if not existed or folder != Path(out).expanduser():
                    folder.rmdir()


def _first_unused(out: str | Path) -> Path:
    """`out` if no run has used it, else `out/run-2`, `out/run-3` and so on."""
    first = Path(out).expanduser()
    for number in count(1):
        folder = first / f"run-{number}" if number > 1 else first
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not any((folder / name).exists() for name in _OUTPUTS) and _claim(folder):
                return folder
        except OSError as error:
            reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"cannot write to the folder {folder}: {reason}") from None
    raise AssertionError


def _claim(folder: Path) -> bool:
    try:
        (folder / _CLAIM).touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


@contextmanager
def replacing(path: Path, mode: str = "w") -> Iterator[IO[Any]]:
    """A file that takes the place of `path` once it is complete and on disk."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    text: dict[str, Any] = (
        {} if "b" in mode else {"encoding": "utf-8", "errors": "backslashreplace", "newline": ""}
    )
    try:
        with draft.open(mode, **text) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(path: Path, content: str | bytes) -> None:
    with replacing(path, "wb" if isinstance(content, bytes) else "w") as file:
        file.write(content)
