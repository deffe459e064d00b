"""Loads a class from a user's file, and says where in it an exception arose."""

import hashlib
import importlib.util
import inspect
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from freshcdn.core.errors import InputError, unknown

MODULE_PREFIX = "freshcdn_plugin_"


def class_in_file(name: str) -> Any:
    """For a name such as my.py:MyClass."""
    file, _, attribute = name.rpartition(":")
    module = _load_file(Path(file))
    if not hasattr(module, attribute):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise InputError(f"plug-in {file}: {unknown('class', attribute, classes)}")
    return getattr(module, attribute)


def _load_file(path: Path) -> ModuleType:
    """Each process gives a file the same module name, so its objects can be handed to an edge."""
    if not path.is_file():
        raise InputError(f"the plug-in file {path} does not exist")
    name = MODULE_PREFIX + hashlib.sha256(bytes(path.resolve())).hexdigest()[:16]
    source = path.read_bytes()
    # An edited file is loaded again, which a notebook needs.
    if name not in sys.modules or vars(sys.modules[name]).get("__source__") != source:
        module = importlib.util.module_from_spec(importlib.machinery.ModuleSpec(name, None))
        module.__file__ = str(path)
        sys.modules[name] = module
        exec(compile(source, str(path), "exec"), vars(module))
        vars(module)["__source__"] = source
    return sys.modules[name]


def plugin_fault(name: str, error: Exception, package: str = MODULE_PREFIX) -> InputError:
    """Names the plug-in, and its last line that ran in a module whose name starts with `package`."""
    message = error.msg if isinstance(error, SyntaxError) else error
    return InputError(f"plug-in {name}{_place(error, package)}: {type(error).__name__}: {message}")


def _place(error: Exception, package: str) -> str:
    if isinstance(error, SyntaxError) and error.filename:
        return f", {Path(error.filename).name} line {error.lineno}"
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if frame.f_globals.get("__name__", "").startswith(package):
            return f", {Path(inspect.getfile(frame)).name} line {line}"
    return ""
