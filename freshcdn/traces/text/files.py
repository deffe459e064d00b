"""The files that paths, globs and folders stand for, oldest first."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from freshcdn.core.errors import InputError
from freshcdn.traces.remarks import Remarks
from freshcdn.traces.settings import STANDARD_INPUT

_PACKED = re.compile(r"\.(gz|zst|bz2|xz)$")


def found_files(paths: Sequence[str], changes: str | None, remarks: Remarks) -> list[tuple[str, bool]]:
    """Each file once, and whether it merely lies in a named folder, where it may be no log at all."""
    files: dict[str, tuple[str, bool]] = {}
    for path in paths:
        if "\0" in path:
            raise InputError(f"{path!r} is not a file name")
        for match in _matches(path):
            if match != STANDARD_INPUT and os.path.isdir(match):  # noqa: PTH112
                for file in _in_folder(match, changes, remarks):
                    files.setdefault(os.path.realpath(file), (file, True))
            else:
                files[os.path.realpath(match)] = match, False
    return list(files.values())


def oldest_first(names: Iterable[str]) -> list[str]:
    """As logrotate numbers or dates them: access.log.2.gz, access.log.1, then access.log."""

    def age(name: str) -> tuple[str, int, str]:
        found = re.fullmatch(r"(.*?)(?:\.(\d{1,3})|[-.](\d{4}[-\d]+))?", _PACKED.sub("", name), re.DOTALL)
        assert found
        return found[1], -int(found[2] or 0), found[3] or "~"

    return sorted(sorted(names), key=age)


def _matches(path: str) -> list[str]:
    # Unlike Path.exists, this takes a name that is too long for one that does not exist.
    if os.path.lexists(path) or not re.search(r"[*?[]", path):
        return [path]
    root = next(parent for parent in Path(path).parents if os.path.lexists(parent))
    try:
        matches = oldest_first(map(str, root.glob(str(Path(path).relative_to(root)))))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot look for {path}: {error}") from None
    if not matches:
        raise InputError(f"no file matches {path}")
    return matches


def _in_folder(folder: str, changes: str | None, remarks: Remarks) -> list[str]:
    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}")

    files = set()
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith(".")]
        files |= {
            str(Path(parent, name)) for name in names if name[0] != "." and Path(parent, name).is_file()
        }
    if changes and os.path.realpath(changes) != os.path.realpath(folder):
        files = {file for file in files if os.path.realpath(file) != os.path.realpath(changes)}
    for twin in sorted(file for file in files if _PACKED.search(file) and _PACKED.sub("", file) in files):
        remarks.assume(f"Left out {twin}, since the same name is there uncompressed.")
        files.remove(twin)
    if not files:
        raise InputError(f"the folder {folder} has no files")
    return oldest_first(files)
