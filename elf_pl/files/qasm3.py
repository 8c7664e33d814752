"""OpenQASM 3, brought down to what Qiskit's importer takes: constants filled in, loops unrolled, gates defined."""

import dataclasses
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NoReturn

import openqasm3
from openqasm3 import ast
from qiskit import qasm3

from elf_pl.circuits.inputs.foreign import MOST_GATES, TOO_MANY_GATES
from elf_pl.circuits.inputs.pauli_terms import MOST_WIRES
from elf_pl.files.qasm3_runs import parse_program

STANDARD = {gate.name for gate in qasm3.STDGATES_INC_GATES}
# Gates that exporters use without defining them: Cirq's sxdg, Qiskit's from OpenQASM 2, and Amazon Braket's.
EXTRA_GATES = """
gate sxdg a { inv @ sx a; }
gate u(theta, phi, lam) a { U(theta, phi, lam) a; }
gate cu1(theta) a, b { cp(theta) a, b; }
gate rzz(theta) a, b { cx a, b; rz(theta) b; cx a, b; }
gate rxx(theta) a, b { h a; h b; cx a, b; rz(theta) b; cx a, b; h a; h b; }
gate ryy(theta) a, b { sx a; sx b; cx a, b; rz(theta) b; cx a, b; inv @ sx a; inv @ sx b; }
gate i a { id a; }
gate si a { sdg a; }
gate ti a { tdg a; }
gate v a { sx a; }
gate vi a { inv @ sx a; }
gate cv a, b { ctrl @ sx a, b; }
gate cnot a, b { cx a, b; }
gate ccnot a, b, c { ccx a, b, c; }
gate phaseshift(theta) a { p(theta) a; }
gate cphaseshift(theta) a, b { cp(theta) a, b; }
gate cphaseshift00(theta) a, b { x a; x b; cp(theta) a, b; x a; x b; }
gate cphaseshift01(theta) a, b { x a; cp(theta) a, b; x a; }
gate cphaseshift10(theta) a, b { x b; cp(theta) a, b; x b; }
gate zz(theta) a, b { rzz(theta) a, b; }
gate xx(theta) a, b { rxx(theta) a, b; }
gate yy(theta) a, b { ryy(theta) a, b; }
gate xy(theta) a, b { rxx(-theta / 2) a, b; ryy(-theta / 2) a, b; }
gate pswap(theta) a, b { swap a, b; cx a, b; p(theta) b; cx a, b; }
gate iswap a, b { pswap(pi / 2) a, b; }
gate ecr a, b { h b; rzz(pi / 2) a, b; h b; x a; }
gate prx(theta, phi) a { rz(-phi) a; rx(theta) a; rz(phi) a; }
gate gpi(phi) a { rz(-phi) a; x a; rz(phi) a; }
gate gpi2(phi) a { prx(pi / 2, phi) a; }
gate ms(phi, psi, theta) a, b { rz(-phi) a; rz(-psi) b; rxx(theta) a, b; rz(phi) a; rz(psi) b; }
"""
_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "\u2107": math.e}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "floor")},
    **{"arcsin": math.asin, "arccos": math.acos, "arctan": math.atan, "ceiling": math.ceil, "mod": operator.mod},
}
LARGEST_POWER = 1024  # of a whole number; more would overflow any angle, after a long wait

Values = Mapping[str, float]


def _fail(node: Any, cause: str) -> NoReturn:
    raise ValueError(f"{node.span.start_line if node.span else 0},0: {cause}")


def _binary(sign: str, left: Any, right: Any) -> Any:
    whole = isinstance(left, int) and isinstance(right, int)
    if sign == "**":
        return left**right if whole and 0 <= right <= LARGEST_POWER and abs(left) < 2**64 else math.pow(left, right)
    if sign == "/":
        return left // right if whole else left / right
    return {"+": operator.add, "-": operator.sub, "*": operator.mul, "%": operator.mod}[sign](left, right)


