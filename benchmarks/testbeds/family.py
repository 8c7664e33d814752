"""The family of noisy problems. Each case is drawn from its seed; tuning uses seeds from ``TUNING_SEEDS`` up."""

import math
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from scipy.optimize import brentq

from benchmarks.testbeds.simulator import KINDS, ONE_QUBIT_SHARE, GateNoise
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.lowering import merged

TUNING_SEEDS = 10**9
VALUES = {"anywhere": 0.6, "near 0": 0.1, "0": 0.1, "near +-1": 0.1, "+-1": 0.1}  # with their shares of the family
WIDTHS = {3: 0.3, 4: 0.3, 5: 0.2, 6: 0.12, 7: 0.08}  # wide cases take long to simulate
CNOT_ERRORS = (1e-3, 1e-2)
MOST_LAYER_ERROR = 0.3


class Case(NamedTuple):
    prep: list[Any]
    word: Any
    value: float
    noise: GateNoise
    layer_error: float  # the chance of an error in one layer, summed over its gates
    labels: dict[str, Any]  # the cells of the family that it belongs to


def expectation(prep: list[Any], observable: Any) -> float:
    tape = qml.tape.QuantumScript(prep, [qml.expval(observable)])
    return float(qml.device("default.qubit").execute(tape))


def ansatz(wires: int, rounds: int, spread: float, rng: np.random.Generator) -> list[Any]:
    """RY on each wire, then rounds of a CNOT chain and RY, RZ. A small ``spread`` stays near a product state."""
    gates = [qml.RY(rng.uniform(-spread, spread) + math.pi * rng.integers(2), wire) for wire in range(wires)]
    for _ in range(rounds):
        gates += [qml.CNOT([wire, wire + 1]) for wire in range(wires - 1)]
        for wire in range(wires):
            gates += [qml.RY(rng.uniform(-spread, spread), wire), qml.RZ(rng.uniform(-math.pi, math.pi), wire)]
    return gates


def random_word(wires: int, letters: str, rng: np.random.Generator) -> Any:
    """Return a word of one or two letters, one of them on the last wire, whose light cone is the whole prep."""
    places = [wires - 1, *rng.choice(wires - 1, rng.integers(2)).tolist()]
    return qml.pauli.PauliWord({wire: str(rng.choice(list(letters))) for wire in places}).operation()


def turned_to(target: float, prep: list[Any], word: Any, wire: int) -> list[Any] | None:
    """Append the turn of one wire that gives the word the ``target`` value, if there is one."""
    gate = qml.RX if word.pauli_rep and next(iter(word.pauli_rep))[wire] == "Y" else qml.RY
    cosine, sine = (expectation([*prep, gate(angle, wire)], word) for angle in (0, math.pi / 2))
    if math.hypot(cosine, sine) <= abs(target):
        return None
    peak = math.atan2(sine, cosine)
    angle = brentq(lambda x: cosine * math.cos(x) + sine * math.sin(x) - target, peak, peak + math.pi)
    return [*prep, gate(angle, wire)]


def _disguised_hadamard(wire: int, rng: np.random.Generator) -> list[Any]:
    first = qml.Rot(*rng.uniform(-math.pi, math.pi, 3), wire)
    return [first, qml.QubitUnitary(qml.H(wire).matrix() @ first.matrix().conj().T, wire)]


def _near_eigenstate(wires: int, rounds: int, spread: float, theta: float, rng: np.random.Generator) -> list[Any]:
    """Return a prep in which Z on the last wire is +-cos(theta): it is entangled with the rest, and freed again.

    The two gates that do so commute. They are disguised, or shortening would leave the last wire alone.
    """
    last = wires - 1
    gates = [*ansatz(last, rounds, spread, rng), qml.RY(theta + math.pi * rng.integers(2), last)]
    for _ in range(2):
        gates += [qml.CNOT([last - 1, last]), *_disguised_hadamard(last, rng)]
        gates += [qml.CNOT([last, last - 2]), *_disguised_hadamard(last, rng)]
    return gates


def _problem(wires: int, generic: bool, where: str, rng: np.random.Generator) -> tuple[list[Any], Any]:
    rounds, spread = int(rng.integers(2, 4)), math.pi if generic else 0.35
    if where in ("near +-1", "+-1"):
        theta = rng.uniform(0.02, 0.25) * (where == "near +-1")
        return _near_eigenstate(wires, rounds, spread, theta, rng), qml.Z(wires - 1)
    while True:
        prep, word = ansatz(wires, rounds, spread, rng), random_word(wires, "XYZ" if generic else "Z", rng)
        if where == "anywhere" and generic:
            return prep, word
        target = {"anywhere": rng.uniform(-0.97, 0.97), "near 0": rng.uniform(-0.08, 0.08), "0": 0.0}[where]
        if turned := turned_to(target, prep, word, wires - 1):
            return turned, word


def errors_in_a_layer(prep: Any, word: Any, scheme: str = "af") -> float:
    """Return a layer's error over a CNOT's."""
    layer = merged(Problem(prep, word, scheme).unit([0]).program.layer(1.0, 1.0))
    return sum(1.0 if len(gate.wires) == 2 else ONE_QUBIT_SHARE for gate in layer)


def case(seed: int, layer_error: float | None = None, scheme: str = "af", **fixed: Any) -> Case:
    """Draw a case. ``fixed`` sets some of its labels, and ``layer_error`` replaces the drawn error of a CNOT."""
    rng = np.random.default_rng([seed, 11])
    labels = {
        "wires": int(rng.choice(list(WIDTHS), p=list(WIDTHS.values()))),
        "prep": str(rng.choice(["generic", "near-product"])),
        "value": str(rng.choice(list(VALUES), p=list(VALUES.values()))),
        "noise": str(rng.choice(KINDS)),
        "rates": str(rng.choice(["steady", "wandering"], p=[0.7, 0.3])),
    } | fixed
    prep, word = _problem(labels["wires"], labels["prep"] == "generic", labels["value"], rng)
    gates = errors_in_a_layer(prep, word, scheme)
    least, most = CNOT_ERRORS
    error = math.exp(rng.uniform(math.log(least), math.log(max(min(most, MOST_LAYER_ERROR / gates), least))))
    error = error if layer_error is None else layer_error / gates
    readout = rng.uniform(0.003, 0.02), rng.uniform(0.01, 0.06)
    noise = GateNoise(labels["noise"], error, readout, 0.2 * (labels["rates"] == "wandering"), seed)
    return Case(prep, word, min(max(expectation(prep, word), -1), 1), noise, error * gates, labels)
