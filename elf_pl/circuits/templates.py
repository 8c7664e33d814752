"""The two ELF circuits as PennyLane operations."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np
import pennylane as qml

from elf_pl import _checks
from elf_pl.circuits.blueprint import cirq_gate
from elf_pl.circuits.gates import Gates, bound, hadamard, inverse, operations, wires_of
from elf_pl.circuits.inputs.foreign import is_from
from elf_pl.circuits.inputs.observables import hermitian_unitary
from elf_pl.circuits.inputs.preps import Register, aliases_of, declares_its_wires, flatten, record
from elf_pl.circuits.inputs.slips import likely_slips, stray_wires
from elf_pl.circuits.synthesis.lowering import merged
from elf_pl.circuits.synthesis.reflections import about_zero, turn


class _Layout(NamedTuple):
    """A template's gates on the positions of its wires. A prep angle that is None is held in the operation's data."""

    prep: Gates
    about_observable: Gates
    about_zero: Gates
    ends: Gates


class _Template(qml.operation.Operation):
    grad_method = None
    _given_wires: Mapping[Hashable, Hashable] = MappingProxyType({})  # which may be Cirq's qubits

    def _build(
        self,
        angles: Any,
        prep: Any,
        observable: Any,
        ancilla: Any,
        work_wires: Any,
        id: str | None,
        qiskit_order: bool | None,
    ) -> None:
        scheme = "ab" if isinstance(self, AncillaBased) else "af"
        if isinstance(angles, list | tuple):
            angles = qml.math.stack(angles) if len(angles) else np.zeros(0)
        shape = tuple(qml.math.shape(angles))
        _checks.layer_count(shape[1:] if len(shape) == 2 else shape, scheme)
        if not qml.math.is_abstract(angles):
            _checks.finite("angles", qml.math.unwrap([angles])[0])
        recorded, labels = record(prep)
        register = Register(labels, aliases_of(prep))
        gates = flatten(recorded, register, trainable=True)
        prepared, slips = register.labels, likely_slips(prep, observable, qiskit_order)
        basis, marks = hermitian_unitary(observable, register, qiskit_order)
        measured = [register.labels[wire] for wire in sorted(wires_of(basis).union(marks.wires))]
        for slip in (*slips, *stray_wires(prepared, measured, declares_its_wires(prep))):
            warnings.warn(slip, stacklevel=3)
        system = range(len(register.labels))
        controls = register.fresh("the ancilla", ancilla)
        if len(controls) != (scheme == "ab"):
            raise ValueError(f"the ancilla must be one wire, got {ancilla!r}")
        control, work = next(iter(controls), None), register.fresh("work_wires", work_wires)
        free = [angle for gate in gates for angle in gate.params if not _is_number(angle)]
        self._hyperparameters = {
            "layout": _Layout(
                tuple(g._replace(params=tuple(a if _is_number(a) else None for a in g.params)) for g in gates),
                (*basis, *turn(marks, control, work), *inverse(basis)),
                turn(about_zero(system), control, work),
                tuple(map(hadamard, controls)),
            )
        }
        # A device knows nothing of Cirq's qubits, so those become their places in Cirq's order.
        wires = [place if is_from(label, "cirq") else label for place, label in enumerate(register.labels)]
        super().__init__(angles, *free, wires=wires, id=id)
        self._given_wires = dict(zip(wires, register.labels))

    @classmethod
    def _unflatten(cls, data: Any, metadata: Any) -> Self:
        wires, hyperparameters = metadata
        op = object.__new__(cls)
        op._hyperparameters = dict(hyperparameters)
        qml.operation.Operation.__init__(op, *data, wires=wires)
        return op

    @property
    def num_params(self) -> int:
        return 1 + sum(gate.params.count(None) for gate in self.hyperparameters["layout"].prep)

    @property
    def ndim_params(self) -> tuple[int, ...]:
        return (1,) + (0,) * (self.num_params - 1)

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: Any = None) -> str:
        return f"{base_label or self.name}(L={qml.math.shape(self.data[0])[-1] // 2})"

    @staticmethod
    def compute_decomposition(angles: Any, *free: Any, wires: Any, layout: _Layout) -> list[Any]:
        return list(operations(_gates(angles, free, layout), list(wires)))

    def to_cirq(self) -> Any:
        """Return the same as a ``cirq.Circuit`` of one-qubit gates and CNOTs, with no measurement.

        It is on the prep's own qubits. A wire that is a number becomes a ``LineQubit``, and text a ``NamedQubit``.
        """
        import cirq

        if self.batch_size is not None:
            raise ValueError("a Cirq circuit has one set of angles, and this template has a batch")
        angles, *free = qml.math.unwrap(self.data)
        qubits = [_as_a_qubit(self._given_wires.get(wire, wire)) for wire in self.wires]
        gates = merged(_gates(np.asarray(angles, float), list(map(float, free)), self.hyperparameters["layout"]))
        return cirq.Circuit(cirq_gate(name, params).on(*(qubits[w] for w in wires)) for name, wires, params in gates)


def _gates(angles: Any, free: Iterable[Any], layout: _Layout) -> Gates:
    supply = iter(free)
    prep = [g._replace(params=tuple(next(supply) if a is None else a for a in g.params)) for g in layout.prep]
    gates, undo = [*prep, *layout.ends], inverse(prep)
    for k in range(0, qml.math.shape(angles)[-1], 2):
        gates += [
            *bound(layout.about_observable, angles[..., k]),
            *undo,
            *bound(layout.about_zero, angles[..., k + 1]),
            *prep,
        ]
    return (*gates, *layout.ends)


def _as_a_qubit(label: Any) -> Any:
    import cirq

    if isinstance(label, cirq.Qid):
        return label
    return cirq.LineQubit(int(label)) if isinstance(label, Integral) else cirq.NamedQubit(str(label))


def _is_number(angle: Any) -> bool:
    return type(angle) in (float, complex)


class AncillaFree(_Template):
    r"""The ancilla-free ELF circuit: the prep :math:`A`, then :math:`L` layers.

    .. math:: V(x_{2L}) U(x_{2L-1}) \cdots V(x_2) U(x_1) A, \quad
        U(x) = e^{-ixP}, \quad V(y) = A e^{-iy(2|0\rangle\langle 0| - I)} A^\dagger

    The expectation value of :math:`P` after it is :func:`elf_pl.bias`. It is differentiable in the angles and in
    the prep's own parameters, and is defined up to a global phase.

    Args:
        angles: the :math:`2L` angles, in the order they are applied. A leading axis is a batch to broadcast over.
        prep: a quantum function of no arguments, a PennyLane operator or tape, or a Cirq or Qiskit circuit.
        observable: :math:`P`, a Pauli word or any other Hermitian unitary.
        work_wires: wires in :math:`|0\rangle` that make the reflection cheaper. They end in :math:`|0\rangle`.
        qiskit_order: in an observable given as a dense string such as ``"ZI"``, wire 0 is the last letter.

    **Example**

    >>> @qml.qnode(qml.device("default.qubit"))
    ... def circuit(angles):
    ...     elf.AncillaFree(angles, qml.RY(0.3, 0), qml.Z(0))
    ...     return qml.expval(qml.Z(0))
    >>> round(float(circuit([np.pi / 2] * 4)), 6)  # cos(5 * 0.3)
    0.070737
    """

    def __init__(
        self,
        angles: Any,
        prep: Any,
        observable: Any,
        work_wires: Any = (),
        id: str | None = None,
        *,
        qiskit_order: bool | None = None,
    ) -> None:
        self._build(angles, prep, observable, (), work_wires, id, qiskit_order)


class AncillaBased(_Template):
    r"""The ancilla-based ELF circuit: the prep, then a Hadamard test of the layers of :class:`AncillaFree`.

    The expectation value of :math:`Z` on the ancilla is :func:`elf_pl.bias` with ``scheme="ab"``:

    .. math:: \mathrm{Re} \langle A| V(x_{2L}) U(x_{2L-1}) \cdots V(x_2) U(x_1) |A\rangle

    Only the phases are controlled, never the prep.

    Args:
        angles, prep, observable, work_wires, qiskit_order: as for :class:`AncillaFree`, with at least one layer.
        ancilla: a further wire, in :math:`|0\rangle`.

    **Example**

    >>> @qml.qnode(qml.device("default.qubit"))
    ... def circuit(angles):
    ...     elf.AncillaBased(angles, qml.RY(0.3, 0), qml.Z(0), ancilla="a")
    ...     return qml.expval(qml.Z("a"))
    >>> round(float(circuit([np.pi / 2] * 4)), 6)  # cos(2 * 0.3)
    0.825336
    """

    def __init__(
        self,
        angles: Any,
        prep: Any,
        observable: Any,
        ancilla: Hashable,
        work_wires: Any = (),
        id: str | None = None,
        *,
        qiskit_order: bool | None = None,
    ) -> None:
        self._build(angles, prep, observable, ancilla, work_wires, id, qiskit_order)
