"""OpenQASM 2 and 3, read by Qiskit's parsers after a scan that enforces the limits and keeps the line numbers."""

import cmath
import contextlib
import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from elf_pl.circuits.inputs.foreign import MOST_GATES, TOO_MANY_GATES, NotInvertibleError
from elf_pl.circuits.inputs.pauli_terms import MOST_NESTING, MOST_WIRES
from elf_pl.circuits.inputs.qiskit_inputs import from_qiskit
from elf_pl.files.text import FileError, PathLike

_KEYWORDS = (
    "include qreg creg qubit bit gate opaque measure barrier reset if else for in pi ctrl negctrl inv pow gphase"
    " const int uint float angle box"
)
_GATES = (
    "id x y z h s sdg t tdg sx sxdg p rx ry rz u u0 u1 u2 u3 cx cy cz ch cp crx cry crz cu cu1 cu3 csx swap ccx cswap "
    "rxx rzz rccx rc3x c3x c3sqrtx c4x cnot phase cphase sin cos tan exp ln sqrt"
)
_STANDARD = {*_KEYWORDS.split(), *_GATES.split()}
_LIBRARIES = r"(?:qelib1|stdgates|hqslib1(?:_dev)?)\.inc"
# What Quantinuum's hqslib1.inc has beyond qelib1.inc, on one line so that the file's own lines keep their numbers.
_QUANTINUUM_GATES = {
    "u1q": "gate u1q(theta, phi) a { rz(-phi) a; rx(theta) a; rz(phi) a; }",
    "zz": "gate zz a, b { rzz(pi / 2) a, b; }",
    "rxxyyzz": "gate rxxyyzz(alpha, beta, gamma) a, b "
    "{ rxx(alpha) a, b; sx a; sx b; rzz(beta) a, b; sxdg a; sxdg b; rzz(gamma) a, b; }",
    "cs": "gate cs a, b { cp(pi / 2) a, b; }",
    "csdg": "gate csdg a, b { cp(-pi / 2) a, b; }",
}
_OTHER_LANGUAGES = {
    "Quil": r"^\s*(?:DECLARE \w+ (?:BIT|REAL)|DEFGATE |MEASURE \d+ \w+\[|(?:CNOT|CPHASE\(.*\)|R[XYZ]\(.*\)) \d+)",
    "Stim's format": r"^\s*(?:TICK|DETECTOR|QUBIT_COORDS|(?:CX|MR?)(?: \d+)+\s*$)",
    "QIR": r"__quantum__qis__",
    "Python": r"^\s*(?:import \w|from [\w.]+ import )",
}
_NAME = r"[^\W\d]\w*"
_LOOP = r"\bin\s*\[\s*(-?\d{1,15})\s*:(?:\s*(-?\d{1,15})\s*:)?\s*(-?\d{1,15})\s*\]"


class _Statement(NamedTuple):
    line: int
    end: int  # offset just past it
    text: str


def _line_ends(match: re.Match[str]) -> str:
    return "\n" * match[0].count("\n")


def _with_quantinuums_gates(text: str) -> str:
    own = {name.lower() for name in re.findall(rf"\b(?:gate|opaque|qreg|creg)\s+({_NAME})", text, re.I)}
    used = [gate for name, gate in _QUANTINUUM_GATES.items() if name not in own]
    standard = "" if '"qelib1.inc"' in text else 'include "qelib1.inc"; '
    return re.sub(r'include *"hqslib1(?:_dev)?\.inc" *;', standard + " ".join(used), text, count=1, flags=re.I)


def _refuse_other_languages(path: PathLike, text: str) -> None:
    """Text with neither a version nor a register is no OpenQASM, and that parser's errors would mislead."""
    if re.search(r"OPENQASM|\bqreg\b|\bqubit\b[^\n]*;|\binclude\b.*;|\$\d+\s*[,;]|\]\s*;", text):
        return
    language = next((name for name, sign in _OTHER_LANGUAGES.items() if re.search(sign, text, re.M | re.I)), None)
    found = f"this looks like {language}, which is not read" if language else "no circuit was found in it"
    first_line = text.count("\n", 0, len(text) - len(text.lstrip())) + 1
    raise FileError(path, first_line, f"{found}; save the circuit as OpenQASM 2 or 3, QPY or Cirq JSON")


