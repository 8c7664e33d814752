"""The family of noisy problems on 6 to 10 wires. Each case is drawn from its seed, as in ``family.py``."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pennylane as qml

from benchmarks.testbeds.family import ansatz, expectation, turned_to
from benchmarks.testbeds.simulator import KINDS, ONE_QUBIT_SHARE, PAULI_KINDS, GateNoise, beside
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.lowering import merged

WIDTHS = {6: 0.44, 7: 0.26, 8: 0.19, 9: 0.08, 10: 0.03}  # wide cases take long to simulate
MOST_TWIRLED_WIRES = 6  # noise that is no Pauli channel needs a simulation of every twirl
VALUES = {"anywhere": 0.64, "0": 0.12, "near +-1": 0.12, "+-1": 0.12}
CONE_ERRORS = (0.05, 1.5)
CNOT_ERRORS = (1.5e-3, 8e-3)  # aimed at by the depth of the prep
MOST_CNOTS = 150
INITIAL_ERROR, NEIGHBOUR_SHARE = 0.005, 0.2
SMALL_VALUES, SMALL_CONE_ERROR = (0.02, 0.2), 0.04
HIDDEN_TURN = 2e-3  # keeps a circuit and its inverse from cancelling

Builder = Callable[[int, int, np.random.Generator], list[Any]]


class DeepCase(NamedTuple):
    prep: list[Any]
    observable: Any
    value: float
    noise: GateNoise
    cone_error: float
    labels: dict[str, Any]


def bricks(wires: int) -> list[list[int]]:
    return [[wire, wire + 1] for first in (0, 1) for wire in range(first, wires - 1, 2)]


def kicked_ising(wires: int, cnots: int, rng: np.random.Generator) -> list[Any]:
    field, coupling = rng.uniform(0.2, 1.2), rng.uniform(0.3, 1.4)
    step = [*(qml.RX(field, wire) for wire in range(wires)), *(qml.IsingZZ(coupling, pair) for pair in bricks(wires))]
    return step * max(round(cnots / (2 * wires - 2)), 2) + step[:wires]


def _graph(wires: int) -> nx.Graph:
    """A ring with a chord from each of the first two wires."""
    return nx.Graph([*nx.cycle_graph(wires).edges, (0, wires // 2), (1, wires - 2)])


def qaoa(wires: int, cnots: int, rng: np.random.Generator) -> list[Any]:
    edges = list(_graph(wires).edges)
    rounds, gates = max(round(cnots / (2 * len(edges))), 1), [qml.H(wire) for wire in range(wires)]
    for ramp in (np.arange(rounds) + 0.5) / rounds:
        cost, mixer = ramp * rng.uniform(0.7, 1.3), (1 - ramp) * rng.uniform(0.7, 1.3)
        gates += [*(qml.IsingZZ(cost, edge) for edge in edges), *(qml.RX(-mixer, wire) for wire in range(wires))]
    return gates


def givens(wires: int, cnots: int, rng: np.random.Generator) -> list[Any]:
    pairs = bricks(wires) * max(round(cnots / (2 * wires - 2)), 2)
    spread = rng.uniform(0.3, 1.5)
    turns = [qml.SingleExcitation(rng.normal(0, spread), pair) for pair in pairs]
    return [*(qml.X(wire) for wire in range(0, wires, 2)), *turns]


def hardware_efficient(wires: int, cnots: int, rng: np.random.Generator) -> list[Any]:
    return ansatz(wires, max(round(cnots / (wires - 1)), 2), rng.choice([0.15, 0.35, math.pi]), rng)


PREPS: dict[str, Builder] = {
    "kicked Ising": kicked_ising,
    "QAOA": qaoa,
    "Givens": givens,
    "hardware-efficient": hardware_efficient,
}


def _sum_for(kind: str, wires: int, rng: np.random.Generator) -> Any:
    """Return the sum that goes with a kind of prep, scaled so that its coefficients' sizes add up to 1."""
    if kind == "kicked Ising":
        weights, words = np.ones(wires), [qml.Z(wire) for wire in range(wires)]
    elif kind == "QAOA":
        words = [qml.Z(a) @ qml.Z(b) for a, b in _graph(wires).edges]
        weights = np.ones(len(words))
    else:
        letters = (qml.X, qml.Y) if kind == "Givens" else (qml.X, qml.Z)
        words = [letter(a) @ letter(b) for letter in letters for a, b in bricks(wires)]
        words += [qml.Z(wire) for wire in range(wires)]
        weights = rng.normal(size=len(words))
    return qml.dot(weights / np.abs(weights).sum(), words)


