"""What every backend must do. To check a new one, add it to BACKENDS."""

import math
import pickle

import cirq
import numpy as np
import pennylane as qml
import pytest
from braket.default_simulator import StateVectorSimulation
from braket.devices import LocalSimulator
from cirq_google import engine
from elf_pl_google import GoogleBackend

import elf_pl as elf
from elf_pl._trials import CopyTrial, ReadoutTrial, TwinTrial, ValueTrial
from elf_pl.backends.dispatch import dispatch
from elf_pl.circuits.folds import folded_circuit
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.placement import Chip
from elf_pl.circuits.synthesis.shortening import Effort
from elf_pl.files.journal_circuits import Address, PlannedCircuit
from elf_pl.inference.experiment import Design, Execution
from elf_pl.inference.sums.partition import Partition
from elf_pl.running.setup.options import checked_options
from elf_pl.running.setup.workload import Workload


def google_engine():
    return GoogleBackend(engine.create_noiseless_virtual_engine_from_latest_templates().get_processor("willow_pink"))


BACKENDS = {
    **{
        name: name
        for name in ("cirq", "default.qubit", "lightning.qubit", "emulator", "default.mixed", "cirq.simulator")
    },
    **{name: name for name in ("google", "ibm", "ibm:fake_torino", "ionq:simulator", "ionq:qpu.forte-1")},
    **{name: name for name in ("braket", "braket:Garnet", "braket:sv1", "braket.local.qubit")},
    "Braket's simulator": LocalSimulator,
    "cirq.Sampler": cirq.Simulator,
    "PennyLane device": lambda: qml.device("default.qubit", wires=["u", 3, "v", 0]),
    "google engine": google_engine,
}


@pytest.fixture(params=BACKENDS)
def backend(request, ionq, monkeypatch):
    rng = np.random.default_rng(0)  # Braket's simulator takes no seed
    monkeypatch.setattr(StateVectorSimulation, "_rng_generator", property(lambda _: rng, lambda *_: None), False)
    source = BACKENDS[request.param]
    if request.param.startswith("braket:"):
        request.getfixturevalue("braket")
    return elf.get_backend(source if isinstance(source, str) else source())


def planned(part, layers, tail, shots, seed, flipped):
    return PlannedCircuit(Address(0, part), Design("af", layers, tail), shots, seed, Execution(flipped))


def counts(backend, problem, partition, jobs):
    workload, found = Workload(problem, partition, checked_options(backend=backend, twirl=False)), {}
    circuits = [workload.parts[job.payer.part].circuit(job) for job in jobs]
    dispatch(backend, circuits, found.__setitem__)
    return [circuit.patterns(found[index]) for index, circuit in enumerate(circuits)]


@pytest.mark.parametrize("flipped", [False, True])
def test_bit_order_and_shots(backend, flipped):
    problem = Problem([qml.X(0), qml.X(1), qml.RZ(0.1, 2)], "Z0 + Z1 + Z2")
    partition = Partition(0, [1] * 3, [""] * 3, [], [[0, 1, 2], [2, 0]])
    jobs = [
        planned(0, 0, (), 200, 1, flipped),
        planned(1, 0, (), 77, 2, flipped),
        planned(0, 0, (), 1, 3, flipped),
    ]
    first, second, single = counts(backend, problem, partition, jobs)
    assert [sum(found.values()) for found in (first, second, single)] == [200, 77, 1]
    assert first[0b011] > 140 and second[0b10] > 50


@pytest.mark.parametrize("scheme", ["af", "ab"])
def test_outcomes_follow_the_bias(backend, scheme):
    problem, tails = Problem([qml.RY(0.5, 0), qml.CNOT([0, 1])], "Z1", scheme), [(), (0.4, 2.6)]
    found = counts(
        backend, problem, Partition(0, [1], [""], [[0]]), [planned(0, 2, tail, 2000, 5, False) for tail in tails]
    )
    for tail, patterns in zip(tails, found):
        bias = elf.bias(0.5, [np.pi / 2] * (4 - len(tail)) + list(tail), scheme)
        assert 1 - patterns.get(1, 0) / 1000 == pytest.approx(
            bias * (1 if backend.noiseless else 0.8), abs=0.1 if backend.noiseless else 0.27
        )


def test_foldings_circuits(backend):
    """Wire 0 ends in 1 and wire 2 in 0."""
    problem = Problem(
        [qml.RY(3.1, 0), qml.CNOT([0, 1]), qml.RY(3.1, 2), qml.CNOT([1, 2])], "Z0 + Z2", effort=Effort.CONE
    )
    blueprint = problem.for_folding(problem.words)
    placed = Chip(backend.coupling, backend.max_wires).placed(blueprint) if backend.coupling else None
    expected = {ValueTrial(6): 0b10, ValueTrial(4, 1): 0b10, TwinTrial(6): 0, ReadoutTrial(): 0, CopyTrial(1): 0}
    circuits = [folded_circuit(blueprint, trial, 300, 1, True, placed, 0b01) for trial in expected]
    found = {}
    dispatch(backend, circuits, found.__setitem__)
    assert all(found[index][outcome] > 200 for index, outcome in enumerate(expected.values()))


def test_repeated_circuits_are_independent(backend):
    jobs = [planned(0, 0, (), 500, 1000 * seed + 1, False) for seed in range(6)]
    assert (
        len({found[0] for found in counts(backend, Problem(qml.H(0), "Z0"), Partition(0, [1], [""], [[0]]), jobs)}) > 1
    )


def test_a_whole_run_and_its_tally(backend):
    kind, seen = type(backend), []

    class Counting(kind):
        def run(self, circuits):
            seen.extend(circuits)
            return super().run(circuits)

    backend.__class__ = Counting
    prep = [qml.RY(1.0, 0), qml.CNOT([0, 1])]
    result = elf.estimate(prep, "Z1", 0.04, backend=backend, max_rounds=5, max_price=math.inf, seed=0)
    assert abs(result.value - np.cos(1.0)) < 0.16 and result.half_width < 0.06
    assert (result.shots, result.queries) == (sum(c.shots for c in seen), sum(c.queries for c in seen))
    assert len({c.wires for c in seen}) == 1


@pytest.mark.parametrize("name", ["cirq", "lightning.qubit", "google", "ibm", "ionq:simulator", "braket"])
def test_a_backend_can_be_sent_to_a_worker(name, ionq):
    backend = elf.get_backend(name)
    elf.estimate(qml.H(0), "Z0", 0.5, backend=backend, max_rounds=1, seed=0)
    assert pickle.loads(pickle.dumps(backend)).name == backend.name
