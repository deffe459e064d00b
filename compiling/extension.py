"""Writes the extension's Cython source, with C declarations taken from the Python annotations.

Cython's own pure-Python mode needs each signature a second time, in a .pxd file, before one module can call
another in C, and even then cannot inline the call. So the modules are joined into one.
"""

import ast
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from textwrap import indent
from zlib import crc32

from compiling.expressions import C_TYPES, Expressions
from compiling.sources import assigned, constants, parse, to_compile

_PRELUDE = Path(__file__).with_name("prelude.pxi")
_IN_PRELUDE = {"bits_of", "int64", "uint32", "uint64"}
_CONTAINERS = {"dict", "list", "tuple"}
_CLOSURES = ast.Lambda, ast.GeneratorExp, ast.Yield, ast.YieldFrom, ast.FunctionDef


def extension_source(modules: Mapping[str, Path]) -> str:
    trees = {name: parse(modules[name]) for name in to_compile(modules)}
    writer, names, sources = _Writer(trees.values()), {}, set[str]()
    parts = [_PRELUDE.read_text(encoding="utf-8")]
    for name, tree in trees.items():
        numbers = {**constants(name, modules, sources), "IN_C": True}
        text, names[name] = writer.module(name, tree, numbers)
        parts += [f"# {modules[name]}", text]
    fields = ", ".join(f"{name}: {visible}" for name, visible in writer.fields.items())
    checksums = {name: crc32(modules[name].read_bytes()) for name in sorted(sources)}
    return "\n\n".join([*parts, f"FIELDS = {{{fields}}}", f"NAMES = {names}", f"SOURCES = {checksums}\n"])


def _decorators(node: ast.FunctionDef | ast.ClassDef) -> list[str]:
    return [ast.unparse(decorator) for decorator in node.decorator_list]


def _docstring(node: ast.FunctionDef | ast.ClassDef) -> list[str]:
    """A class's begins with its signature, in the form that `inspect` reads."""
    text = ast.get_docstring(node)
    for one in node.body:
        if text and isinstance(one, ast.FunctionDef) and one.name == "__init__":
            text = f"{node.name}({', '.join(argument.arg for argument in one.args.args[1:])})\n--\n\n{text}"
    return [repr(text)] if text else []


def _fields(node: ast.ClassDef) -> dict[str, ast.expr]:
    return {ast.unparse(one.target): one.annotation for one in node.body if isinstance(one, ast.AnnAssign)}


def _declarator(returns: str, name: str) -> str:
    """An array is returned as an object. Cython's sign of an error, -1, is too common a result."""
    error = {"int64_t": " except? -2000000000", "bint": " except -1"}.get(returns, "")
    return f"{'object' if '[' in returns else returns} {name}{error}"