def _tidied(text: str) -> str:
    """Blank out comments and a title, and give standard names their usual case unless the file declares others."""
    comments = r"//[^\n]*|/\*.*?(?:\*/|\Z)|^[^\S\n]*#(?!pragma)[^\n]*"
    text = re.sub(comments, _line_ends, text, flags=re.S | re.M)
    text = re.sub("[\u201c\u201d]", '"', text)
    text = re.sub(rf'"{_LIBRARIES}"', lambda m: m[0].lower(), text, flags=re.I)
    text = re.sub(r"\bopenqasm\b", "OPENQASM", text, flags=re.I)
    text = re.sub(r"\A[^;]*?(?=^[^\S\n]*OPENQASM\s+\d)", _line_ends, text, flags=re.M)
    text = _with_quantinuums_gates(text)
    declared = set(re.findall(rf"\b(?:gate|opaque|qreg|creg|(?:qu)?bit\s*(?:\[[^\]]*\])?)\s+({_NAME})", text, re.I))
    for head in re.findall(rf"\bgate\s+{_NAME}([^{{;]*)", text, re.I):
        declared.update(re.findall(_NAME, head))
    kept = {"OPENQASM", "U", "CX"}
    if _version(text) == 3:
        return re.sub(
            _NAME,
            lambda m: m[0].lower() if m[0].lower() in _STANDARD and m[0] not in {*kept, *declared} else m[0],
            text,
        )
    # OpenQASM 2 has no names that begin with a capital, so one can be lowered unless that makes two names the same.
    clashes = {name for name in declared if name != name.lower() and name.lower() in declared}
    lower = {name.lower() for name in declared} | _STANDARD

    def lowered(match: re.Match[str]) -> str:
        name = match[0]
        stays = name in kept or name in clashes or (name[0].islower() and name in declared)
        return name.lower() if name.lower() in lower and not stays else name

    return re.sub(_NAME, lowered, text.replace("\u03c0", "pi"))


def _version(text: str) -> int:
    found = re.search(r"OPENQASM\s+(\d)", text)
    return int(found[1]) if found else 3 if re.search(r"stdgates\.inc|\bqubit\b", text) else 2


def _statements(text: str) -> Iterator[_Statement]:
    """Yield the top-level statements. A block, with its head, is one."""
    start, line, depth = 0, 1, 0
    for mark in re.finditer(r"[;{}]", text):
        depth += {"{": 1, "}": -1, ";": 0}[mark[0]]
        if depth <= 0 and not (mark[0] == "}" and re.compile(r"\s*(\{|\]|else\b)").match(text, mark.end())):
            raw = text[start : mark.end()]
            yield _Statement(line + raw[: len(raw) - len(raw.lstrip())].count("\n"), mark.end(), raw.strip())
            start, line, depth = mark.end(), line + raw.count("\n"), 0


