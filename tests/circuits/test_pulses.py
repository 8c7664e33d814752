"""One-qubit pulses that all turn too far, against plain products of matrices."""

import dataclasses
import math

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st

import elf_pl as elf
from benchmarks.testbeds.strong_pulses import StrongPulses
from elf_pl.circuits.gates import Gate
from elf_pl.circuits.pulses import as_pulses
from tests.helpers import angle, covers, pair, placed_circuit

tilts = st.sampled_from([0, math.pi / 2, math.pi]) | st.floats(0, math.pi)


def matrix(gates, excess=0.0):
    product = np.eye(2)
    for first, tilt, last in (gate.params for gate in gates):
        product = qml.Rot.compute_matrix(first, tilt * (1 + excess), last) @ product
    return product


def channel(unitary):
    return np.kron(unitary, unitary.conj())


@given(angle, tilts, angle)
def test_the_pulses_make_the_gate_and_their_error_cancels_in_the_mean(first, tilt, last):
    gate, excess = Gate("Rot", (0,), (first, tilt, last)), 0.01
    both = [as_pulses((gate,), iter([is_reversed]), ()) for is_reversed in (False, True)]
    wanted = channel(matrix([gate]))
    for pulses in both:
        assert np.allclose(channel(matrix(pulses)), wanted, atol=1e-7)
        assert all(min(abs(pulse.params[1] - own) for own in (0, math.pi / 2, math.pi)) < 1e-7 for pulse in pulses)
    mean = np.mean([channel(matrix(pulses, excess)) for pulses in both], axis=0)
    assert np.abs(mean - wanted).max() < (math.pi * excess) ** 2


def test_the_first_order_of_the_error_is_gone_from_a_whole_circuit():
    device = StrongPulses(1e-9, 0.0)
    circuit = dataclasses.replace(placed_circuit(device, pair(2.2), "Z1", 10**9), layers=0, tail=(), twirled=True)

    def mean(excess, one_pulse):
        twirls = [dataclasses.replace(circuit, seed=seed) for seed in range(1 if one_pulse else 1500)]
        counts = [own if isinstance(own, dict) else own[1] for own in StrongPulses(1e-9, excess, one_pulse).run(twirls)]
        return np.mean([own.get("0", 0) for own in counts]) / circuit.shots

    slope, plain_slope = (abs(mean(0.01, one_pulse) - mean(-0.01, one_pulse)) for one_pulse in (False, True))
    assert slope < plain_slope / 10


@pytest.mark.slow
@pytest.mark.parametrize(("method", "precision"), [("elf", 2e-3), ("folded", 5e-3)])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_interval_covers_where_one_pulse_a_gate_would_miss(method, precision):
    def covered(runs, one_pulse):
        device, options = StrongPulses(2e-3, 0.02, one_pulse), {"method": method, "twirl": not one_pulse}
        results = [elf.estimate(pair(2.0), "Z1", precision, backend=device, seed=s, **options) for s in range(runs)]
        return sum(covers(result, math.cos(2.0)) for result in results)

    assert covered(10, one_pulse=False) >= 7 and covered(3, one_pulse=True) == 0