def _value(node: Any, values: Values) -> Any:
    """Return an expression's value, or None if it depends on something that is not known yet."""
    try:
        match node:
            case ast.IntegerLiteral(value=value) | ast.FloatLiteral(value=value):
                return value
            case ast.Identifier(name=name):
                return values.get(name)
            case ast.UnaryExpression(op=op, expression=inner) if op.name == "-":
                return None if (value := _value(inner, values)) is None else -value
            case ast.BinaryExpression(op=op, lhs=lhs, rhs=rhs) if op.name in ("+", "-", "*", "/", "%", "**"):
                sides = _value(lhs, values), _value(rhs, values)
                return None if None in sides else _binary(op.name, *sides)
            case ast.FunctionCall(name=ast.Identifier(name=name), arguments=arguments) if name in _FUNCTIONS:
                given = [_value(argument, values) for argument in arguments]
                return None if None in given else _FUNCTIONS[name](*given)
    except (ArithmeticError, TypeError, ValueError) as error:
        _fail(node, f"an expression cannot be worked out: {error}")
    return None


def _known(node: Any, values: Values, whole: bool = False) -> Any:
    value = _value(node, values)
    if value is None or (whole and not isinstance(value, int)):
        _fail(node, f"expected a {'whole ' * whole}number that is known before the circuit runs")
    return value


def _filled(node: Any, values: Values) -> Any:
    """Return a copy of a tree in which every expression that has a value is that value."""
    if isinstance(node, list):
        return [_filled(item, values) for item in node]
    if not isinstance(node, ast.QASMNode):
        return node
    if isinstance(node, ast.Expression) and (value := _value(node, values)) is not None:
        copy: Any = ast.IntegerLiteral(value) if isinstance(value, int) else ast.FloatLiteral(value)
    else:
        named = ("span", "annotations", "name", "identifier", "qubit")
        fields = [field.name for field in dataclasses.fields(node) if field.name not in named]
        own = [
            name for name in (*fields, "qubit") if hasattr(node, name) and not isinstance(node, ast.QubitDeclaration)
        ]
        copy = dataclasses.replace(node, **{name: _filled(getattr(node, name), values) for name in own or fields})
    copy.span = node.span
    return copy


def _loop_values(loop: Any, values: Values) -> Sequence[Any]:
    over = loop.set_declaration
    if isinstance(over, ast.DiscreteSet):
        return [_known(item, values) for item in over.values]
    if not isinstance(over, ast.RangeDefinition) or over.start is None or over.end is None:
        _fail(loop, "a loop must run over a range with both ends, or over a set")
    start, end = _known(over.start, values, whole=True), _known(over.end, values, whole=True)
    step = 1 if over.step is None else _known(over.step, values, whole=True)
    if not step or abs(end - start) // abs(step) >= MOST_GATES:
        _fail(loop, TOO_MANY_GATES if step else "a loop's step must not be 0")
    return range(start, end + (1 if step > 0 else -1), step)


def _declared(statement: Any) -> Any:
    """Return the expression that a statement gives a number, if it declares one."""
    declares = isinstance(statement, ast.ConstantDeclaration | ast.ClassicalDeclaration)
    numeric = declares and isinstance(statement.type, ast.IntType | ast.UintType | ast.FloatType | ast.AngleType)
    return statement.init_expression if numeric else None


def _walk(statements: Sequence[Any], values: Values) -> Iterator[tuple[Any, Values]]:
    """Yield the statements that do something, and each loop, with the values that they see."""
    for statement in statements:
        if (expression := _declared(statement)) is not None:
            whole = isinstance(statement.type, ast.IntType | ast.UintType)
            value = _known(expression, values, whole)
            values = {**values, statement.identifier.name: value if whole else float(value)}
        elif isinstance(statement, ast.Box):
            yield from _walk(statement.body, values)
        elif isinstance(statement, ast.Pragma):
            if statement.command.split()[:2] not in (["braket", "result"], ["braket", "verbatim"]):
                _fail(statement, f"the pragma {statement.command[:30]!r} may change the circuit, and is not read")
        else:
            yield statement, values


def _size(statements: Sequence[Any], values: Values, limit: int = MOST_GATES) -> int:
    """Count the statements after unrolling, without unrolling any loop whose body is the same size each time."""
    total = 0
    for statement, seen in _walk(statements, values):
        if not isinstance(statement, ast.ForInLoop):
            total += 1
            continue
        turns, name = _loop_values(statement, seen), statement.identifier.name
        sizes = [max(_size(statement.block, {**seen, name: value}), 1) for value in (*turns[:1], *turns[-1:])]
        total += len(turns) * sum(sizes) // 2  # exact where the size is constant or linear in the variable
        if total > limit:
            _fail(statement, TOO_MANY_GATES)
    return total


