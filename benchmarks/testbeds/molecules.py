"""Molecules from ``qml.qchem``, and the cost of sampling them in commuting groups."""

import itertools
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pennylane as qml
from scipy.optimize import minimize
from scipy.sparse.linalg import eigsh

import elf_pl as elf
from benchmarks.testbeds.family import expectation

H4_DOUBLES = 5
SPLITTING_STEPS, RIDGE = 40, 1e-7
GEOMETRIES = {  # along one axis, in Bohr; STO-3G, Jordan-Wigner
    "H2": (["H", "H"], [0, 1.4]),
    "H4": (["H"] * 4, [0, 1.8, 3.6, 5.4]),
    "LiH": (["Li", "H"], [0, 3.0]),
}


@cache
def molecule(name: str) -> tuple[Any, Any, Any]:
    """Return a prep of the ground state, the Hamiltonian, and that state."""
    symbols, places = GEOMETRIES[name]
    coordinates = np.array([[0.0, 0.0, place] for place in places])
    hamiltonian, wires = qml.qchem.molecular_hamiltonian(qml.qchem.Molecule(symbols, coordinates))
    matrix = hamiltonian.sparse_matrix(wire_order=range(wires))
    state = eigsh(matrix.real, k=1, which="SA", v0=np.random.default_rng(0).random(2**wires))[1][:, 0]
    state = np.where(abs(state) < 1e-12, 0, state)
    return qml.StatePrep(state, range(wires), normalize=True), hamiltonian, state


def h2() -> tuple[Any, Any, float]:
    prep, hamiltonian = elf.load_circuit("examples/h2.qasm"), elf.load_observable("examples/h2.txt")
    return prep, hamiltonian, expectation(prep.operations, hamiltonian)


@cache
def compact_h4() -> tuple[list[Any], Any, float]:
    """Return Hartree-Fock with its most important double excitations, tuned; the Hamiltonian; and their energy."""
    hamiltonian = molecule("H4")[1]
    matrix, (_, doubles) = hamiltonian.sparse_matrix(wire_order=range(8)), qml.qchem.excitations(4, 8)

    def prep(chosen: Sequence[list[int]], angles: Sequence[float]) -> list[Any]:
        return [qml.BasisState(qml.qchem.hf_state(4, 8), range(8)), *map(qml.DoubleExcitation, angles, chosen)]

    def lowest(chosen: Sequence[list[int]]) -> Any:
        def energy(angles: Sequence[float]) -> float:
            state = qml.device("default.qubit", wires=8).execute(
                qml.tape.QuantumScript(prep(chosen, angles), [qml.state()])
            )
            return np.vdot(state, matrix @ state).real

        return minimize(energy, np.zeros(len(chosen)))

    chosen = sorted(doubles, key=lambda double: lowest([double]).fun)[:H4_DOUBLES]
    best = lowest(chosen)
    return prep(chosen, best.x), hamiltonian, best.fun


def state_of(prep: Any, wires: int) -> Any:
    return qml.matrix(prep, wire_order=range(wires))[:, 0]


def exact(observable: Any, state: Any) -> float:
    matrix = observable.sparse_matrix(wire_order=range(len(state).bit_length() - 1))
    return float(np.vdot(state, matrix @ state).real)


def _largest_first(observable: Any) -> dict[Any, float]:
    terms = sorted(observable.pauli_rep.items(), key=lambda term: -abs(term[1]))
    return {word: float(np.real(weight)) for word, weight in terms if word}


def _commuting_groups(terms: dict[Any, float]) -> list[dict[Any, float]]:
    """Group by sorted insertion."""
    groups: list[dict[Any, float]] = []
    for word, weight in terms.items():
        home = next((group for group in groups if all(word.commutes_with(other) for other in group)), None)
        if home is None:
            groups.append(home := {})
        home[word] = weight
    return groups


def split_variance(observable: Any, state: Any) -> float:
    """Return the variance times the shots of overlapping groups, with exact covariances.

    This is iterative coefficient splitting (Yen, Ganeshram and Izmaylov, 2023). Each group takes in every further word
    that commutes with it. Then two steps alternate: the split of each coefficient over its groups, and their shots.
    """
    terms, wires = _largest_first(observable), range(len(state).bit_length() - 1)
    words, weights = list(terms), np.array(list(terms.values()))
    moved = np.array([word.to_mat(wires, format="csr") @ state for word in words])
    means = (moved @ state.conj()).real
    covariance = (moved.conj() @ moved.T).real - np.outer(means, means)
    commute = np.array([[word.commutes_with(other) for other in words] for word in words])
    groups = [[words.index(word) for word in group] for group in _commuting_groups(terms)]
    for group, term in itertools.product(groups, range(len(words))):
        if term not in group and commute[term, group].all():
            group.append(term)
    blocks = [covariance[np.ix_(group, group)] for group in groups]
    inverses, shares = [np.linalg.inv(block + RIDGE * np.eye(len(block))) for block in blocks], np.ones(len(groups))
    for _ in range(SPLITTING_STEPS):
        information = np.zeros_like(covariance)
        for group, inverse, share in zip(groups, inverses, shares):
            information[np.ix_(group, group)] += share * inverse
        multipliers = np.linalg.solve(information, weights)
        splits = [share * inverse @ multipliers[group] for group, inverse, share in zip(groups, inverses, shares)]
        stds = np.sqrt([max(split @ block @ split, 1e-18) for split, block in zip(splits, blocks)])
        shares = stds / stds.sum()
    return float(stds.sum() ** 2)


def grouped_sampling(observable: Any, state: Any, precision: float) -> float:
    """Return the queries of commuting groups (sorted insertion) with exact variances and optimal shots, at 95%."""
    spread = 0.0
    for group in _commuting_groups(_largest_first(observable)):
        moved = qml.pauli.PauliSentence(group).to_mat(range(len(state).bit_length() - 1), format="csr") @ state
        spread += np.sqrt(max(np.vdot(moved, moved).real - np.vdot(state, moved).real ** 2, 0))
    return float((1.96 * spread / precision) ** 2)
