import cirq
import numpy as np
import pennylane as qml
import pytest

import elf_pl as elf
from elf_pl.backends import dispatch
from tests.helpers import Recording, Spy, close, corrected, entangled, exact


def quick(backend, **options):
    return elf.estimate(entangled, "Z1", 0.02, backend=backend, seed=0, **options)


def test_a_backend_can_be_registered():
    targets = []
    elf.register_backend("ours", lambda target="": targets.append(target) or cirq.Simulator())
    assert close(quick("ours:x"), exact(entangled, qml.Z(1)), 0.02) and targets == ["x"]
    with pytest.raises(ValueError, match="exists"):
        elf.register_backend("ours", cirq.Simulator)
    with pytest.raises(ValueError, match=r"unknown backend 'our'.*cirq.*default\.qubit.*ours"):
        quick("our")


def test_a_users_sampler_gets_real_gates_on_the_users_qubits():
    a, b, c = cirq.GridQubit.rect(1, 3)
    prep, spy = cirq.Circuit(cirq.ry(1.0)(a), cirq.H(b), cirq.CCX(a, b, c)), Spy()
    result = elf.estimate(prep, cirq.Z(c), 0.03, backend=spy, noise=elf.Noise(), seed=0)
    assert close(result, 1 - np.sin(0.5) ** 2, 0.03)
    operations = [op for circuit, _ in spy.seen for op in circuit.all_operations()]
    assert {q for op in operations for q in op.qubits} == {a, b, c} and max(len(op.qubits) for op in operations) == 2
    assert result.shots == sum(shots for _, shots in spy.seen)
    assert result.two_qubit_gates == max(spy.two_qubit_gates())


def test_a_sampler_that_batches_gets_one_batch_a_round():
    class Batching(Spy):
        calls = 0

        def run_batch(self, programs, params_list=None, repetitions=1):
            self.calls += 1
            return super().run_batch(programs, params_list, repetitions)

    sampler = Batching()
    assert quick(sampler, noise=elf.Noise()).rounds == sampler.calls


def test_auto_learns_only_where_noise_may_be():
    noisy = qml.noise.insert(qml.device("default.mixed", wires=2), qml.DepolarizingChannel, 0.01)
    for backend, learned in [
        ("cirq", False),
        (cirq.Simulator(), False),
        (qml.device("default.qubit"), False),
        (Spy(), True),
        (noisy, True),
    ]:
        result = elf.estimate(qml.RY(1.0, 0), "Z0", 0.05, backend=backend, seed=0)
        assert isinstance(result.noise, elf.LearnedNoise) == learned and close(result, np.cos(1.0), 0.05)


def test_lopsided_readout_is_symmetrised():
    class Lopsided(Recording):
        def run(self, circuits):
            for circuit, counts in zip(circuits, super().run(circuits)):
                lost = np.random.default_rng([circuit.seed, 5]).binomial(counts.get("1", 0), 0.1)
                yield {"0": counts.get("0", 0) + lost, "1": counts.get("1", 0) - lost}

    options = {"noise": elf.Noise(1, 0.9), "max_layers": 0, "seed": 0, "precision": 0.01}
    backend = Lopsided(elf.Noise(0.99))
    assert corrected(elf.estimate(qml.RY(2.0, 0), "Z0", backend=backend, **options), np.cos(2.0), 0.01)
    plain = elf.estimate(qml.RY(2.0, 0), "Z0", backend=backend, symmetrize_readout=False, **options)
    assert plain.value - np.cos(2.0) > 0.08


def test_twirls_differ_and_keep_the_value():
    spy = Spy()
    assert close(quick(spy, twirl=True, noise=elf.Noise()), exact(entangled, qml.Z(1)), 0.02)
    assert len({repr(circuit) for circuit, _ in spy.seen}) > 0.9 * len(spy.seen)
    with pytest.raises(ValueError, match="twirl has no effect"):
        quick("cirq", twirl=True)


def test_a_round_is_split_at_the_backends_limits():
    backend = Recording()
    backend.max_shots, backend.max_batch = 50, 3
    result = quick(backend, max_layers=0)
    assert max(c.shots for c in backend.done) == 50 and max(map(len, backend.batches)) == 3
    assert result.shots == sum(c.shots for c in backend.done)


def test_depth_is_kept_within_the_backends_limit():
    backend = Recording()
    backend.max_depth = 120
    assert 1 <= quick(backend).layers < quick(Recording()).layers
    assert max(len(c.to_cirq(entangler="CZ")) for c in backend.done) <= 120


def test_passing_failures_repeat_no_circuit():
    class Flaky(Recording):
        def run(self, circuits):
            self.fail_after, self.error = len(self.done) + 1, elf.TransientError("busy")
            return super().run(circuits)

    flaky = Flaky()
    assert quick(flaky) == quick(Recording()) and len(set(flaky.done)) == len(flaky.done)


@pytest.mark.parametrize(
    ("error", "calls"), [(ConnectionError("down"), dispatch.ATTEMPTS), (elf.BackendError("down"), 1)]
)
def test_failures_end_the_run_with_the_vendors_message(error, calls):
    backend = Recording(fail_after=0, error=error)
    with pytest.raises(elf.BackendError, match="down"):
        quick(backend)
    assert len(backend.batches) == calls


@pytest.mark.parametrize(
    "answer", [lambda n: [], lambda n: [{"0": 1}] * (n + 1), lambda n: [{"00": 1}] * n, lambda n: [{"0": 0.5}] * n]
)
def test_malformed_answers_are_refused(answer):
    class Broken(elf.Backend):
        def run(self, circuits):
            return answer(len(circuits))

    with pytest.raises(elf.BackendError, match="the backend returned"):
        quick(Broken())


@pytest.mark.parametrize(
    "make",
    [
        lambda: cirq.Simulator(),
        lambda: qml.device("default.qubit"),
        lambda: "cirq.simulator",
        lambda: "cirq.mixedsimulator",
        lambda: "default.mixed",
    ],
)
def test_the_seed_fixes_a_users_simulator_too(make):
    first, second = make(), make()
    state = np.random.get_state()[1].copy()
    runs = [elf.estimate(qml.RY(1.0, "a"), qml.Z("a"), 0.05, backend=backend, seed=3) for backend in (first, second)]
    assert runs[0] == runs[1]
    assert isinstance(first, str) or np.array_equal(state, np.random.get_state()[1])


def test_too_few_wires_and_too_little_memory():
    with pytest.raises(ValueError, match=r"too few wires.*need 3.*has 2"):
        elf.estimate(entangled, "Z2", backend=qml.device("default.qubit", wires=2))
    with pytest.raises(ValueError, match="memory"):
        elf.estimate([qml.CNOT([w, w + 1]) for w in range(60)], "Z60")
    with pytest.raises(ValueError, match="days"):
        elf.estimate([qml.CNOT([w, w + 1]) for w in range(19)], "Z19", 1e-8)


def test_the_emulator_samples_a_state():
    assert elf.Emulator().sample(np.eye(8)[0b110], [2, 0], 3, 0).tolist() == [[0, 1]] * 3
