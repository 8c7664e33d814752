"""Observables from files. Tables and JSON are rewritten line for line as text, which one grammar then reads."""

import csv
import json
import re
from typing import Any

import pennylane as qml

from elf_pl.circuits.inputs.pauli_text import Term, TextError, parse_terms, plain_signs
from elf_pl.files.text import FileError, PathLike, json_part, read_text

_NUMBER = re.compile(r"\(?[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?(j|[-+][\d.,]+(e[-+]?\d+)?j)?\)?", re.I)
_WORD_FIRST = re.compile(rf"^(?P<word>[a-z](?:\w|(?<=\d)[ \t]+(?=[a-z]))*)[\s:]+(?P<number>{_NUMBER.pattern})$", re.I)
_WORD_KEYS = {"pauli", "paulis", "word", "term", "label", "string", "operator", "op", "paulistring", "pauliword"}
_REAL_KEYS = {"coefficient", "coefficients", "coeff", "coeffs", "coef", "weight", "value", "real", "re"}
_IMAGINARY_KEYS = {"imag", "im", "imaginary"}
_TERM_LIKE = re.compile(
    r"\b([ixyz]_?\d+)+\b|\b[ixyz]+\b|[xyz]\(|\^|\[|^[-+(.\s\"']*(\d|nan\b|inf\b)|\d\.\d+\s*[*@]|^\S+\s+\S*\d\.\d+\s*$",
    re.I,
)


def _key(text: Any) -> str:
    return re.sub(r"[^a-z]", "", str(text).lower())


def _without_titles(lines: list[str]) -> tuple[list[str], list[str]]:
    """Blank the lines of prose before the first term, and return them apart. A line that may be a term stays."""
    lines = [re.sub(r"(#|//).*", "", line) for line in lines]
    lines = [line if line.strip(' \t,;"') else "" for line in lines]
    titles = []
    for index, line in enumerate(lines):
        if re.match(r"\s*(fermion|interaction|boson)\w*operator", line, re.I) or _TERM_LIKE.search(line):
            break
        if re.search(r"[,;\t]", line) and any(
            _NUMBER.fullmatch(cell.strip(' "')) for cell in re.split(r"[,;\t]", line)
        ):
            break
        titles += [line] if line else []
        lines[index] = ""
    return lines, titles


def _plain(lines: list[str]) -> str:
    """Return the lines as one text. If every one is a word and then its coefficient, swap the two."""
    found = {number: _WORD_FIRST.fullmatch(line.strip()) for number, line in enumerate(lines, 1) if line}
    signed = [number for number, match in found.items() if match and match["number"][0] in "+-"]
    if all(found.values()) and (len(found) > 1 or not signed):
        return "\n".join(_WORD_FIRST.sub(r"(\g<number>) \g<word>", line.strip()) for line in lines)
    if signed:
        raise TextError(
            signed[0], "this number may be a coefficient or a constant; put coefficients before their words"
        )
    return "\n".join(lines)


def _delimiter(lines: list[str]) -> str | None:
    text = re.sub(r"\([^()\n]*\)|\[[^\[\]\n]*\]|\"[^\"\n]*\"", "", "\n".join(lines))
    if "," in text and not re.search(r"[;\t|]", text) and not re.search(r"(?<!\d),|,(?![\d])|[ixyz]\d*,", text, re.I):
        return None  # the commas all sit inside numbers
    tabular = all(line.strip().count("\t") == 1 or not line.strip() for line in lines) and "," in text
    return next((mark for mark in ";|" if mark in text), "\t" if tabular else "," if "," in text else None)


def _number(cell: str, line: int, decimal_commas: bool) -> str:
    if re.fullmatch(r"\([\d.,]+(e[-+]?\d+)?\)", cell, re.I):
        raise TextError(
            line, f"a spreadsheet's {cell} may mean a negative number; write it with a sign and no brackets"
        )
    if not decimal_commas and "," in cell:
        raise TextError(
            line, f"the comma in {cell!r} may mark decimals or thousands; write it with a decimal point alone"
        )
    if decimal_commas and "." in cell:
        raise TextError(line, f"{cell!r} has a point, but other numbers have decimal commas; use one of the two")
    return f"({cell.replace(',', '.')})"


def _table(lines: list[str], titles: list[str], delimiter: str) -> str:
    def cells(line: str) -> list[str]:
        return [
            cell.strip().strip("'") for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        ]

    header, rows = [_key(cell) for cell in cells(titles[-1])] if titles else [], [cells(line) for line in lines]
    named = [[i for i, key in enumerate(header) if key in keys] for keys in (_REAL_KEYS, _WORD_KEYS, _IMAGINARY_KEYS)]
    commas = [cell for row in rows for cell in row if "," in cell and _NUMBER.fullmatch(cell)]
    decimal_commas = delimiter == ";" or any(not re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in commas)
    terms = []
    for line, row in enumerate(rows, 1):
        numbers = [cell for cell in row if _NUMBER.fullmatch(cell)]
        words = [cell for cell in row if cell and not _NUMBER.fullmatch(cell)]
        if row and len(named[0]) == len(named[1]) == 1:
            if any(row[len(header) :]) or len(row) <= max(named[0][0], *named[2], 0):
                raise TextError(
                    line, f"{len(row)} columns, but the header has {len(header)}; with decimal commas, separate by ;"
                )
            numbers, words = [row[i] for i in (*named[0], *named[2][:1])], row[named[1][0] :][:1]
        elif row and (len(numbers) != 1 or len(words) > 1):
            raise TextError(
                line, "expected one coefficient and one Pauli word; with decimal commas, separate them by ;"
            )
        if not all(map(_NUMBER.fullmatch, numbers)) or any(re.search(r"[-+]|^[\d.(]", word) for word in words):
            raise TextError(line, f"expected a number and a Pauli word, found {delimiter.join(row)[:60]!r}")
        coefficient = " + 1j * ".join(_number(cell, line, decimal_commas and bool(commas)) for cell in numbers)
        terms.append(f"({coefficient}) {''.join(words)}" if row else "")
    return "\n".join(terms)


