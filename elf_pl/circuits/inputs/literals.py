"""JSON and Python literals as plain data. Python's text is parsed into a tree and looked at, never run."""

import ast
import json
import re
from typing import Any

from elf_pl.circuits.inputs.pauli_terms import MOST_NESTING, TextError

_OPENING = re.compile(r"""(?:[A-Za-z_]\w*\s*=\s*)?(?P<literal>\{|\[\s*["'\[{(]|SparsePauliOp[.(]|b?["'].*\\n)""")
_WRAPPERS = re.compile(
    r"(?:(?:np|numpy)\.)?(?:array|str_|(?:float|complex|int)\d*)|SparsePauliOp\.from_(?:sparse_)?list"
)


class Pairs(list[tuple[Any, Any]]):
    """A mapping as its (key, value) pairs, so that a key given twice is not lost."""


def literal_start(text: str, position: int = 0) -> int | None:
    """Return where the literal begins, if one does at ``position``, perhaps after ``name =``."""
    found = _OPENING.match(text, position)
    return found and found.start("literal")


class _LiteralReader:
    """``from_qiskit`` is set once the text has named a class of Qiskit's."""

    from_qiskit = False

    def data(self, node: ast.expr, depth: int = 0) -> Any:
        if depth > MOST_NESTING:
            raise TextError(node.lineno, f"brackets nest more than {MOST_NESTING} deep")
        match node:
            case ast.Constant(value=value) if value is not Ellipsis:
                return value.decode(errors="replace") if isinstance(value, bytes) else value
            case ast.Constant():
                raise TextError(node.lineno, "the printing left terms out at '...'; save them with to_list()")
            case ast.List(elts=items) | ast.Tuple(elts=items):
                kind = list if isinstance(node, ast.List) else tuple
                return kind(self.data(item, depth + 1) for item in items)
            case ast.Dict(keys=keys, values=values) if None not in keys:
                return Pairs((self.data(k, depth + 1), self.data(v, depth + 1)) for k, v in zip(keys, values) if k)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return self._number(operand, depth) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as sign, right=right):
                return self._number(left, depth) + self._number(right, depth) * (-1 if isinstance(sign, ast.Sub) else 1)
            case ast.Subscript(value=ast.Name(id=name), slice=ast.Constant(value=int(wire))) if name[0] in "IXYZ":
                return [[name[1:], [wire]], name[0]]  # pytket prints a letter on a register's qubit so
            case ast.Call():
                return self._call(node, depth + 1)
        raise TextError(node.lineno, f"expected plain data, found {ast.unparse(node)[:40]!r}")

    def _number(self, node: ast.expr, depth: int) -> complex:
        if not isinstance(value := self.data(node, depth + 1), int | float | complex):
            raise TextError(node.lineno, f"expected a number, found {value!r:.40}")
        return value

    def _call(self, node: ast.Call, depth: int) -> Any:
        name = ast.unparse(node.func)
        self.from_qiskit |= name.startswith("SparsePauliOp")
        given = [*node.args, *(word.value for word in node.keywords if word.arg in ("data", "coeffs"))]
        known = all(word.arg in ("data", "coeffs", "num_qubits", "dtype") for word in node.keywords)
        if known and name == "SparsePauliOp" and len(given) == 2 and (node.args or node.keywords[0].arg == "data"):
            return Pairs(zip(("paulis", "coeffs"), (self.data(part, depth) for part in given)))
        if known and len(given) == 1 and _WRAPPERS.fullmatch(name):
            return self.data(given[0], depth)
        raise TextError(node.lineno, f"expected plain data, found the call {ast.unparse(node)[:40]!r}")


def parse_literal(text: str) -> tuple[Any, bool]:
    """Return the data, with mappings as :class:`Pairs`, and whether the text names a class of Qiskit's."""
    try:
        return json.loads(text, object_pairs_hook=Pairs), False
    except json.JSONDecodeError as error:
        not_json = TextError(error.lineno, f"not valid JSON: {error.msg}")
    except RecursionError:
        raise TextError(0, "the JSON nests too deeply") from None
    except ValueError as error:  # an integer with thousands of digits
        raise TextError(0, f"not valid JSON: {str(error).partition(':')[0]}") from None
    blank_lines, reader = text[: len(text) - len(text.lstrip())].count("\n"), _LiteralReader()
    try:
        tree = ast.parse("\n" * blank_lines + text.strip(), mode="eval")
    except (SyntaxError, ValueError, MemoryError, RecursionError) as error:
        python = TextError(
            getattr(error, "lineno", 0) or 0, f"not a valid Python literal: {getattr(error, 'msg', error)}"
        )
        raise (not_json if '"' in text else python) from None
    return reader.data(tree.body), reader.from_qiskit