def _word_for(kind: str, wires: int, rng: np.random.Generator) -> tuple[Any, int]:
    """Return a word in the middle of the chain, and one of its wires."""
    wire = wires // 2
    if kind == "QAOA" or rng.random() < 0.4:
        return qml.Z(wire) @ qml.Z(wire - 1), wire
    return qml.Z(wire), wire


def _problem(labels: dict[str, Any], cnots: int, rng: np.random.Generator) -> tuple[list[Any], Any]:
    kind, wires, where = labels["prep"], labels["wires"], labels["value"]
    word, wire = _word_for(kind, wires, rng)
    observable = _sum_for(kind, wires, rng) if labels["observable"] == "sum" else word
    if where in ("near +-1", "+-1"):  # there and back, with a small turn of each wire between
        half, turn = PREPS[kind](wires, cnots // 2, rng), HIDDEN_TURN if where == "+-1" else rng.uniform(0.03, 0.15)
        flips = [qml.X(wire)] if rng.integers(2) else []
        turns = [qml.Rot(*rng.normal(0, turn, 3), place) for place in range(wires)]
        return [*flips, *half, *turns, *map(qml.adjoint, reversed(half))], observable
    prep = PREPS[kind](wires, cnots, rng)
    if where == "0" and labels["observable"] == "word":
        return turned_to(0.0, prep, word, wire) or prep, word
    return prep, observable


def errors_in_the_cone(prep: Any, observable: Any, neighbours: float) -> float:
    """Return the cone error over a CNOT's, for the largest term with those that are measured with it."""
    problem = Problem(prep, observable)
    largest_first = np.argsort(-np.abs(problem.coefficients), kind="stable").tolist()
    program = problem.group(problem.groups(largest_first, None)[0]).program
    gates = merged(program.forward)
    pairs = [gate for gate in gates if len(gate.wires) == 2]
    spectators = sum(len(beside(gate, program.wires)) for gate in pairs)
    return len(pairs) + ONE_QUBIT_SHARE * (len(gates) - len(pairs)) + neighbours * spectators


def deep_case(seed: int, cone_error: float | None = None, **fixed: Any) -> DeepCase:
    """Draw a case. ``fixed`` sets some of its labels, and ``cone_error`` replaces the drawn one."""
    rng = np.random.default_rng([seed, 19])
    labels = {
        "wires": int(rng.choice(list(WIDTHS), p=list(WIDTHS.values()))),
        "prep": str(rng.choice(list(PREPS))),
        "observable": str(rng.choice(["word", "sum"], p=[0.6, 0.4])),
        "value": str(rng.choice(list(VALUES), p=list(VALUES.values()))),
        "rates": str(rng.choice(["steady", "wandering"], p=[0.7, 0.3])),
        "start": str(rng.choice(["right", "wrong"])),
        "neighbours": str(rng.choice(["quiet", "disturbed"])),
    } | fixed
    if labels["observable"] == "sum" and labels["value"] == "0":
        labels["value"] = "anywhere"
    kinds = (*KINDS, "relaxing", "coherent") if labels["wires"] <= MOST_TWIRLED_WIRES else PAULI_KINDS
    labels = {"noise": str(rng.choice(kinds))} | labels
    drawn_error, aimed_at = (math.exp(rng.uniform(*np.log(ends))) for ends in (CONE_ERRORS, CNOT_ERRORS))
    cone_error = cone_error or drawn_error
    prep, observable = _problem(labels, min(round(cone_error / aimed_at), MOST_CNOTS), rng)
    neighbours = NEIGHBOUR_SHARE if labels["neighbours"] == "disturbed" else 0.0
    noise = GateNoise(
        kind=labels["noise"],
        error=cone_error / errors_in_the_cone(prep, observable, neighbours),
        readout=(rng.uniform(0.003, 0.02), rng.uniform(0.01, 0.06)),
        wander=0.2 if labels["rates"] == "wandering" else 0.0,
        seed=seed,
        initial=INITIAL_ERROR if labels["start"] == "wrong" else 0.0,
        neighbours=neighbours,
    )
    return DeepCase(prep, observable, min(max(expectation(prep, observable), -1), 1), noise, cone_error, labels)


def small_value(seed: int, noise: str) -> DeepCase:
    """Draw a word near 0 on 4 wires, for ELF. Each layer is then nearly a half turn, so uneven noise adds up."""
    for attempt in itertools.count(100 * seed):
        drawn = deep_case(attempt, SMALL_CONE_ERROR, wires=4, observable="sum", noise=noise, rates="steady")
        word = drawn.observable.terms()[1][0]
        if SMALL_VALUES[0] < abs(value := expectation(drawn.prep, word)) < SMALL_VALUES[1]:
            break
    return drawn._replace(observable=word, value=value)
