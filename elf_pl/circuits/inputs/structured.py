"""Observables as lists and mappings, from JSON or from Python. Every key is used, known to be harmless, or refused."""

import re
import warnings
from collections.abc import Iterator, Mapping
from numbers import Integral, Number
from typing import Any

import numpy as np

from elf_pl.circuits.inputs import metadata
from elf_pl.circuits.inputs.literals import Pairs
from elf_pl.circuits.inputs.metadata import IMAGINARY_KEYS, REAL_KEYS, WIRE_KEYS, WORD_KEYS, key_of
from elf_pl.circuits.inputs.pauli_terms import (
    FERMIONIC,
    MOST_NESTING,
    MOST_TERMS,
    TOO_MANY_TERMS,
    DenseWords,
    Term,
    TextError,
    merged_terms,
    times,
)
from elf_pl.circuits.inputs.pauli_text import on_wires, parse_number, parse_word

TERMS_KEYS = {"terms", "paulis", "hamiltonian", "observable", "operator", "operatorlist", "pauliterms", "paulisum"}
TERMS_KEYS |= {"qubithamiltonian", "qubitoperator", "paulilist", "data", "h"}
_ENTRY_ROLES = {"word": WORD_KEYS, "real": REAL_KEYS, "imaginary": IMAGINARY_KEYS, "wires": WIRE_KEYS}
_LIKE_A_NUMBER = re.compile(r"[-+~(\s]*[\d.,' ]*\d(?:e[-+]?\d+)?\)?\s*[a-z%_]*|n/?a|nan|[-+]?inf\w*|\?+", re.I)
_UNKNOWN_BESIDE = (
    "it is not known what the key {!r} means. If it is no part of the observable, delete it or move it under "
    '"metadata"; otherwise apply it to the terms'
)
_EXAMPLE = 'expected a Pauli word and a coefficient, as in ["ZZII", 0.5]'


def _pairs(data: Any) -> Pairs | None:
    return data if isinstance(data, Pairs) else Pairs(data.items()) if isinstance(data, Mapping) else None


def _is_list(data: Any) -> bool:
    return isinstance(data, list | tuple | np.ndarray) and not isinstance(data, Pairs)


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _scalar(value: Any) -> complex | None:
    if isinstance(value, str):
        return parse_number(value)
    try:
        return complex(value) if isinstance(value, Number) and not isinstance(value, bool) else None  # type: ignore[call-overload]
    except OverflowError:
        return complex(np.inf)


def _coefficient(value: Any) -> complex | None:
    """Return a number, [real, imaginary] or {"real": ..., "imag": ...} as one, or None."""
    if pairs := _pairs(value):
        parts = {
            key_of(key) in IMAGINARY_KEYS: part for key, part in pairs if key_of(key) in REAL_KEYS | IMAGINARY_KEYS
        }
        value = [parts.get(False, 0), parts.get(True, 0)] if len(parts) == len(pairs) else None
    if not _is_list(value):
        return _scalar(value)
    real, imaginary = map(_scalar, value) if len(value) == 2 else (None, None)
    return None if real is None or imaginary is None else real + 1j * imaginary


def _letter(item: Any, registers: set[str]) -> str:
    """Return one letter on one wire as text, from the forms of OpenFermion, pytket and Qulacs.

    ``registers`` gathers the names of pytket's registers, of which an observable may have one.
    """
    if isinstance(item, str) and any(map(str.isdigit, item)):
        return item
    if pairs := _pairs(item):
        fields = dict(pairs)
        if fields.keys() == {"name", "index", "pauli_id"} and str(fields["pauli_id"]) in tuple("0123"):
            item = fields["index"], "IXYZ"[int(fields["pauli_id"])]
    if _is_list(item) and len(item) == 2:
        if all(map(_is_whole, item)):
            raise ValueError(FERMIONIC)
        letter, wire = item if str(item[0]).upper() in tuple("IXYZ") else item[::-1]
        if _is_list(wire) and len(wire) == 2 and isinstance(wire[0], str) and _is_list(wire[1]) and len(wire[1]) == 1:
            registers.add(wire[0])
            if len(registers) > 1:
                names = " and ".join(map(repr, sorted(registers)))
                raise ValueError(f"the registers {names} have no common numbering; put all qubits in one register")
            wire = wire[1][0]
        if str(letter).upper() in tuple("IXYZ") and str(wire).isdigit():
            return f"{letter}{wire}"
    raise ValueError(f"expected a letter on a qubit, such as (0, 'Z'), found {item!r:.60}")


