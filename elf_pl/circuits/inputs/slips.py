"""Pairs of a prep and an observable that are valid, but probably not what was meant."""

import re
from collections.abc import Mapping
from typing import Any

from elf_pl.circuits.inputs.foreign import is_from

_DENSE = re.compile(r"(?<![A-Za-z_])[IXYZixyz]{2,}(?![\w(])")


def has_dense_text(observable: Any) -> bool:
    written = isinstance(observable, str | Mapping | list | tuple) and not is_from(observable, "pennylane")
    return written and bool(re.search(r"(?<![A-Za-z_])[IXYZixyz]+(?![\w(])", str(observable)))


def likely_slips(prep: Any, observable: Any, qiskit_order: bool | None) -> list[str]:
    """Return warnings about how the observable's qubits meet those of a Qiskit circuit, or refuse a sure mismatch."""
    if not is_from(prep, "qiskit"):
        return []
    layout = getattr(prep, "layout", None)
    moved = layout is not None and (places := layout.final_index_layout()) != list(range(len(places)))
    if is_from(observable, "qiskit"):
        width = getattr(observable, "num_qubits", prep.num_qubits)
        if width == prep.num_qubits:
            return []
        sizes = f"the observable is on {width} qubits and the circuit on {prep.num_qubits}"
        if moved:
            raise ValueError(f"{sizes}, which the transpiler moved; use observable.apply_layout(circuit.layout)")
        return [f"{sizes}; the observable's qubit i is taken to be the circuit's qubit i"]
    slips = []
    if moved:
        slips.append(f"the circuit was transpiled, and wires are its physical qubits: its own qubits are now {places}")
    written = str(observable) if has_dense_text(observable) else ""
    lopsided = next((word for word in _DENSE.findall(written) if word != word[::-1]), None)
    if lopsided and qiskit_order is None:
        slips.append(
            f"in {lopsided!r} the first letter is taken as qubit 0, while Qiskit writes qubit 0 last. "
            "Pass qiskit_order=True for Qiskit's order, or qiskit_order=False to keep this one"
        )
    return slips