class _Writer:
    def __init__(self, trees: Iterable[ast.Module]) -> None:
        classes = [node for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
        self._bases = {ast.unparse(base) for node in classes for base in node.bases}
        self.fields: dict[str, list[str]] = {}
        """By class, the attributes that Python can see."""
        self._types = dict(C_TYPES)
        self._homes: dict[str, str] = {}

    def module(self, name: str, tree: ast.Module, numbers: Mapping[str, float]) -> tuple[str, list[str]]:
        """Its text, and the names that replace the module's own."""
        self._expressions = Expressions(tree, numbers)
        nodes = [node for node in tree.body if assigned(node) and assigned(node)[0] not in numbers]
        for node in nodes:
            self._declare(name, node)
        parts = [self._statement(node) for node in nodes]
        public = [
            assigned(node)[0]
            for node, part in zip(nodes, parts, strict=True)
            if not isinstance(node, ast.Assign) and not re.match("cdef (?!class)", part)
        ]
        text = "\n\n".join(parts)
        return "\n".join([*self._imports(tree, text), text]), public

    def _declare(self, module: str, node: ast.stmt) -> None:
        for name in assigned(node):
            if self._homes.setdefault(name, module) != module:
                raise SystemExit(
                    f"{module} and {self._homes[name]} are compiled as one, but both define {name}"
                )
        if isinstance(node, ast.ClassDef) and _decorators(node) == ["record"]:
            self._types |= {node.name: f"{node.name}*", f"Rows[{node.name}]": f"{node.name}Row*"}
        elif isinstance(node, ast.ClassDef):
            self._types[node.name] = node.name

    def _imports(self, tree: ast.Module, text: str) -> Iterator[str]:
        """Only what the C still uses, so that loading it loads little else."""
        code = "\n".join(line for line in text.splitlines() if not line.lstrip().startswith(("'", '"')))
        used = set(re.findall(r"(?<![.\w])\w+", code)) - self._homes.keys() - _IN_PRELUDE
        for node in tree.body:
            if isinstance(node, ast.Import | ast.ImportFrom):
                node.names = [alias for alias in node.names if (alias.asname or alias.name) in used]
                if node.names:
                    yield ast.unparse(node)

    def _type(self, annotation: ast.expr | None) -> str:
        if isinstance(annotation, ast.Subscript) and ast.unparse(annotation.value) in _CONTAINERS:
            return ast.unparse(annotation.value)
        return self._types.get(ast.unparse(annotation).strip("'"), "object") if annotation else "object"

    def _statement(self, node: ast.stmt) -> str:
        if isinstance(node, ast.FunctionDef):
            return self._function(node, method=False)
        if isinstance(node, ast.ClassDef):
            return self._record(node) if _decorators(node) == ["record"] else self._class(node)
        return ast.unparse(self._expressions.visit(node))

    def _record(self, node: ast.ClassDef) -> str:
        """A row is an array of one struct, so that `copy = copies[n]` points to it and does not copy it."""
        types = {name: self._type(kind).replace("bint", "char") for name, kind in _fields(node).items()}
        fields = "".join(f"    {kind} {name}\n" for name, kind in types.items())
        return f"cdef struct {node.name}:\n{fields}ctypedef {node.name} {node.name}Row[1]"

    def _class(self, node: ast.ClassDef) -> str:
        types = {name: self._type(kind) for name, kind in _fields(node).items()}
        visible = self.fields[node.name] = [name for name, kind in types.items() if "*" not in kind]
        body = _docstring(node)
        body += [f"cdef {'public ' * (name in visible)}{kind} {name}" for name, kind in types.items()]
        body += [self._function(one, method=True) for one in node.body if isinstance(one, ast.FunctionDef)]
        if not node.bases:
            body.append("def __getstate__(self):\n    return state_of(self)")
        bases = f"({ast.unparse(node.bases[0])})" if node.bases else ""
        # The methods of a class that stands alone can be inlined. A plug-in may extend any other.
        final = "" if node.bases or node.name in self._bases else "@cython.final\n"
        return f"{final}cdef class {node.name}{bases}:\n" + indent("\n".join(body or ["pass"]), "    ")

    def _function(self, node: ast.FunctionDef, method: bool) -> str:
        arguments, decorators = node.args.args, _decorators(node)
        if node.args.vararg or node.args.kwarg or node.args.kwonlyargs:
            raise SystemExit(f"{node.name} is compiled, so it can take only plain arguments")
        defaults = [f"={ast.unparse(self._expressions.visit(value))}" for value in node.args.defaults]
        defaults = [""] * (len(arguments) - len(defaults)) + defaults
        signature = ", ".join(
            f"{self._type(one.annotation)} {one.arg}{default}" if one.annotation else one.arg
            for one, default in zip(arguments, defaults, strict=True)
        )
        statements = node.body[1:] if ast.get_docstring(node) else node.body
        closes = any(isinstance(inner, _CLOSURES) for one in statements for inner in ast.walk(one))
        name, returns = f"{node.name}({signature})", self._type(node.returns)
        if decorators == ["vectorised"]:
            head = f"cdef vectorised_void {name} noexcept"
        elif decorators or closes or node.name.startswith("__"):
            head = "".join(f"@{decorator}\n" for decorator in decorators) + f"def {name}"
        else:
            kind = "cdef" if node.name.startswith("_") or "*" in signature + returns else "cpdef"
            if node.returns and ast.unparse(node.returns) == "None":
                returns = "bint"  # None would be counted as a reference at every call
                for one in ast.walk(node):
                    if isinstance(one, ast.Return):
                        one.value = ast.Constant(False)
            head = f"{kind}{'' if method else ' inline'} {_declarator(returns, name)}"
        return f"{head}:\n" + indent("\n".join([*_docstring(node), self._body(statements)]), "    ")

    def _body(self, statements: list[ast.stmt]) -> str:
        self._expressions.declared.clear()
        lines = [ast.unparse(self._expressions.visit(one)) for one in statements]
        declared = [f"cdef {self._type(kind)} {name}" for name, kind in self._expressions.declared.items()]
        return "\n".join(declared + lines) or "pass"
