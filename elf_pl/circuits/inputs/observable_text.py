"""An observable from text of any kind but a table, or from Python's lists and mappings."""

import re
import warnings
from collections.abc import Iterable
from typing import Any

from elf_pl.circuits.inputs.blocks import check_blocks, order_hint
from elf_pl.circuits.inputs.cudaq_inputs import cudaq_terms, is_cudaq_json
from elf_pl.circuits.inputs.literals import Pairs, literal_start, parse_literal
from elf_pl.circuits.inputs.pauli_lines import COMMENT, line_terms, refuse_fermionic
from elf_pl.circuits.inputs.pauli_terms import DenseWords, Term, TextError, merged_terms, plain_signs
from elf_pl.circuits.inputs.structured import data_terms


def checked_terms(terms: Iterable[tuple[int, Term]], original: str) -> list[Term]:
    """Merge terms, given with their lines in the ``original`` text, unless that holds several observables."""
    listed = list(terms)
    check_blocks(original, listed)
    return merged_terms(listed)


def text_terms(text: str, dense: DenseWords, original: str | None = None) -> list[Term]:
    """Return the merged terms of a formula, of lines, or of a JSON or Python literal.

    ``original`` is the text with its comments, if those have been taken out.
    """
    original = original or text
    dense.hints_at_qiskit = dense.hints_at_qiskit or order_hint(original)
    text = re.sub(rf"^[^\S\n]*{COMMENT}", "", plain_signs(text), flags=re.M)
    if is_cudaq_json(text):
        return merged_terms((1, term) for term in cudaq_terms(text))
    first = len(text) - len(text.lstrip())
    if (start := literal_start(text, first)) is None:
        return checked_terms(line_terms(text, dense), original)
    refuse_fermionic(text)
    data, from_qiskit = parse_literal("\n" * text.count("\n", 0, start) + text[start:])
    if isinstance(data, str):  # a string as Python prints it, which is how HamLib's entries come out
        return merged_terms(line_terms(data, dense))
    if isinstance(data, Pairs) and "cirq_type" in dict.fromkeys(str(key) for key, _ in data):
        from elf_pl.circuits.inputs.cirq_inputs import cirq_json_terms

        return merged_terms((1, term) for term in cirq_json_terms(text[start:]))
    dense.qiskit_order |= from_qiskit
    return data_terms(data, dense)


def check_order(dense: DenseWords, asked: bool | None, strict: bool = True) -> None:
    """After reading: refuse an order that had no effect, and warn of one that may be wrong if none was named."""
    if asked and strict and dense.length is None:
        raise TextError(0, "Qiskit's order applies to dense strings such as ZZII, and there are none")
    if asked is None and dense.hints_at_qiskit and dense.order_matters and not dense.qiskit_order:
        warnings.warn(
            f"{dense.hints_at_qiskit}, but the first letter of each word is taken as qubit 0; "
            "pass qiskit_order=True if it is the last",
            stacklevel=3,
        )


def parse_terms(written: Any, qiskit_order: bool | None = None, strict: bool = True) -> list[Term]:
    """Return the merged terms of text, a list or a mapping. In a dense string wire 0 is first, or last."""
    dense = DenseWords(bool(qiskit_order))
    terms = text_terms(written, dense) if isinstance(written, str) else data_terms(written, dense)
    check_order(dense, qiskit_order, strict)
    return terms
