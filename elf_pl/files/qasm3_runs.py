"""Parsing OpenQASM 3 quickly. The reference parser takes 3 ms a gate, 50 times as long, so plain gates bypass it.

Each run of plain gates is read here, and stands in the text as one placeholder while that parser reads the rest.
"""

import ast as python
import dataclasses
import re
from functools import lru_cache
from typing import Any

import openqasm3
from openqasm3 import ast

PLACEHOLDER = "elf_pl_run_"
_NAME = r"[^\W\d]\w*"
_QUBIT = re.compile(rf"(\$\d+|{_NAME})(?:\s*\[\s*(\d+)\s*\])?")
_PLAIN_GATE = re.compile(
    rf"(?P<gap>\s*)(?P<name>{_NAME})(?:\s*\((?P<angles>[\w\s.,+*/()-]*)\)\s*|\s+)"
    rf"(?P<qubits>{_QUBIT.pattern}(?:\s*,\s*{_QUBIT.pattern})*)\s*;"
)
_KEYWORDS = re.compile(
    "OPENQASM|include|defcalgrammar|def|cal|defcal|gate|extern|box|let|break|continue|if|else|end|return|for|while|in"
    "|switch|case|default|pragma|input|output|const|readonly|mutable|qreg|qubit|creg|bool|bit|int|uint|float|angle"
    "|complex|array|void|duration|stretch|gphase|inv|pow|ctrl|negctrl|durationof|delay|reset|measure|nop|true|false"
)
_STATEMENT_END = re.compile(r"[;{]")  # a } may end a loop's set of values, and then the loop's body follows it
_OPERATORS = {python.Add: "+", python.Sub: "-", python.Mult: "*", python.Div: "/"}


def _expression(node: python.expr) -> Any:
    """Translate arithmetic, which Python and OpenQASM write alike. Raise a ValueError for anything else."""
    match node:
        case python.Constant(value=value) if type(value) is int:
            return ast.IntegerLiteral(value)
        case python.Constant(value=float(value)):
            return ast.FloatLiteral(value)
        case python.Name(id=name):
            return ast.Identifier(name)
        case python.UnaryOp(op=python.USub(), operand=operand):
            return ast.UnaryExpression(ast.UnaryOperator["-"], _expression(operand))
        case python.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return ast.BinaryExpression(ast.BinaryOperator[_OPERATORS[type(op)]], _expression(left), _expression(right))
    raise ValueError("not plain arithmetic")


@lru_cache(maxsize=1024)
def _parsed_angles(text: str) -> list[python.expr]:
    listed = python.parse(f"[{text}]", mode="eval").body
    if not isinstance(listed, python.List):
        raise ValueError("not a list of angles")
    return listed.elts


def _gate(found: re.Match[str], line: int) -> Any:
    """Return the statement that the reference parser would, or None if it has to be asked."""
    if _KEYWORDS.fullmatch(found["name"]):
        return None
    try:
        angles = [_expression(node) for node in _parsed_angles(found["angles"] or "")]
    except (SyntaxError, ValueError, RecursionError):
        return None
    qubits: list[Any] = [
        ast.IndexedIdentifier(ast.Identifier(name), [[ast.IntegerLiteral(int(index))]])
        if index
        else ast.Identifier(name)
        for name, index in _QUBIT.findall(found["qubits"])
    ]
    name = ast.Identifier(found["name"])
    gate = ast.QuantumBarrier(qubits) if name.name == "barrier" else ast.QuantumGate([], name, angles, qubits)
    for node in (gate, name, *angles, *qubits):
        node.span = ast.Span(line, 0, line, 0)
    return gate


def _without_runs(text: str) -> tuple[str, dict[str, list[Any]]]:
    """Return the text with placeholders, on as many lines, and the run that each stands for."""
    pieces: list[str] = []
    runs: dict[str, list[Any]] = {}
    position, line = 0, 1
    while end := _STATEMENT_END.search(text, position):
        pieces.append(text[position : end.end()])
        position, line = end.end(), line + pieces[-1].count("\n")
        first_line, run = line, []
        while (found := _PLAIN_GATE.match(text, position)) and (gate := _gate(found, line + found["gap"].count("\n"))):
            run.append(gate)
            position, line = found.end(), line + found[0].count("\n")
        if run:
            name = f"{PLACEHOLDER}{len(runs)}"
            runs[name] = run
            pieces.append(f" {name} q;" + "\n" * (line - first_line))
    return "".join(pieces) + text[position:], runs


def _put_back(statements: list[Any], runs: dict[str, list[Any]]) -> list[Any]:
    whole = []
    for statement in statements:
        if isinstance(statement, ast.QuantumGate) and statement.name.name in runs:
            whole += runs[statement.name.name]
            continue
        for field in dataclasses.fields(statement):
            if field.name in ("body", "block", "if_block", "else_block", "statements"):
                inner = getattr(statement, field.name)
                setattr(statement, field.name, _put_back(inner, runs) if isinstance(inner, list) else inner)
        whole.append(statement)
    return whole


def parse_program(text: str) -> ast.Program:
    """Return what ``openqasm3.parse`` does."""
    if PLACEHOLDER in text or re.search(r"\b(?:def)?cal\b", text):  # a calibration's body is in another language
        return openqasm3.parse(text)
    rest, runs = _without_runs(text)
    program = openqasm3.parse(rest)
    program.statements = _put_back(program.statements, runs)
    return program
