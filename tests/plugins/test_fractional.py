"""ZZ gates at each vendor: through its real client to a stand-in, and on the offline models."""

import math

import numpy as np
import pennylane as qml
import pytest

import elf_pl as elf
from benchmarks.testbeds.family import expectation
from tests.helpers import close, ising_steps
from tests.plugins import ibm_server

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PREP = [*ising_steps(3, 2), qml.IsingZZ(-0.5, [0, 1]), qml.RX(0.7, 1)]
VALUE = expectation(PREP, qml.Z(1))
OPTIONS = {"fractional": True, "noise": elf.Noise(), "max_layers": 1, "max_rounds": 2, "max_price": math.inf, "seed": 0}


def is_right(result):
    """The stand-ins have no noise, so each angle is found to be exact."""
    assert result.angles and all(abs(own.error) < 5 * own.std < 0.05 for own in result.angles)
    return abs(result.value - VALUE) < 2 * result.half_width < 0.2


@pytest.mark.slow
def test_ibm_is_asked_for_its_fractional_gates_and_its_client_takes_ours(ibm, monkeypatch):
    ibm.is_fractional = True
    plain = ibm.backend()
    assert not elf.get_backend(plain).zz_gate
    monkeypatch.setattr("elf_pl_ibm.QiskitRuntimeService", lambda: plain.service)
    assert is_right(elf.estimate(PREP, "Z1", 0.05, backend=f"ibm:{ibm_server.NAME}", **OPTIONS))
    assert all("rzz" in circuit.count_ops() for job in ibm.jobs for circuit in ibm_server.sent_circuits(job))


@pytest.mark.slow
@pytest.mark.parametrize("target", ["forte-1", "aria-1"])
def test_ionq_gets_a_zz_gate_or_a_partial_ms(ionq, target):
    result = elf.estimate(PREP, "Z1", 0.05, backend=f"ionq:qpu.{target}", **OPTIONS)
    assert is_right(result) and result.price == pytest.approx(ionq.meter())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Forte-1", "Ibex-Q1"])
def test_braket_uses_such_a_gate_where_a_device_has_one(braket, name):
    assert not elf.get_backend(braket.backend("Garnet")).zz_gate
    assert is_right(elf.estimate(PREP, "Z1", 0.05, backend=braket.backend(name), **OPTIONS))


def test_ibms_offline_models_have_the_stated_errors():
    from qiskit_ibm_runtime.fake_provider import FakeKingston

    backend = elf.get_backend("ibm:fake_kingston")
    stated = FakeKingston().properties().gate_error("rzz", [72, 73])
    assert backend.zz_gate and backend.coupling.zz_errors[72, 73] == pytest.approx(stated * 5 / 4)
    assert not elf.get_backend("ibm:fake_torino").zz_gate  # all of its RZZ gates are stated to be broken


@pytest.mark.slow
def test_zz_gates_and_sheets_together_on_an_offline_model():
    prep, options = (
        ising_steps(3, 10),
        {"backend": "ibm:fake_kingston", "method": "folded", "max_patches": 4, "seed": 0},
    )
    with_zz, plain = (elf.estimate(prep, "Z1", 0.012, fractional=own, **options) for own in (True, False))
    assert close(with_zz, expectation(prep, qml.Z(1)), 0.012) and len(with_zz.angles) == 2 * len(with_zz.patches) > 2
    assert 0.3 < np.log(with_zz.noise.layer_fidelity) / np.log(plain.noise.layer_fidelity) < 0.8
