import numpy as np
import pennylane as qml
import pytest
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2

import elf_pl as elf
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.placement import Chip
from tests.helpers import entangled, exact, pair


def noise_on(gate, error=0.02):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(error, 2), gate)
    return model


@pytest.mark.parametrize(
    "make",
    [
        AerSimulator,
        lambda: AerSimulator(coupling_map=[[0, 1], [1, 2], [2, 3]], seed_simulator=1),
        BasicSimulator,
        lambda: StatevectorSampler(seed=1),
        lambda: SamplerV2(seed=1),
        lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 1}),
    ],
)
def test_noiseless_ones_are_known_to_be(make):
    first, second = (elf.estimate(entangled, "Y1 Z2", 0.03, backend=make(), seed=0) for _ in range(2))
    assert first == second and first.noise == elf.Noise()
    assert abs(first.value - exact(entangled, qml.Y(1) @ qml.Z(2))) < 4 * first.half_width < 0.2


@pytest.mark.parametrize(
    "make",
    [
        lambda: AerSimulator(noise_model=noise_on("cx")),
        lambda: AerSimulator(noise_model=noise_on("cz"), coupling_map=[[0, 1], [1, 2]]),
        lambda: AerSimulator(noise_model=noise_on("ecr")),
        lambda: SamplerV2(options={"backend_options": {"noise_model": noise_on("cx")}}),
    ],
)
def test_the_users_noise_model_is_the_one_that_runs(make):
    backend = elf.get_backend(make())
    blueprint = Problem(pair(), "Z1").unit([0])
    placed = Chip(backend.coupling).placed(blueprint) if backend.coupling else None
    ((_, counts),) = backend.run([elf.Circuit(blueprint, 4, (), 20_000, 0, placed=placed)])
    # Each of the 17 two-qubit gates depolarises both wires.
    assert not backend.noiseless
    assert (counts["0"] - counts["1"]) / 20_000 == pytest.approx(0.98**17 * np.cos(9.0), abs=0.025)


def test_a_backend_with_a_calibration():
    result = elf.estimate(pair(), "Z1", 0.05, backend=GenericBackendV2(3, seed=0), seed=0, max_rounds=3)
    assert isinstance(result.noise, elf.LearnedNoise) and abs(result.value - np.cos(1.0)) < 0.2


def test_a_seeded_sampler_does_not_repeat_its_samples():
    backend = elf.get_backend(StatevectorSampler(seed=1))
    circuits = [elf.Circuit(Problem(qml.H(0), "Z0").unit([0]), 0, (), 500, seed) for seed in range(6)]
    assert len({counts["0"] for _, counts in backend.run(circuits)}) > 1
