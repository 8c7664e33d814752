"""Any observable as a constant plus either Pauli words or one scaled Hermitian unitary."""

import math
import os
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

from elf_pl.circuits.gates import Gates, unitary
from elf_pl.circuits.inputs.cirq_inputs import cirq_projector, cirq_terms
from elf_pl.circuits.inputs.foreign import MOST_DENSE_WIRES, is_from
from elf_pl.circuits.inputs.observable_text import parse_terms
from elf_pl.circuits.inputs.pauli_terms import MOST_TERMS
from elf_pl.circuits.inputs.preps import Register
from elf_pl.circuits.inputs.qiskit_inputs import qiskit_observable
from elf_pl.circuits.synthesis.paulis import Word, joined, set_bits
from elf_pl.circuits.synthesis.reflections import Marks, pauli_z

ROUNDING = 1e-10  # relative size below which an imaginary part or a gap between eigenvalues is taken as rounding
MOST_JOINT_TERMS = 1  # a longer sentence is a sum of words as it stands, so no operator is built from it

Letters = Iterable[tuple[Hashable, str]]


class PauliSum(NamedTuple):
    offset: float
    words: list[Word]
    coefficients: list[float]


class Involution(NamedTuple):
    """``offset + scale * P``, where the gates of ``basis`` turn P into the diagonal ``marks``."""

    offset: float
    scale: float
    basis: Gates
    marks: Marks
    label: str


@dataclass(frozen=True)
class MarkedStates:
    """The projector onto some basis states of ``wires``, the first wire being the highest bit."""

    wires: tuple[Hashable, ...]
    states: frozenset[int]

    def lopsided(self) -> str | None:
        """Return a marked bitstring whose mirror image is not marked."""
        texts = (format(state, f"0{len(self.wires)}b") for state in sorted(self.states))
        return next((text for text in texts if int(text[::-1], 2) not in self.states), None)


class Entry(MarkedStates):
    """One basis state, whose probability is estimated along with those of all the others."""


def word_text(word: Word, labels: tuple[Hashable, ...]) -> str:
    names = ((word.letter(wire), labels[wire]) for wire in set_bits(word.support))
    return " ".join(f"{letter}{label}" if isinstance(label, int) else f"{letter}({label})" for letter, label in names)


def _pauli_sum(terms: Iterable[tuple[Any, Letters]], register: Register) -> PauliSum:
    merged: dict[Word, complex] = defaultdict(complex)
    for coefficient, letters in terms:
        x = z = 0
        for label, letter in letters:
            (wire,) = register.numbers([register.resolve(label)])
            x, z = x | (letter in "XY") << wire, z | (letter in "ZY") << wire
        merged[Word(x, z)] += complex(
            coefficient if isinstance(coefficient, complex | float) else qml.math.unwrap([coefficient])[0]
        )
        if len(merged) > MOST_TERMS:
            raise ValueError(f"the observable has more than {MOST_TERMS:,} terms, which is the limit")
    largest = np.abs(list(merged.values())).max(initial=0)
    if not np.isfinite(largest):
        raise ValueError("the observable has a coefficient that is NaN or infinite")
    for word, coefficient in merged.items():
        if abs(coefficient.imag) > ROUNDING * largest:
            name = word_text(word, register.labels) or "the constant"
            raise ValueError(f"the observable is not Hermitian: {name} has the complex coefficient {coefficient:g}")
    offset = merged.pop(Word(0, 0), 0j).real
    words = [word for word, coefficient in merged.items() if coefficient.real]
    return PauliSum(offset, words, [merged[word].real for word in words])


def _hermitian_matrix(op: Any) -> Any:
    if len(op.wires) > MOST_DENSE_WIRES:
        raise ValueError(
            f"{op.name} is known only as a matrix and has {len(op.wires)} wires; the limit is {MOST_DENSE_WIRES}. "
            "Give it as a sum of Pauli words"
        )
    if isinstance(op, qml.operation.Channel) or not (op.has_matrix or op.has_sparse_matrix or op.has_decomposition):
        raise ValueError(f"the observable is not Hermitian: {op.name} has no matrix")
    entries = op.sparse_matrix().toarray() if op.has_sparse_matrix and not op.has_matrix else qml.matrix(op)
    entries = np.asarray(qml.math.unwrap([entries])[0], complex)
    if not np.isfinite(entries).all():
        raise ValueError("the observable has an entry that is NaN or infinite")
    if np.abs(entries - entries.conj().T).max() > 100 * ROUNDING * np.abs(entries).max():
        raise ValueError(f"the observable is not Hermitian: {op.name} differs from its adjoint")
    return (entries + entries.conj().T) / 2


