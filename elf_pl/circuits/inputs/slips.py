"""Pairs of a prep and an observable that are valid, but probably not what was meant."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from elf_pl.circuits.inputs.foreign import is_from
from elf_pl.circuits.inputs.observables import MarkedStates

_DENSE = re.compile(r"(?<![A-Za-z_])[IXYZixyz]{2,}(?![\w(])")


def has_dense_text(observable: Any) -> bool:
    written = isinstance(observable, str | Mapping | list | tuple) and not is_from(observable, "pennylane")
    return written and bool(re.search(r"(?<![A-Za-z_])[IXYZixyz]+(?![\w(])", str(observable)))


def takes_an_order(observable: Any) -> bool:
    return has_dense_text(observable) or is_from(observable, "qiskit") or isinstance(observable, MarkedStates)


def moved_qubits(circuit: Any) -> list[int] | None:
    """Return where Qiskit's transpiler left a circuit's qubits, if it moved any."""
    layout = getattr(circuit, "layout", None) if is_from(circuit, "qiskit") else None
    places = [] if layout is None else layout.final_index_layout()
    return None if places == list(range(len(places))) else places


def layout_slips(circuit: Any, name: str = "circuit") -> list[str]:
    if places := moved_qubits(circuit):
        return [f"the {name} was transpiled, and wires are its physical qubits: its own qubits are now {places}"]
    return []


def _may_lack_its_layout(circuit: Any) -> list[str]:
    """Where the transpiler kept the width, nothing tells whether an observable is on the old qubits or the new."""
    places = moved_qubits(circuit)
    if not places or len(places) != circuit.num_qubits:
        return []
    advice = "The observable is read on those, as Qiskit does. If it is on the circuit's own, pass"
    return [f"{layout_slips(circuit)[0]}. {advice} observable.apply_layout(circuit.layout)"]


def _lopsided(observable: Any) -> str | None:
    """Return a dense string or a bitstring that means something else when it is read backwards."""
    if isinstance(observable, MarkedStates):
        return observable.lopsided()
    written = str(observable) if has_dense_text(observable) else ""
    return next((word for word in _DENSE.findall(written) if word != word[::-1]), None)


def likely_slips(prep: Any, observable: Any, qiskit_order: bool | None) -> list[str]:
    """Return warnings about how the observable's qubits meet those of a Qiskit circuit, or refuse a sure mismatch."""
    if not is_from(prep, "qiskit"):
        return []
    if is_from(observable, "qiskit"):
        width = getattr(observable, "num_qubits", prep.num_qubits)
        if width == prep.num_qubits:
            return _may_lack_its_layout(prep)
        sizes = f"the observable is on {width} qubits and the circuit on {prep.num_qubits}"
        if moved_qubits(prep):
            raise ValueError(f"{sizes}, which the transpiler moved; use observable.apply_layout(circuit.layout)")
        return [f"{sizes}; the observable's qubit i is taken to be the circuit's qubit i"]
    slips = layout_slips(prep)
    if qiskit_order is None and (lopsided := _lopsided(observable)):
        first = (
            "bit is taken as the first wire" if isinstance(observable, MarkedStates) else "letter is taken as qubit 0"
        )
        slips.append(
            f"in {lopsided!r} the first {first}, while Qiskit writes that one last. "
            "Pass qiskit_order=True for Qiskit's order, or qiskit_order=False to keep this one"
        )
    return slips


def stray_wires(prepared: Sequence[Hashable], measured: Sequence[Hashable], closed: bool) -> list[str]:
    """Warn of a wire that is measured and not prepared, where that is probably a slip. Such a wire is in |0>.

    It is one if the prep is ``closed``. Otherwise idle wires are ordinary, unless their labels are of another kind
    than the prep's and nothing else is measured.
    """
    known = set(prepared)
    stray = [label for label in measured if label not in known]
    if stray and closed:
        return [f"the prep has no qubit {stray[0]!r}; it is taken to be in |0>"]
    kinds = set(map(type, prepared))
    foreign = [label for label in stray if type(label) not in kinds]
    if prepared and foreign and len(stray) == len(measured):
        return [f"the prep never touches the observable's wire {foreign[0]!r}; check the labels"]
    return []