def _check(path: PathLike, statements: list[_Statement]) -> None:
    """Refuse what would take too long to parse or expand, and what has no inverse."""
    sizes: dict[str, tuple[int, int]] = {}  # of each custom gate: gates after expansion, and depth of nesting
    registers: dict[str, int] = {}
    bits = total = 0
    for line, _, text in statements:
        names = re.findall(_NAME, text)
        first = names[0] if names else ""
        problem = None
        if first == "include" and not re.fullmatch(r'include\s*"(qelib1|stdgates)\.inc"\s*;', text):
            problem = 'only "qelib1.inc", "stdgates.inc" and "hqslib1.inc" can be included; paste other definitions in'
        elif first in ("if", "while", "switch"):
            problem = str(NotInvertibleError("classical control"))
        elif first == "input":
            problem = f"the parameter {names[-1]} is unbound; replace it by its value"
        elif first in ("qreg", "qubit", "creg", "bit"):
            size = re.search(r"\[\s*(\d+)\s*\]", text)
            if "[" in text and not size and first in ("qreg", "creg"):
                problem = "a register's size must be a plain number"
            elif first in ("creg", "bit"):
                bits += int(size[1][:12]) if size else 1
            else:
                registers[names[-1]] = int(size[1][:12]) if size else 1
            if max(sum(registers.values()), bits / 100) > MOST_WIRES:
                problem = f"the registers are past the limit of {MOST_WIRES:,} wires"
        else:
            used = [sizes[name] for name in names[2 if first == "gate" else 0 :] if name in sizes]
            count, depth = (
                sum(size for size, _ in used) + text.count(";") - len(used),
                max((d for _, d in used), default=0),
            )
            if first == "gate" and len(names) > 1:
                sizes[names[1]] = max(count, 1), depth + 1
            else:
                whole = (registers.get(name, 1) for name in re.findall(rf"({_NAME})\s*[,;]", text))
                for start, step, end in re.findall(_LOOP, text):
                    count *= max((int(end) - int(start)) // (int(step or 1) or 1) + 1, 1)
                total += max(count, 1) * (1 if first == "barrier" else max(whole, default=1))
            if total > MOST_GATES:
                problem = TOO_MANY_GATES
            elif depth >= MOST_NESTING or re.search(rf"(?:\([^()]*){{{MOST_NESTING}}}", text):
                problem = f"gates or brackets nest more than {MOST_NESTING} deep, which is the limit"
            elif any(len(digits) > 5 for digits in re.findall(r"(?:\[\s*|\$|ctrl\s*\(\s*)(\d+)", text)):
                problem = f"an index is past the limit of {MOST_WIRES:,} wires"
        if problem:
            raise FileError(path, line, problem)


def _parse(text: str) -> Any:
    from qiskit import qasm2
    from qiskit.circuit.library import UnitaryGate

    if _version(text) == 3:
        from openqasm3.parser import QASM3ParsingError

        from elf_pl.files.qasm3 import parse_qasm3

        with contextlib.redirect_stderr(io.StringIO()) as complaints:  # its lexer prints its errors
            try:
                return parse_qasm3(text)
            except QASM3ParsingError as error:
                token = getattr(
                    error.__cause__.args[0] if error.__cause__ and error.__cause__.args else None,
                    "offendingToken",
                    None,
                )
                place = f"{token.line},0: unexpected {token.text!r}" if token else ""
                raise ValueError(place or complaints.getvalue() or str(error) or "not valid OpenQASM 3") from None
    # Qiskit would put its own gate in place of a definition of the same name.
    own = set(re.findall(rf"\bgate\s+({_NAME})", text))
    extras = [extra for extra in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if extra.name not in own]
    if "gphase" not in own and "gphase" in text and (register := re.search(rf"\bqreg\s+({_NAME})", text)):
        # PennyLane writes its GlobalPhase, exp(-i angle), with any number of qubits.
        text = re.sub(
            r"\bgphase\s*(\([^;]*\))[^;()]*;", lambda m: f"gphase{m[1]} {register[1]}[0];{_line_ends(m)}", text
        )
        phase = lambda angle: UnitaryGate(cmath.exp(-1j * angle) * np.eye(2))  # noqa: E731
        extras.append(qasm2.CustomInstruction("gphase", 1, 1, phase, builtin=True))
    return qasm2.loads(
        text, include_path=(), custom_instructions=extras, custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL
    )


def _line_of(index: int, text: str, statements: list[_Statement]) -> int:
    """Return the line of the statement that made an instruction, by parsing ever closer beginnings of the file."""
    low, high = 0, len(statements) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if len(_parse(text[: statements[middle].end]).data) > index else (middle + 1, high)
    return statements[low].line


def read_qasm(path: PathLike, text: str) -> tuple[list[Any], list[Any]]:
    """Return the operations and wires of an OpenQASM program."""
    text = _tidied(text)
    _refuse_other_languages(path, text)
    statements = list(_statements(text))
    try:
        _check(path, statements)
    except FileError as error:
        earlier = [statement for statement in statements if statement.line < (error.line or 0)]
        if any(statement.text.startswith("reset") for statement in earlier):  # which may be the first fault
            _read(path, text[: earlier[-1].end], earlier)
        raise
    return _read(path, text, statements)


def _read(path: PathLike, text: str, statements: list[_Statement]) -> tuple[list[Any], list[Any]]:
    try:
        circuit = _parse(text)
        if circuit.num_qubits > MOST_WIRES:
            raise ValueError(f"the registers are past the limit of {MOST_WIRES:,} wires")
        return from_qiskit(circuit)
    except NotInvertibleError as error:
        raise FileError(path, _line_of(error.index or 0, text, statements), str(error)) from None
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # the parsers raise many kinds, Rust panics among them
        message = str(getattr(error, "message", error)).strip()
        found = re.match(r"(?:<input>:|line |L)?(\d+)[,:]C?\d+:? *(.*)", message)
        line, cause = (
            (int(found[1]), found[2]) if found else (None, message.splitlines()[0] if message else repr(error))
        )
        raise FileError(path, line, cause) from None