def _roles(pairs: Pairs) -> dict[str, Any]:
    """Return the values of the keys that are a term's word, coefficient and wires."""
    found: dict[str, Any] = {}
    for key, value in pairs:
        role = next((role for role, keys in _ENTRY_ROLES.items() if key_of(key) in keys), None)
        if role in found:
            raise ValueError(f"the key {key!r} repeats what another key gives")
        if role:
            found[role] = value
        elif key_of(key) not in metadata.INDEX_KEYS | metadata.NOTE_KEYS and not (
            key == "name" and isinstance(value, str)
        ):
            raise ValueError(f"it is not known what the key {key!r} means; delete it if it does not change the term")
    if "word" not in found or "real" not in found:
        raise ValueError(_EXAMPLE)
    return found


class _TermReader:
    def __init__(self, dense: DenseWords) -> None:
        self.dense = dense
        self.constants: list[Term] = []
        self.registers: set[str] = set()

    def entries(self, data: Any, depth: int = 0) -> list[Any]:
        """Return the terms' entries, from under any keys that wrap them."""
        pairs = _pairs(data)
        if depth > MOST_NESTING or (pairs is None and not _is_list(data)):
            raise ValueError(f"expected a list or a mapping of terms, found {data!r:.60}")
        if pairs is None:
            return list(data)
        named = [(key, value) for key, value in pairs if isinstance(key, str)]
        columns = [(key, value) for key, value in named if key_of(key) in WORD_KEYS | REAL_KEYS | IMAGINARY_KEYS]
        if {key_of(key) in REAL_KEYS for key, _ in columns} == {True, False}:
            return self._from_columns(pairs, columns)
        wrapped = [pair for pair in named if key_of(pair[0]) in TERMS_KEYS and (_pairs(pair[1]) or _is_list(pair[1]))]
        if len(wrapped) > 1:  # beside a more telling name, "data" describes the observable
            wrapped = [pair for pair in wrapped if key_of(pair[0]) != "data" or _is_an_observable(pair[1])]
        if len(wrapped) > 1:
            raise ValueError(f"both {wrapped[0][0]!r} and {wrapped[1][0]!r} hold terms; keep one")
        rest = [pair for pair in pairs if not (wrapped and pair[0] == wrapped[0][0] and pair[1] is wrapped[0][1])]
        terms = []
        for key, value in rest:
            if wrapped or self._is_name(key):
                self.beside_the_terms(str(key), value)
            else:
                terms.append([key, value])
        return self.entries(wrapped[0][1], depth + 1) if wrapped else terms

    @staticmethod
    def _is_name(key: Any) -> bool:
        """Tell a key such as "name" from a word, even a misspelt one."""
        letters = key_of(key) if isinstance(key, str) else ""
        return (
            len(letters) > 2 and 2 * sum(letter not in "ixyz" for letter in letters) > len(letters) and "(" not in key
        )

    def _from_columns(self, pairs: Pairs, columns: list[tuple[str, Any]]) -> list[Any]:
        if any(isinstance(value, str) for key, value in columns if key_of(key) in WORD_KEYS):
            return [pairs]  # a single term
        columns += [
            (key, value) for key, value in pairs if key_of(key) in WIRE_KEYS and (_pairs(value) or _is_list(value))
        ]
        for key, value in pairs:
            if key not in dict(columns) and key_of(key) not in metadata.INDEX_KEYS:
                self.beside_the_terms(str(key), value)
        rows = [_pairs(value) or (Pairs(enumerate(value)) if _is_list(value) else Pairs()) for _, value in columns]
        if len({tuple(label for label, _ in row) for row in rows}) > 1 or not rows[0]:
            raise ValueError(
                f"the keys {' and '.join(repr(key) for key, _ in columns)} must list as many entries. "
                'If one of them holds the whole operator, delete the other or move it under "metadata"'
            )
        return [Pairs((key, cell) for (key, _), (_, cell) in zip(columns, cells)) for cells in zip(*rows)]

    def beside_the_terms(self, key: str, value: Any, described: bool = False) -> None:
        """Use a key that holds no terms, or make sure that it is harmless. Under ``metadata``, any name is."""
        is_data = key_of(key) == "data"
        if metadata.names_further_operators(key) and (_pairs(value) is not None or _is_list(value)):
            return
        if (order := metadata.stated_order(key, value)) is not None:
            if self.dense.qiskit_order and not order:
                raise ValueError(f"{key!r} says that the order is not Qiskit's, which was asked for")
            self.dense.qiskit_order = order
        elif not described and key_of(key) in metadata.CONSTANT_KEYS and (constant := _coefficient(value)) is not None:
            self.constants.append((constant, ()))
        elif not described and key_of(key) in metadata.CONSTANT_KEYS:
            found = "null" if value is None else f"{value!r:.40}"
            raise ValueError(f"{key!r} must be a plain number, such as -1.25, found {found}")
        elif metadata.is_weighty(key) and _may_be_a_number(value):
            raise ValueError(
                f"the terms may or may not include {key!r}; add it to them if they do not, and delete the key"
            )
        elif (pairs := _pairs(value)) is not None and (described or metadata.is_descriptive(key) or is_data):
            for inner, item in pairs:
                self.beside_the_terms(str(inner), item, described=True)
        elif isinstance(value, str) and _scalar(value) is None:
            if "qiskit" in value.lower() and not self.dense.qiskit_order:
                self.dense.hints_at_qiskit = f"the key {key!r} names Qiskit"
        elif value is not None and not described and not (metadata.is_descriptive(key) and not _holds_terms(value)):
            raise ValueError(_UNKNOWN_BESIDE.format(key))

    def term(self, entry: Any) -> Term:
        if (pairs := _pairs(entry)) is not None:
            roles = _roles(pairs)
            word, wires = roles["word"], roles.get("wires")
            if "wires" in roles and wires is None:
                raise ValueError("the term's qubits are null; list them, or delete the key")
            number = [roles["real"], roles["imaginary"]] if "imaginary" in roles else roles["real"]
        elif _is_list(entry) and len(entry) == 3 and _is_list(entry[1]):
            word, wires, number = entry  # as Qiskit's to_sparse_list has it
        elif _is_list(entry) and len(entry) == 2:
            number_first = _coefficient(entry[0]) is not None and _coefficient(entry[1]) is None
            (word, number), wires = entry[::-1] if number_first else entry, None
        else:
            raise ValueError(_EXAMPLE)
        word_term = self._word(word, wires)
        if (coefficient := _coefficient(number)) is None:
            raise ValueError(f"expected a finite number as the coefficient, found {number!r:.60}")
        return times((coefficient, ()), word_term)

    def _word(self, word: Any, wires: Any) -> Term:
        if wires is not None:
            wires = list(wires) if _is_list(wires) else [wires]
            if not all(_is_whole(wire) and wire >= 0 for wire in wires):
                raise ValueError(f"qubits must be whole numbers from 0, found {wires!r:.60}")
            letters = "".join(map(str, word)) if _is_list(word) else str(word)
            return 1, on_wires("" if letters.upper() == "I" and not wires else letters, wires)
        if not isinstance(word, str):
            items = _pairs(word) if not _is_list(word) else word
            if items is None:
                raise ValueError(f"expected one Pauli word, found {word!r:.60}")
            if len(items) == 2 and _is_list(items[0]) and items[1] in tuple("IXYZ"):  # pytket's word of one letter
                items = [items]
            word = " ".join(_letter(item, self.registers) for item in items)
        if word.lstrip().startswith(("+_", "-_")):
            raise ValueError(FERMIONIC)
        return parse_word(word, self.dense)