def _terms(op: Any) -> Iterator[tuple[Any, Letters]]:
    if op.pauli_rep is not None:
        yield from ((coefficient, word.items()) for word, coefficient in op.pauli_rep.items())
    elif isinstance(op, qml.ops.Sum) and len(op.wires) > MOST_DENSE_WIRES:
        for part in op.operands:
            yield from _terms(part)
    else:
        from qiskit.quantum_info import SparsePauliOp

        for text, coefficient in SparsePauliOp.from_operator(_hermitian_matrix(op), atol=1e-14, rtol=1e-14).to_list():
            yield coefficient, [pair for pair in zip(op.wires, text) if pair[1] != "I"]


def _marked(projector: MarkedStates, register: Register, label: str) -> PauliSum | Involution:
    wires = register.numbers(map(register.resolve, projector.wires))
    states, size = projector.states, 2 ** len(wires)
    if len(states) in (0, size):
        return PauliSum(len(states) / size, [], [])
    if 2 * len(states) > size:
        return Involution(0.5, 0.5, (), Marks(wires, frozenset(range(size)) - states, -1), label)
    return Involution(0.5, 0.5, (), Marks(wires, states, 1), label)


def _two_valued(op: Any, register: Register) -> Involution | None:
    """Return the operator as a scaled and shifted P, if it has exactly two eigenvalues."""
    entries = _hermitian_matrix(op)
    diagonal = not np.any(entries - np.diag(np.diag(entries)))
    values, vectors = (np.diag(entries).real, None) if diagonal else np.linalg.eigh(entries)
    offset, scale = (values.max() + values.min()) / 2, (values.max() - values.min()) / 2
    if scale <= ROUNDING * abs(offset) or np.abs(np.abs(values - offset) - scale).max() > 100 * ROUNDING * scale:
        return None
    wires = register.numbers(map(register.resolve, op.wires))
    basis = () if vectors is None else (unitary(vectors.conj().T, wires),)
    sign = 1 if np.mean(values > offset) <= 0.5 else -1
    marks = Marks(wires, frozenset(np.flatnonzero(sign * (values - offset) > 0).tolist()), sign)
    if vectors is not None and marks.mixed_value == 0:  # sorted eigenvalues: the first wire tells the sign
        marks = Marks(wires[:1], frozenset([1]), 1)
    return Involution(float(offset), float(scale), basis, marks, op.name)


def _from_another_sdk(observable: Any) -> Any:
    """Return the terms of a Cirq or Qiskit observable, or an equal PennyLane operator."""
    with qml.QueuingManager.stop_recording():
        reader = (
            cirq_terms if is_from(observable, "cirq") else qiskit_observable if is_from(observable, "qiskit") else None
        )
        if reader is cirq_terms and (projector := cirq_projector(observable)) is not None:
            return projector
        if reader and (found := reader(observable)) is not None:
            return found
    if isinstance(observable, qml.fermi.FermiWord | qml.fermi.FermiSentence):
        raise ValueError("the observable is a fermionic operator; map it to qubits first, as with qml.jordan_wigner")
    hint = "; read a file with elf.load_observable" if hasattr(observable, "__fspath__") else ""
    hint = f"; if that is the precision, write precision={observable}" if isinstance(observable, float) else hint
    raise TypeError(
        "observable must be a PennyLane operator; a Cirq PauliSum, PauliString, DensePauliString or projector; a "
        "Qiskit SparsePauliOp, SparseObservable, Pauli or Operator; a dict or list of terms; or text such as "
        f'"0.5 Z0 Z1 + X2". Got {observable!r}{hint}'
    )


def _scaled_projector(op: Any) -> tuple[float, float, Any] | None:
    """Return (a, b, projector) if the operator is a + b times the projector onto one basis state."""
    if isinstance(op, qml.Projector):
        return (0.0, 1.0, op) if len(op.data[0]) == len(op.wires) else None
    if isinstance(op, qml.ops.SProd) and (inner := _scaled_projector(op.base)):
        scalar = complex(qml.math.unwrap([op.scalar])[0])
        usable = scalar.real and not scalar.imag and math.isfinite(scalar.real)
        return (scalar.real * inner[0], scalar.real * inner[1], inner[2]) if usable else None
    if isinstance(op, qml.ops.Sum) and op.pauli_rep is None and len(op.operands) == 2:
        for constant, other in (op.operands, op.operands[::-1]):
            words = constant.pauli_rep
            if words is not None and not any(words) and (inner := _scaled_projector(other)):
                shift = complex(sum(words.values()))
                return None if shift.imag else (shift.real + inner[0], inner[1], inner[2])
    return None


