"""Finds the modules to compile, and their constants, without importing anything."""

import ast
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

MARK = b"\nuse_compiled(globals())"


def find_modules(homes: Mapping[str, str]) -> dict[str, Path]:
    """Every module's file, by the name under which it is installed."""
    return {
        ".".join((package, *path.relative_to(folder).with_suffix("").parts)): path
        for package, folder in homes.items()
        for path in sorted(Path(folder).rglob("*.py"))
    }


def to_compile(modules: Mapping[str, Path]) -> list[str]:
    """The marked modules, each after those that it imports."""
    marked = [name for name, path in modules.items() if MARK in path.read_bytes()]
    ordered: list[str] = []

    def visit(name: str) -> None:
        if name not in ordered:
            for node in parse(modules[name]).body:
                if isinstance(node, ast.ImportFrom) and node.module in marked:
                    visit(node.module)
            ordered.append(name)

    for name in marked:
        visit(name)
    return ordered


def parse(path: Path) -> ast.Module:
    return ast.parse(path.read_bytes(), path)


def assigned(node: ast.stmt) -> list[str]:
    """The names that a statement at the top of a module defines."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return [node.name]
    targets = node.targets if isinstance(node, ast.Assign) else []
    return [name.id for target in targets for name in ast.walk(target) if isinstance(name, ast.Name)]


def constants(name: str, modules: Mapping[str, Path], read: set[str]) -> dict[str, float]:
    """The numbers with names in capitals that a module imports, or works out from other such numbers.

    The modules that they come from are added to `read`.
    """
    read.add(name)
    known: dict[str, float] = {}
    for node in parse(modules[name]).body:
        if isinstance(node, ast.ImportFrom) and node.module and node.module in modules:
            if wanted := [alias for alias in node.names if alias.name.isupper()]:
                theirs = constants(node.module, modules, read)
                known |= {one.asname or one.name: theirs[one.name] for one in wanted if one.name in theirs}
        elif (names := assigned(node)) and all(map(str.isupper, names)):
            scope: dict[str, Any] = {"__builtins__": {"range": range}, **known}
            with suppress(NameError):
                exec(ast.unparse(node), scope)
                if all(isinstance(scope[name], int | float) for name in names):
                    known |= {name: scope[name] for name in names}
    return known