def _may_be_a_number(value: Any) -> bool:
    """Tell whether a value is a number other than 0, or may stand for one.

    Text may have a unit or a decimal comma, and null is how most programs write a number that is missing, or NaN.
    """
    miswritten = isinstance(value, str) and _scalar(value) is None and _LIKE_A_NUMBER.fullmatch(value.strip())
    return value is None or bool(miswritten or _coefficient(value))


def _is_an_observable(value: Any) -> bool:
    """Tell whether a list or a mapping has terms as its own entries."""
    pairs = _pairs(value)
    if pairs is None:
        return _holds_terms(value)
    return any(_holds_terms([[key, item]]) or (key_of(key) in TERMS_KEYS and _holds_terms(item)) for key, item in pairs)


def _holds_terms(value: Any) -> bool:
    """Tell whether a list has an entry that is a word with a coefficient, as a second observable would."""
    for entry in value[:1] if _is_list(value) else ():
        try:
            _TermReader(DenseWords()).term(entry)
        except ValueError:
            return False
        return True
    return False


def _is_qiskits_list(data: Any) -> bool:
    """``SparsePauliOp.to_list`` gives (label, complex) tuples. No other library does, and people write floats."""
    return type(data) is list and all(
        type(entry) is tuple and len(entry) == 2 and isinstance(entry[0], str) and isinstance(entry[1], complex)
        for entry in data
    )


def data_terms(data: Any, dense: DenseWords) -> list[Term]:
    """Return the merged terms of a list or a mapping."""
    reader, inferred = _TermReader(dense), _is_qiskits_list(data) and not dense.qiskit_order
    dense.qiskit_order |= inferred
    try:
        entries = reader.entries(data)
    except ValueError as error:
        raise TextError(0, str(error)) from None
    if len(entries) > MOST_TERMS:
        raise TextError(0, TOO_MANY_TERMS)

    def terms() -> Iterator[tuple[int, Term]]:
        for number, entry in enumerate(entries, 1):
            try:
                yield number, reader.term(entry)
            except ValueError as error:
                raise TextError(number, getattr(error, "cause", str(error)), "entry") from None
        yield from ((len(entries), constant) for constant in reader.constants)

    found = merged_terms(terms(), "entry")
    if inferred and dense.order_matters:
        warnings.warn("this looks like Qiskit's to_list(), so qubit 0 is taken to be the last letter", stacklevel=2)
    return found
