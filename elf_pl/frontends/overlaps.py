"""Complex overlaps <A|U|A>, by the Hadamard test."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pennylane as qml

from elf_pl import _checks
from elf_pl.circuits.inputs.foreign import NotInvertibleError, is_from
from elf_pl.circuits.inputs.parameters import shares_of
from elf_pl.circuits.inputs.preps import Register, aliases_of, declares_its_wires, flatten, record, wire_list
from elf_pl.circuits.inputs.slips import layout_slips, moved_qubits, stray_wires
from elf_pl.circuits.light_cones import FlatPrep
from elf_pl.frontends.calls import single_call
from elf_pl.frontends.estimation import estimate
from elf_pl.inference.run.display import as_printed
from elf_pl.inference.run.result import Result
from elf_pl.inference.run.settings import unless_lifted
from elf_pl.running.setup.option_names import RUN_OPTIONS, refuse_unknown
from elf_pl.running.setup.options import checked_options


@dataclass(frozen=True)
class Overlap:
    """The two parts of <A|U|A>, each with its own interval.

    Attributes:
        real: a :class:`Result`.
        imag: another.

    >>> overlap = elf.estimate_overlap(qml.X(0), qml.S(0), seed=0)
    >>> abs(overlap.value - 1j) < 0.01, overlap.real.converged
    (True, True)
    """

    real: Result
    imag: Result

    @property
    def value(self) -> complex:
        return complex(self.real.value, self.imag.value)

    @property
    def queries(self) -> int:
        return self.real.queries + self.imag.queries

    @property
    def converged(self) -> bool:
        return self.real.converged and self.imag.converged

    def __str__(self) -> str:
        return f"real part\n{self.real}\n\nimaginary part\n{self.imag}"

    _repr_pretty_ = as_printed

    def _repr_html_(self) -> str:
        return f"<b>real part</b>{self.real._repr_html_()}<b>imaginary part</b>{self.imag._repr_html_()}"


def estimate_overlap(prep: Any, unitary: Any, part: str = "both", **options: Any) -> Any:
    """Estimate <A|U|A> for any unitary U, by ELF on its Hadamard test. A query uses the prep and a controlled U.

    Args:
        prep: as for :func:`estimate`.
        unitary: U, in any form that a prep may have. Its global phase counts.
        part: ``"real"`` or ``"imag"`` returns a :class:`Result`; ``"both"`` returns an :class:`Overlap`.
        options: those of :func:`estimate`. They hold for each part, but two parts share ``max_queries`` and
            ``max_price`` equally, and write the journals ``NAME.real`` and ``NAME.imag``. ``parameters``
            serve both circuits.

    >>> round(elf.estimate_overlap(qml.H(0), qml.RZ(2.0, 0), part="real", seed=0).value, 2)  # cos(1)
    0.54
    """
    refuse_unknown("estimate_overlap", options, {*RUN_OPTIONS, "parameters", "part"})
    _checks.one_of("part", part, ("both", "real", "imag"))
    test, probe = _hadamard_test(prep, unitary, options.pop("parameters", None), options.get("work_wires", ()))
    with qml.QueuingManager.stop_recording():
        observables = {"real": qml.X(probe), "imag": qml.Y(probe)}
    if part != "both":
        return estimate(test, observables[part], **options)
    path = options.pop("journal", None)
    options["backend"] = checked_options(**options).backend  # which connects once
    results: list[Result] = []
    for index, (name, observable) in enumerate(observables.items()):
        own = checked_options(**options | _half_of(options, index)).as_one_of(len(observables))
        try:
            results += single_call(test, observable, None, own).advance(path and f"{Path(path)}.{name}").results
        except BaseException as error:
            if results and results[0].provenance and (file := results[0].provenance.journal):
                error.add_note(f"The counts of the real part are in {file}.")
            raise
    return Overlap(*results)


def _half_of(options: dict[str, Any], index: int) -> dict[str, Any]:
    """Return one part's share of the limits that were given, and its seed."""
    own: dict[str, Any] = {}
    if unless_lifted(options.get("max_queries")) is not None:
        own["max_queries"] = _checks.whole("max_queries", options["max_queries"], 2) // 2
    if options.get("max_price") is not None:
        own["max_price"] = options["max_price"] / 2
    if options.get("seed") is not None:
        own["seed"] = 2 * int(options["seed"]) + index
    return own


