"""A processor's errors, read from the noise model of Braket's own emulator, which knows each provider's format."""

import itertools
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from braket.circuits.noise_model import GateCriteria, MeasureCriteria
from braket.circuits.noise_model.criteria import CriteriaKey

import elf_pl as elf
from elf_pl_braket.native import GateSet

Pair = tuple[int, int]


class Errors(NamedTuple):
    """The chance of a Pauli error after each native gate, and of a flip before each reading."""

    one_qubit: Mapping[int, float | None]
    two_qubit: Mapping[Pair, float | None]
    readout: Mapping[int, float | None]


def _gate_names(criteria: Any) -> set[str]:
    return {gate.__name__.lower() for gate in criteria.get_keys(CriteriaKey.GATE)}


def errors_in(noise_model: Any, entangler: str) -> Errors:
    one_qubit: dict[int, float] = {}
    two_qubit: dict[Pair, float] = {}
    readout: dict[int, float] = {}
    for instruction in noise_model.instructions:
        criteria, chance = instruction.criteria, float(instruction.noise.probability)
        places = criteria.get_keys(CriteriaKey.QUBIT)
        if isinstance(criteria, MeasureCriteria):
            readout |= {int(qubit): chance for qubit in places}
        elif isinstance(criteria, GateCriteria) and instruction.noise.qubit_count == 1:
            one_qubit |= {int(qubit): chance for qubit in places}
        elif isinstance(criteria, GateCriteria) and entangler in _gate_names(criteria):
            two_qubit |= {(int(a), int(b)): chance for a, b in places}
    return Errors(one_qubit, two_qubit, readout)


def connections_in(paradigm: Any) -> set[Pair]:
    """Return the pairs that have a gate, in both orders."""
    if paradigm.connectivity.fullyConnected:
        return set(itertools.permutations(range(paradigm.qubitCount), 2))
    pairs = [(int(a), int(b)) for a, others in paradigm.connectivity.connectivityGraph.items() for b in others]
    return {*pairs, *((b, a) for a, b in pairs)}


def unknown_errors(pairs: Iterable[Pair]) -> Errors:
    pairs = list(pairs)
    qubits = dict.fromkeys(itertools.chain(*pairs))
    return Errors(qubits, dict.fromkeys(pairs), qubits)


def _times(error: float | None, count: int) -> float | None:
    return None if error is None else min(error * count, 1.0)


def coupling_of(errors: Errors, gate_set: GateSet, qubits: Collection[int] | None, erring: int) -> elf.Coupling:
    """Return the coupling of some ``qubits``, or of all, where a one-qubit gate has so many ``erring`` native ones.

    The emulator has no gate times, so no wait counts.
    """
    if missing := set(qubits or ()).difference(errors.readout):
        raise ValueError(f"the device has no qubit {min(missing)}")
    usable, repeats = set(qubits or errors.readout), gate_set.entanglers_a_cz
    return elf.Coupling(
        {pair: _times(error, repeats) for pair, error in errors.two_qubit.items() if usable.issuperset(pair)},
        {qubit: errors.readout[qubit] for qubit in usable},
        {qubit: _times(errors.one_qubit.get(qubit), repeats * erring) for qubit in usable},
    )
