"""Rewrites the insides of functions, so that arithmetic stays in C."""

import ast
from collections.abc import Mapping

C_TYPES = {
    "int": "int64_t",
    "float": "double",
    "bool": "bint",
    "Int32": "int32_t",
    "UInt32": "uint32_t",
    "UInt64": "uint64_t",
    "Floats": "double[::1]",
    "Floats2D": "double[:, ::1]",
    "Floats3D": "double[:, :, ::1]",
    "Ints": "int64_t[::1]",
    "Bools": "unsigned char[::1]",
}

_FUNCTIONS = ["ceil", "cos", "exp", "expm1", "floor", "isfinite", "isinf", "isnan", "log", "log1p", "sqrt"]
_LIBM = {name: f"libm.{name}" for name in _FUNCTIONS} | {
    "inf": "(<double>libm.INFINITY)",
    "nan": "(<double>libm.NAN)",
    "pi": "libm.M_PI",
}


def _verbatim(text: str) -> ast.expr:
    return ast.Name(text)


class Expressions(ast.NodeTransformer):
    def __init__(self, module: ast.Module, constants: Mapping[str, float]) -> None:
        self.declared: dict[str, ast.expr] = {}
        """The annotations of the locals met so far. Cython infers the types of the others."""
        self._constants = constants
        self._from_math = {
            alias.name
            for node in module.body
            if isinstance(node, ast.ImportFrom) and node.module == "math"
            for alias in node.names
        }

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self._constants:
            value = self._constants[node.id]
            return _verbatim(f"({ast.unparse(self.visit_Constant(ast.Constant(value)))})")
        return _verbatim(_LIBM.get(node.id, node.id)) if node.id in self._from_math else node

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        """Cython would make a Python object of a number that needs more than 32 bits."""
        if isinstance(node.value, int) and node.value >= 2**31:
            return _verbatim(f"{node.value}{'ULL' if node.value >= 2**63 else 'LL'}")
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if ast.unparse(node.value) == "math" and node.attr in _LIBM:
            return _verbatim(_LIBM[node.attr])
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        function, arguments = ast.unparse(node.func), [ast.unparse(argument) for argument in node.args]
        if function in ("int", "float"):
            return _verbatim(f"(<{C_TYPES[function]}>({arguments[0]}))")
        if function in ("libm.floor", "libm.ceil"):
            return _verbatim(f"(<int64_t>{ast.unparse(node)})")
        if function == "prefetch":
            return _verbatim(f"__builtin_prefetch(&{arguments[0]})")
        if function == "rows":
            return _verbatim(f"<{arguments[0]}Row*>address_of({arguments[1]})")
        return node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.stmt:
        if isinstance(node.target, ast.Name):
            self.declared[node.target.id] = node.annotation
        return self.visit(ast.Assign([node.target], node.value, lineno=0)) if node.value else ast.Pass()
