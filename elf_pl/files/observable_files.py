"""Observables from files: telling the format, and handing the content to its reader."""

import re
from typing import Any

import pennylane as qml

from elf_pl import _checks
from elf_pl.circuits.inputs.blocks import order_hint
from elf_pl.circuits.inputs.cudaq_inputs import is_cudaq_json
from elf_pl.circuits.inputs.literals import literal_start
from elf_pl.circuits.inputs.observable_text import check_order, checked_terms, text_terms
from elf_pl.circuits.inputs.pauli_lines import refuse_fermionic, without_comments
from elf_pl.circuits.inputs.pauli_terms import DenseWords, Term, TextError
from elf_pl.files import hdf5
from elf_pl.files.observable_tables import delimiter_of_a_header, table_in, table_terms
from elf_pl.files.tables import content_lines
from elf_pl.files.text import FileError, PathLike, read_text, starts_with
from elf_pl.files.titles import check_title, is_prose


def _terms(text: str, dense: DenseWords) -> list[Term]:
    refuse_fermionic("\n".join(without_comments(text)))
    lines, raw = content_lines(text), text.split("\n")
    dense.hints_at_qiskit = order_hint(text)
    count = 0  # of the lines of the title, with the header
    for number, line in lines:
        if literal_start(raw[number - 1].lstrip()) is not None or not (delimiter_of_a_header(line) or is_prose(line)):
            break
        count += 1
        if delimiter_of_a_header(line):
            break
        check_title(number, line)
        if re.search(r"qiskit|little.endian", line, re.I):
            dense.hints_at_qiskit = f"the title on line {number} points to Qiskit's order"
    if count == len(lines):
        raise TextError(0, "there are no terms")
    first = lines[count][0]
    content = "\n" * (first - 1) + "\n".join(raw[first - 1 :])
    if literal_start(content.lstrip()) is None and not is_cudaq_json("\n".join(line for _, line in lines[count:])):
        if table := table_in(lines[count - 1] if count else (0, ""), lines[count:]):
            return checked_terms(table_terms(table, dense), text)
        kept = dict(lines[count:])
        content = "\n".join(kept.get(number, "") for number in range(1, len(raw) + 1))
    return text_terms(content, dense, text)


def operator_from(terms: list[Term]) -> Any:
    with qml.QueuingManager.stop_recording():
        sentence = qml.pauli.PauliSentence({qml.pauli.PauliWord(dict(letters)): weight for weight, letters in terms})
        return sentence.operation(wire_order=sentence.wires[:1] or [0])


def load_observable(path: PathLike, *, qiskit_order: bool = False, dataset: str | None = None) -> Any:
    """Read a weighted sum of Pauli words as a PennyLane operator. ``docs/formats.md`` lists the forms.

    In a dense string such as ``ZZII`` wire 0 is the first letter. It is the last with ``qiskit_order``, and in a
    form that shows itself to be Qiskit's. ``dataset`` names one operator in a HamLib file.
    Raises a ValueError that names the file, the line and the cause.

    Args:
        path: of the file.

    >>> from pathlib import Path
    >>> _ = Path("bond.txt").write_text("0.5 ZZI")
    >>> elf.load_observable("bond.txt", qiskit_order=True).wires
    Wires([1, 2])
    """
    dense = DenseWords(_checks.flag("qiskit_order", qiskit_order))
    if starts_with(path, hdf5.MAGIC):
        text = hdf5.read_dataset(path, dataset)
    elif dataset is not None:
        raise FileError(path, None, "dataset applies to HDF5 files, and this is none")
    else:
        text = read_text(path)
    try:
        terms = _terms(text, dense)
        check_order(dense, qiskit_order or None)
    except TextError as error:
        if error.unit == "entry":
            raise FileError(path, None, f"entry {error.line}: {error.cause}") from None
        raise FileError(path, error.line, error.cause) from None
    return operator_from(terms)
