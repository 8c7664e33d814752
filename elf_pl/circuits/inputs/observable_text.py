"""An observable from text of any kind but a table, or from Python's lists and mappings."""

import re
import warnings
from typing import Any

from elf_pl.circuits.inputs.literals import Pairs, literal_start, parse_literal
from elf_pl.circuits.inputs.pauli_lines import line_terms, refuse_fermionic
from elf_pl.circuits.inputs.pauli_terms import DenseWords, Term, TextError, merged_terms, plain_signs
from elf_pl.circuits.inputs.structured import data_terms


def text_terms(text: str, dense: DenseWords) -> list[Term]:
    """Return the merged terms of a formula, of lines, or of a JSON or Python literal."""
    text = re.sub(r"^[^\S\n]*(?:#|//).*", "", plain_signs(text), flags=re.M)
    first = len(text) - len(text.lstrip())
    if (start := literal_start(text, first)) is None:
        return merged_terms(line_terms(text, dense))
    refuse_fermionic(text)
    data, from_qiskit = parse_literal("\n" * text.count("\n", 0, start) + text[start:])
    if isinstance(data, str):  # a string as Python prints it, which is how HamLib's entries come out
        return merged_terms(line_terms(data, dense))
    if isinstance(data, Pairs) and "cirq_type" in dict.fromkeys(str(key) for key, _ in data):
        from elf_pl.circuits.inputs.cirq_inputs import cirq_json_terms

        return merged_terms((1, term) for term in cirq_json_terms(text[start:]))
    dense.qiskit_order |= from_qiskit
    return data_terms(data, dense)


def check_order(dense: DenseWords, asked: bool, strict: bool = True) -> None:
    """After reading: refuse an order that had no effect, and warn of one that may be wrong."""
    if asked and strict and dense.length is None:
        raise TextError(0, "Qiskit's order applies to dense strings such as ZZII, and there are none")
    if dense.hints_at_qiskit and dense.order_matters and not dense.qiskit_order:
        warnings.warn(
            f"{dense.hints_at_qiskit}, but the first letter of each word is taken as qubit 0; "
            "pass qiskit_order=True if it is the last",
            stacklevel=3,
        )


def parse_terms(written: Any, qiskit_order: bool = False, strict: bool = True) -> list[Term]:
    """Return the merged terms of text, a list or a mapping. In a dense string wire 0 is first, or last."""
    dense = DenseWords(qiskit_order)
    terms = text_terms(written, dense) if isinstance(written, str) else data_terms(written, dense)
    check_order(dense, qiskit_order, strict)
    return terms