def _is_written(observable: Any) -> bool:
    ours = isinstance(
        observable, qml.pauli.PauliWord | qml.pauli.PauliSentence | qml.fermi.FermiWord | qml.fermi.FermiSentence
    )
    return isinstance(observable, str | Mapping | list | tuple) and not ours


def is_a_list_of_operators(observable: Any) -> bool:
    """Tell it from a list of the terms of one sum, each of which has a word and a coefficient."""
    if is_from(observable, "qiskit"):
        return type(observable).__name__ == "PauliList"
    if type(observable) not in (list, tuple) or not observable:
        return False
    return all(
        isinstance(own, str) or not (_is_written(own) or isinstance(own, Number | np.ndarray)) for own in observable
    )


def analyse(observable: Any, register: Register, qiskit_order: bool | None = None) -> PauliSum | Involution:
    """Bring any observable into one of the two forms, numbering its wires in ``register``."""
    if isinstance(observable, MarkedStates):
        wires = observable.wires[::-1] if qiskit_order else observable.wires
        return _marked(MarkedStates(wires, observable.states), register, "marked states")
    if isinstance(observable, str) and "." in observable and os.path.isfile(observable):
        raise ValueError(f"observable is taken as text, not as a file's name; use elf.load_observable({observable!r})")
    if _is_written(observable):
        return _pauli_sum(parse_terms(observable, qiskit_order, strict=False), register)
    if isinstance(observable, qml.pauli.PauliWord):
        observable = qml.pauli.PauliSentence({observable: 1.0})
    if isinstance(observable, qml.pauli.PauliSentence) and len(observable) > MOST_JOINT_TERMS:
        return _pauli_sum(((weight, word.items()) for word, weight in observable.items()), register)
    if isinstance(observable, qml.pauli.PauliSentence):
        observable = observable.operation()
    if not isinstance(observable, qml.operation.Operator):
        observable = _from_another_sdk(observable)
        if isinstance(observable, list):
            return _pauli_sum(observable, register)
    qml.QueuingManager.remove(observable)
    if observable.batch_size is not None:
        raise ValueError("the observable has a batch of parameters; give one set")
    with qml.QueuingManager.stop_recording():
        if found := _scaled_projector(observable):
            shift, scale, projector = found
            state = int("".join(str(int(bit)) for bit in projector.data[0]), 2)
            wires = register.numbers(map(register.resolve, projector.wires))
            marks = Marks(wires, frozenset([state]), 1 if scale > 0 else -1)
            return Involution(shift + scale / 2, abs(scale) / 2, (), marks, "Projector")
        words = observable.pauli_rep
        written_as_words = words is not None and (len(words) <= 1 or isinstance(observable, qml.ops.Sum))
        dense = not written_as_words and 0 < len(observable.wires) <= (MOST_DENSE_WIRES if words is None else 4)
        return (dense and _two_valued(observable, register)) or _pauli_sum(_terms(observable), register)


def squared(terms: PauliSum, labels: Sequence[Hashable]) -> Any:
    """Return the square of a sum without its constant. Words that anticommute cancel in it."""
    sentence = _sentence(terms._replace(offset=0.0), labels)
    square = sentence @ sentence
    return qml.pauli.PauliSentence({word: weight.real for word, weight in square.items() if weight.real})


def hermitian_unitary(observable: Any, register: Register, qiskit_order: bool | None = None) -> tuple[Gates, Marks]:
    """Return the basis change and the diagonal of a P, or refuse an observable that is not its own inverse."""
    found: PauliSum | Involution | None = analyse(observable, register, qiskit_order)
    if isinstance(found, PauliSum):
        offset, words, coefficients = found
        if not words and math.isclose(abs(offset), 1):  # +-I: no state has the other sign
            return (), Marks((), frozenset(), -round(offset))
        if words and all(a.anticommutes(b) for i, a in enumerate(words) for b in words[:i]):
            basis, wire = joined(words, coefficients)
            found = Involution(offset, math.hypot(*coefficients), basis, pauli_z(wire), "")
        else:
            with qml.QueuingManager.stop_recording():
                found = _two_valued(_sentence(found, register.labels).operation(), register) if words else None
    if found is None or abs(found.offset) > 1e-7 or abs(found.scale - 1) > 1e-7:
        raise ValueError(
            f"a template's observable must be Hermitian and unitary, such as a Pauli word; got {observable}. "
            "elf.estimate takes weighted sums"
        )
    return found.basis, found.marks


def _sentence(terms: PauliSum, labels: Sequence[Hashable]) -> Any:
    words = (qml.pauli.PauliWord({labels[w]: word.letter(w) for w in set_bits(word.support)}) for word in terms.words)
    return qml.pauli.PauliSentence({qml.pauli.PauliWord({}): terms.offset, **dict(zip(words, terms.coefficients))})