def _json_number(value: Any) -> str:
    if isinstance(value, dict) and value and set(map(_key, value)) <= _REAL_KEYS | _IMAGINARY_KEYS:
        parts = {_key(key) in _IMAGINARY_KEYS: part for key, part in value.items()}
        value = [parts.get(False, 0), parts.get(True, 0)]
    if isinstance(value, list) and len(value) == 2:
        return f"({_json_number(value[0])} + 1j * {_json_number(value[1])})"
    if not isinstance(value, str) or not _NUMBER.fullmatch(value.strip()):
        raise ValueError(f"expected a finite number as the coefficient, found {value!r:.60}")
    return f"({value})"


def _json_term(entry: Any) -> str:
    if isinstance(entry, dict):
        words = [value for key, value in entry.items() if _key(key) in _WORD_KEYS]
        numbers = [value for key, value in entry.items() if _key(key) in _REAL_KEYS]
        imaginary = [value for key, value in entry.items() if _key(key) in _IMAGINARY_KEYS]
        entry = [*words, [*numbers, *imaginary] if imaginary else numbers[0]] if len(numbers) == 1 else None
    if not isinstance(entry, list | tuple) or len(entry) != 2:
        raise ValueError('expected a Pauli word and a coefficient, as in ["ZZII", 0.5]')
    word, number = entry if isinstance(entry[0], str) and not _NUMBER.fullmatch(entry[0].strip()) else entry[::-1]
    if not isinstance(word, str) or re.search(r"[-+#/\n]|^\s*[\d.(]", word):
        raise ValueError(f"expected one Pauli word, found {word!r:.60}")
    return f"{_json_number(number)} {word}"


def _json_terms(path: PathLike, text: str, qiskit_order: bool) -> list[Term]:
    def pairs(items: list[tuple[str, Any]]) -> Any:
        return dict(items) if len(dict(items)) == len(items) else items  # a word given twice counts twice

    try:
        data = json.loads(text, parse_float=str, parse_int=str, object_pairs_hook=pairs)
    except json.JSONDecodeError as error:
        raise FileError(path, error.lineno, f"not valid JSON: {error.msg}") from None
    except RecursionError:
        raise FileError(path, None, "the JSON nests too deeply") from None
    if isinstance(data, dict):
        lists = [value for value in data.values() if isinstance(value, list)]
        if len(data) == len(lists) == 1 and _key(next(iter(data))) in ("terms", "paulis", "hamiltonian", "observable"):
            data = lists[0]
        elif len(data) == len(lists) == 2 and len(lists[0]) == len(lists[1]) and set(map(_key, data)) & _REAL_KEYS:
            data = list(zip(*lists))
        else:
            data = list(data.items())
    lines: list[str] = []
    try:
        for entry in data:
            lines.append(_json_term(entry))
        return parse_terms("\n".join(lines), qiskit_order)
    except TextError as error:
        raise FileError(path, None, f"entry {error.line}: {error.cause}") from None
    except ValueError as error:
        raise FileError(path, None, f"entry {len(lines) + 1}: {error}") from None


def operator_from(terms: list[Term]) -> Any:
    with qml.QueuingManager.stop_recording():
        sentence = qml.pauli.PauliSentence({qml.pauli.PauliWord(dict(letters)): weight for weight, letters in terms})
        return sentence.operation(wire_order=sentence.wires[:1] or [0])


def load_observable(path: PathLike, *, qiskit_order: bool = False) -> Any:
    """Read a weighted sum of Pauli words as a PennyLane operator. ``docs/formats.md`` lists the forms.

    In a dense string such as ``ZZII`` wire 0 is the first letter, or the last with ``qiskit_order``.
    Raises a ValueError that names the file, the line and the cause.
    """
    text = plain_signs(read_text(path))
    if data := json_part(text):
        return operator_from(_json_terms(path, data, qiskit_order))
    lines, titles = _without_titles(text.split("\n"))
    try:
        if sum(map(bool, lines)) > 1 and not re.search(r"[xyz^\[]", "".join(lines), re.I):
            raise TextError(
                1 + [*map(bool, lines)].index(True), "there are several terms, but no Pauli word among them"
            )
        delimiter = "\t" if titles and "\t" in titles[-1].strip() and "\t" in "".join(lines) else _delimiter(lines)
        return operator_from(
            parse_terms(_table(lines, titles, delimiter) if delimiter else _plain(lines), qiskit_order)
        )
    except TextError as error:
        raise FileError(path, error.line, error.cause) from None
    except csv.Error as error:
        raise FileError(path, None, f"not a valid table: {error}") from None