def _unrolled(statements: Sequence[Any], values: Values) -> Iterator[Any]:
    for statement, seen in _walk(statements, values):
        if isinstance(statement, ast.ForInLoop):
            for value in _loop_values(statement, seen):
                yield None  # counts toward the limit even if the body is empty
                yield from _unrolled(statement.block, {**seen, statement.identifier.name: value})
        elif isinstance(statement, ast.QuantumGateDefinition):
            own = {name.name for name in (*statement.arguments, *statement.qubits)}
            body = _program_body(statement.body, {name: value for name, value in seen.items() if name not in own})
            yield _spanned(dataclasses.replace(statement, body=body), statement)
        else:
            filled = _filled(statement, seen)
            size = getattr(filled, "size", None) or getattr(getattr(filled, "type", None), "size", None)
            if isinstance(size, ast.IntegerLiteral) and size.value > 100 * MOST_WIRES:
                _fail(statement, f"the registers are past the limit of {MOST_WIRES:,} wires")
            yield filled


def _spanned(copy: Any, original: Any) -> Any:
    copy.span = original.span
    return copy


def _program_body(statements: Sequence[Any], values: Values) -> list[Any]:
    _size(statements, values)
    body = []
    for count, statement in enumerate(_unrolled(statements, values)):
        if count > 2 * MOST_GATES:
            _fail(statements[-1], TOO_MANY_GATES)
        body += [statement] if statement else []
    return body


@cache
def _extra_gates() -> dict[str, Any]:
    return {gate.name.name: gate for gate in openqasm3.parse(EXTRA_GATES).statements}  # type: ignore[union-attr]


def _gates_used(statements: Sequence[Any]) -> set[str]:
    inner = [item for gate in statements if isinstance(gate, ast.QuantumGateDefinition) for item in gate.body]
    return {item.name.name for item in (*statements, *inner) if isinstance(item, ast.QuantumGate)}


def _with_ordered_names(gate: Any) -> Any:
    """Rename a gate's parameters so that they sort as they are listed. The importer binds them in sorted order."""
    names = {argument.name: f"_{place:04}_{argument.name}" for place, argument in enumerate(gate.arguments)}

    def renamed(node: Any) -> Any:
        if isinstance(node, list):
            return [renamed(item) for item in node]
        if isinstance(node, ast.Identifier):
            return _spanned(ast.Identifier(names.get(node.name, node.name)), node)
        if not isinstance(node, ast.QASMNode):
            return node
        inner = (
            name
            for name in ("body", "arguments", "argument", "modifiers", "expression", "lhs", "rhs")
            if hasattr(node, name)
        )
        return _spanned(dataclasses.replace(node, **{name: renamed(getattr(node, name)) for name in inner}), node)

    return renamed(gate)


def _with_definitions(statements: list[Any]) -> list[Any]:
    """Put first the definitions of the gates that the program uses and lacks."""
    defined = {item.name.name for item in statements if isinstance(item, ast.QuantumGateDefinition)}
    wanted = _gates_used(statements) - defined
    for name, gate in reversed(_extra_gates().items()):  # each uses only those before it
        wanted |= _gates_used([gate]) if name in wanted else set()
    extras = [gate for name, gate in _extra_gates().items() if name in wanted]
    rest = [item for item in statements if not isinstance(item, ast.Include)]
    includes = [item for item in statements if isinstance(item, ast.Include)]
    if not includes and wanted & STANDARD and not defined & STANDARD:
        includes = [ast.Include("stdgates.inc")]
    ordered = (_with_ordered_names(s) if isinstance(s, ast.QuantumGateDefinition) else s for s in (*extras, *rest))
    return [*includes, *ordered]


def parse_qasm3(text: str) -> Any:
    """Return a ``QuantumCircuit``. An error's message starts with its line where that is known."""
    from qiskit_qasm3_import import convert

    program = parse_program(text)
    return convert(ast.Program(_with_definitions(_program_body(program.statements, _CONSTANTS)), program.version))
