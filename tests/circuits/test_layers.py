"""Folds in place and the twin, against matrices and against noise that is truly scaled."""

import dataclasses
from collections import Counter

import numpy as np
import pennylane as qml
import pytest
from qiskit import transpile
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeSherbrooke, FakeTorino

import elf_pl as elf
from benchmarks.testbeds.family import ansatz
from benchmarks.testbeds.simulator import GateNoise, NoisySimulator
from elf_pl._trials import TwinTrial, ValueTrial
from elf_pl.backends.qiskit_backends import QiskitTarget
from elf_pl.circuits.folds import folded_circuit
from elf_pl.circuits.gates import equal_up_to_phase
from elf_pl.circuits.layers import fold_counts
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.state_vectors import product
from elf_pl.circuits.synthesis.placement import Chip

SCALES = 1, 1.5, 2, 3, 5


def blueprint_of(prep, observable="Z2"):
    problem = Problem(prep, observable)
    return problem.for_folding(problem.words)


CHAIN = blueprint_of(ansatz(4, 10, 0.35, np.random.default_rng(0)))


def circuits_at(scale, kind=ValueTrial, **options):
    return [folded_circuit(CHAIN, trial, 1, 7, **options) for trial in kind.draws(scale)]


@pytest.mark.parametrize("entangler", ["CNOT", "CZ"])
@pytest.mark.parametrize("twirled", [False, True])
@pytest.mark.parametrize("scale", SCALES)
def test_folds_leave_the_prep_and_the_twin_ends_in_zeros(scale, twirled, entangler):
    wires = CHAIN.program.wires
    for circuit in circuits_at(scale, twirled=twirled):
        assert equal_up_to_phase(product(circuit.gates(entangler), wires), product(CHAIN.program.forward, wires), 1e-9)
    for value, twin in zip(circuits_at(scale), circuits_at(scale, TwinTrial, twirled=twirled)):
        assert abs(product(twin.gates(entangler), wires)[0, 0]) == pytest.approx(1)
        assert [g for g in twin.gates() if len(g.wires) == 2] == [g for g in value.gates() if len(g.wires) == 2]


@pytest.mark.parametrize("entangler", ["CNOT", "CZ"])
@pytest.mark.parametrize("twirled", [False, True])
@pytest.mark.parametrize("kind", [ValueTrial, TwinTrial])
@pytest.mark.parametrize("scale", SCALES)
def test_over_its_draws_a_scale_multiplies_the_gates_on_every_wire(scale, kind, twirled, entangler):
    def mean_gates(own):
        circuits = circuits_at(own, kind, twirled=twirled)
        counts = Counter(gate.wires for circuit in circuits for gate in circuit.gates(entangler))
        return {wires: count / len(circuits) for wires, count in counts.items()}

    assert mean_gates(scale) == {wires: scale * count for wires, count in mean_gates(1).items()}


@pytest.mark.parametrize("layers", [1, 6, 17])
def test_the_draws_fold_each_layer_once(layers):
    assert np.sum([fold_counts(layers, 1.5, draw) for draw in range(4)], axis=0).tolist() == [1] * layers


@pytest.mark.parametrize("scale", SCALES[1:])
def test_a_dephased_chain_gives_the_truly_scaled_signal(scale):
    noise = GateNoise("dephasing", 9e-3, readout=(0, 0), idle=0.2)
    scaled = NoisySimulator(dataclasses.replace(noise, error=scale * noise.error))
    plain, truly = (np.diff(device.chances(circuits_at(1)[0])) for device in (NoisySimulator(noise), scaled))
    folded = np.mean([np.diff(NoisySimulator(noise).chances(circuit)) for circuit in circuits_at(scale)])
    assert abs(folded - truly) < 0.04 * abs(truly - plain)


@pytest.mark.parametrize("chip", [FakeManilaV2, FakeSherbrooke, FakeTorino])
def test_on_a_chip_folds_scale_the_pulses_and_the_time_and_survive_the_compiler(chip):
    backend = chip()
    target = QiskitTarget(backend, decoupled=False)
    placed = Chip(target.coupling).placed(CHAIN)
    (once,), (thrice,) = (circuits_at(scale, twirled=True, placed=placed) for scale in (1, 3))
    plain, folded = target.native(once), target.native(thrice)
    pulses = [own.count_ops()["sx"] + own.count_ops().get("x", 0) for own in (plain, folded)]
    assert 2.4 < pulses[1] / pulses[0] < 3.3
    assert folded.estimate_duration(backend.target) > 2 * plain.estimate_duration(backend.target)
    compiled = transpile(folded, backend, optimization_level=3, initial_layout=range(backend.num_qubits))
    assert compiled.num_nonlocal_gates() == thrice.two_qubit_gates == 3 * once.two_qubit_gates


@pytest.mark.slow
def test_a_backends_depth_limit_holds():
    class Shallow(NoisySimulator):
        max_depth, deepest = 255, 0

        def run(self, circuits):
            self.deepest = max([self.deepest, *(len(circuit.to_cirq()) - 1 for circuit in circuits)])
            return super().run(circuits)

    backend, prep = Shallow(GateNoise("coherent", 3e-3)), ansatz(4, 10, 0.35, np.random.default_rng(0))
    result = elf.estimate(prep, "Z2", 0.02, backend=backend, method="folded", seed=0)
    assert result.layers == 1 and 100 < backend.deepest <= backend.max_depth


def test_a_remote_backends_compiler_cannot_merge_the_layers():
    sent = []

    class Compiling(BaseSamplerV2):
        def run(self, pubs, *, shots=None):
            circuits = [SamplerPub.coerce(pub).circuit for pub in pubs]
            sent.extend(transpile(own, basis_gates=["u", "cx"], optimization_level=3) for own in circuits)
            return StatevectorSampler(seed=np.random.default_rng(0)).run(pubs, shots=shots)

    options = {"noise": elf.Noise(), "twirl": False, "max_layers": 6, "seed": 0}
    result = elf.estimate(qml.RY(0.8, 0), "Z0", 0.01, backend=Compiling(), **options)
    assert max(circuit.count_ops()["u"] for circuit in sent) > result.layers > 2