def _hadamard_test(prep: Any, unitary: Any, parameters: Any, work_wires: Any) -> tuple[FlatPrep, int]:
    """Return the circuit, and the wire whose X and Y are the two parts of the overlap."""
    for_prep, for_unitary = shares_of(parameters, prep, unitary)
    operations, labels = record(prep, parameters=for_prep)
    try:
        controlled, targets = record(unitary, "unitary", for_unitary)
        flatten(controlled, Register())
    except NotInvertibleError as error:
        raise ValueError(f"the unitary holds {error.what}") from None
    except ValueError as error:
        raise ValueError(str(error).replace("the prep", "the unitary")) from None
    places = _places(targets, unitary, Register(labels, aliases_of(prep)))
    slips = _slips(prep, unitary, labels, list(places.values()))
    taken = {*labels, *places.values(), *wire_list("work_wires", work_wires)}
    probe = next(wire for wire in range(len(taken) + 1) if wire not in taken)
    with qml.QueuingManager.stop_recording():
        test = [gate for op in controlled for gate in _controlled(op.map_wires(places), probe)]
        tape = qml.tape.QuantumScript([*map(qml.Identity, labels), *operations, qml.Hadamard(probe), *test])
    return FlatPrep(tape, slips=slips), probe


def _places(targets: Sequence[Hashable], unitary: Any, register: Register) -> dict[Hashable, Hashable]:
    """Return the prep's wire for each of the unitary's. Qubits that have names in both circuits meet by those."""
    both_named = register.aliases or any(is_from(label, "cirq") for label in register.labels)
    names: dict[Hashable, Hashable] = {wire: qubit for qubit, wire in aliases_of(unitary).items() if both_named}
    return {label: register.resolve(names.get(label, label)) for label in targets}


def _slips(prep: Any, unitary: Any, prepared: Sequence[Hashable], targets: Sequence[Hashable]) -> list[str]:
    """Return warnings about how the unitary's wires meet the prep's, or refuse a sure mismatch."""
    slips = [*layout_slips(prep), *layout_slips(unitary, "unitary")]
    if is_from(prep, "qiskit") and is_from(unitary, "qiskit") and prep.num_qubits != unitary.num_qubits:
        sizes = f"the unitary is on {unitary.num_qubits} qubits and the circuit on {prep.num_qubits}"
        if moved_qubits(prep) or moved_qubits(unitary):
            raise ValueError(f"{sizes}, and the transpiler moved them; pass the circuits as they were before it")
        return [f"{sizes}; the unitary's qubit i is taken to be the circuit's qubit i"]
    misses_the_prep = bool(prepared) and set(prepared).isdisjoint(targets)
    return slips + stray_wires(prepared, targets, closed=declares_its_wires(prep) or misses_the_prep)


def _controlled(op: Any, control: Any) -> list[Any]:
    if isinstance(op, qml.GlobalPhase):
        return [qml.PhaseShift(-op.data[0], control)]
    if isinstance(op, qml.Identity | qml.Barrier | qml.Snapshot):
        return []
    if op.has_matrix and (isinstance(op, qml.QubitUnitary) or not op.has_decomposition or len(op.wires) == 1):
        entries = np.asarray(op.matrix())
        block = np.block([[np.eye(len(entries)), 0 * entries], [0 * entries, entries]])
        return [qml.QubitUnitary(block, [control, *op.wires])]
    if isinstance(op, qml.ops.Controlled) and op.has_matrix:
        return [qml.ctrl(op, control)]
    return [gate for inner in op.decomposition() for gate in _controlled(inner, control)]
