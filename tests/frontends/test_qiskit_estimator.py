import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, StatevectorEstimator
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp, Statevector
from qiskit_algorithms import VQE, gradients, optimizers

import elf_pl as elf
from tests.helpers import Recording

ANSATZ, RNG = real_amplitudes(2, reps=1), np.random.default_rng(0)
BOUND = ANSATZ.assign_parameters([0.3, 1.1, -0.6, 0.8])
H2 = SparsePauliOp(["II", "IZ", "ZI", "ZZ", "XX"], [-1.0524, 0.3979, -0.3979, -0.0113, 0.1809])
GROUND = np.linalg.eigvalsh(H2.to_matrix())[0]


def values(*shape):
    return RNG.uniform(-3, 3, (*shape, 4))


PUBS = {
    "one of each": (BOUND, "ZX"),
    "no parameters, as None": (BOUND, H2, None),
    "a list of observables": (BOUND, ["ZI", Pauli("-XZ"), H2, {"IX": 0.5, "YY": 2.0}, SparseObservable("XI")]),
    "a table of observables": (BOUND, [["ZI", "IZ"], ["XX", "II"]]),
    "one set of values": (ANSATZ, H2, values()),
    "one row of values": (ANSATZ, H2, values(1)),
    "a sweep": (ANSATZ, "ZZ", values(3)),
    "zipped": (ANSATZ, ["ZI", "IX", H2], values(3)),
    "an outer product": (ANSATZ, [["ZI"], [H2]], values(1, 3)),
    "three axes": (ANSATZ, [[["XI"]], [["IZ"]]], values(2, 2)),
    "values by name": (ANSATZ, "XZ", dict(zip(ANSATZ.parameters[::-1], [0.1, 0.5, 0.9, 1.3]))),
    "its own precision": (ANSATZ, H2, values(2), 2e-3),
    "coerced already": EstimatorPub.coerce((ANSATZ, [H2], values(2))),
    "no values": (ANSATZ, "ZZ", values(0)),
    "idle qubits": (QuantumCircuit(3), ["ZIZ", "IXI"]),
}


@pytest.mark.parametrize("names", [*([name] for name in PUBS), list(PUBS), []], ids=lambda names: "; ".join(names[:2]))
def test_pubs_are_as_in_qiskit(names):
    pubs, estimator = [PUBS[name] for name in names], elf.QiskitEstimator(seed=0)
    job = estimator.run(pubs, precision=0.005)
    assert isinstance(estimator, BaseEstimatorV2) and isinstance(job, BasePrimitiveJob) and job.done()
    assert len(job.result()) == len(pubs)
    for pub, ours in zip(map(EstimatorPub.coerce, pubs), job.result()):
        (exact,) = StatevectorEstimator().run([(pub.circuit, pub.observables, pub.parameter_values)]).result()
        asked = pub.precision or 0.005
        assert ours.data.shape == ours.data.evs.shape == ours.data.stds.shape == exact.data.evs.shape
        assert ours.data.evs == pytest.approx(exact.data.evs, abs=7 * asked)
        assert (ours.data.stds <= asked * (1 + 1e-9)).all() and ours.metadata.keys() > exact.metadata.keys()
        assert ours.metadata["target_precision"] == asked and ours.metadata["results"].shape == exact.data.evs.shape
        assert [result.value for result in ours.metadata["results"].flat] == list(ours.data.evs.flat)


def test_projectors_are_observables_too():
    (result,) = elf.QiskitEstimator(seed=0).run([(BOUND, ["01", "+1"])], precision=1e-3).result()
    state = Statevector(BOUND).data
    assert result.data.evs == pytest.approx([abs(state[1]) ** 2, abs(state[1] + state[3]) ** 2 / 2], abs=7e-3)


def test_all_pubs_share_their_rounds():
    backend = Recording()
    result = elf.QiskitEstimator(backend, seed=0).run([(ANSATZ, H2, values(4)), (BOUND, "ZZ")], precision=1e-3).result()
    rounds = [own.rounds for pub in result for own in pub.metadata["results"].flat]
    assert len(backend.batches) == result.metadata["rounds"] == max(rounds) < sum(rounds) / 3
    assert result.metadata["queries"] == sum(circuit.queries for circuit in backend.done)


@pytest.mark.slow
def test_precision_is_a_standard_error_and_stds_are_honest():
    pub = ANSATZ, [["ZZ"], ["XI"]], np.random.default_rng(1).uniform(-3, 3, (150, 4))
    exact = StatevectorEstimator().run([pub]).result()[0].data.evs
    data = elf.QiskitEstimator(default_precision=0.01, confidence=0.9, seed=0).run([pub]).result()[0].data
    assert 0.007 < np.mean(data.stds) <= 0.01
    assert np.mean(np.abs(data.evs - exact) <= 1.645 * data.stds) > 0.83  # 90%, less four standard errors


@pytest.mark.slow
def test_vqe_runs_unchanged():
    estimator = elf.QiskitEstimator(default_precision=1e-3, seed=0)
    vqe = VQE(estimator, ANSATZ, optimizers.NFT(maxiter=24), initial_point=[0.5, 0.2, 0.4, 0.1])
    result = vqe.compute_minimum_eigenvalue(H2, aux_operators=[SparsePauliOp("ZZ")])
    assert Statevector(ANSATZ.assign_parameters(result.optimal_point)).expectation_value(H2).real < GROUND + 0.01
    assert result.aux_operators_evaluated[0][0] == pytest.approx(-1, abs=0.03)


@pytest.mark.parametrize("kind", ["ParamShift", "LinComb", "FiniteDiff"])
def test_gradients_run_unchanged(kind):
    gradient, point = getattr(gradients, f"{kind}EstimatorGradient"), [0.3, 1.1, -0.6, 0.8]
    step = [0.1] if kind == "FiniteDiff" else []
    exact = gradient(StatevectorEstimator(), *step).run([ANSATZ], [H2], [point]).result().gradients[0]
    ours = gradient(elf.QiskitEstimator(default_precision=2e-4, seed=0), *step).run([ANSATZ], [H2], [point]).result()
    assert ours.gradients[0] == pytest.approx(exact, abs=0.01)


def test_an_optimisers_own_finite_difference_is_warned_of():
    vqe = VQE(elf.QiskitEstimator(seed=0), ANSATZ, optimizers.SLSQP(maxiter=1), initial_point=[0.5, 0.2, 0.4, 0.1])
    with pytest.warns(UserWarning, match="finite difference.*ParamShiftEstimatorGradient"):
        vqe.compute_minimum_eigenvalue(H2)


class Watched:
    """A fake chip, and the qubits of each circuit that it is sent."""

    def __init__(self, name):
        self.backend, self.wires = elf.get_backend(f"ibm:{name}"), []
        submit = self.backend.submit
        self.backend.submit = lambda circuits: self.wires.extend(set(c.wires) for c in circuits) or submit(circuits)


def laid_out(chip, qubits, level=1):
    circuit = efficient_su2(3, reps=1).assign_parameters(np.random.default_rng(2).uniform(-1, 1, 12))
    observable = SparsePauliOp(["ZZI", "XIZ"], [0.6, 0.5])
    moved = transpile(circuit, chip.backend.backend, initial_layout=qubits, optimization_level=level, seed_transpiler=0)
    return (moved, observable.apply_layout(moved.layout)), Statevector(circuit).expectation_value(observable).real


@pytest.mark.parametrize("options", [{"method": "elf"}, {"method": "folded"}, {"shorten": False}])
def test_a_circuit_that_is_laid_out_keeps_its_qubits(options):
    chip = Watched("fake_torino")
    pub, truth = laid_out(chip, [61, 62, 63])
    (result,) = elf.QiskitEstimator(chip.backend, seed=0, **options).run([pub], precision=0.02).result()
    assert set().union(*chip.wires) == {61, 62, 63} and abs(result.data.evs - truth) < 5 * result.data.stds < 0.15


def test_the_layout_may_be_left_to_us_and_an_ancilla_gets_a_neighbour():
    chip = Watched("fake_torino")
    pub, _ = laid_out(chip, [61, 62, 63])
    elf.QiskitEstimator(chip.backend, keep_layout=False, seed=0).run([pub], precision=0.05)
    assert not set().union(*chip.wires) <= {61, 62, 63}
    chip.wires.clear()
    elf.QiskitEstimator(chip.backend, scheme="ab", max_rounds=1, seed=0).run([pub], precision=0.3)
    assert {61, 62, 63} < set().union(*chip.wires) <= {54, 60, 61, 62, 63, 64, 73}


def test_distant_qubits_stay_where_they_are():
    chip, circuit = Watched("fake_manila"), QuantumCircuit(5)
    circuit.ry(0.7, [0, 2])
    estimator = elf.QiskitEstimator(chip.backend, method="elf", seed=0)
    (result,) = estimator.run([(circuit, "IIZIZ")], precision=0.02).result()
    assert abs(result.data.evs - np.cos(0.7) ** 2) < 0.1
    assert set().union(*chip.wires) == {0, 1, 2}


def test_a_circuit_that_is_laid_out_for_another_chip_is_placed_anew():
    pub, truth = laid_out(Watched("fake_torino"), [61, 62, 63])
    with pytest.warns(UserWarning, match="placed anew"):
        (result,) = elf.QiskitEstimator("ibm:fake_manila", seed=0).run([pub], precision=0.03).result()
    assert abs(result.data.evs - truth) < 5 * result.data.stds


def test_bad_input_runs_nothing():
    backend = Recording()
    estimator, reset = elf.QiskitEstimator(backend), QuantumCircuit(1)
    reset.rx(Parameter("x"), 0)
    reset.reset(0)
    for pubs, precision, cause in [
        ([(BOUND, "ZZ")], 0, "exact values"),
        ([(BOUND, "ZZ"), (BOUND, "Z")], None, "number of qubits"),
        ([(BOUND, "ZZ"), (reset, "Z", [0.3])], None, "reset"),
        ([(ANSATZ, "ZZ", [np.nan] * 4)], None, "NaN"),
    ]:
        with pytest.raises(ValueError, match=cause):
            estimator.run(pubs, precision=precision)
    with pytest.raises(TypeError, match="default_precision"):
        elf.QiskitEstimator(precision=0.1)
    with pytest.raises(TypeError, match="resilience_level"):
        elf.QiskitEstimator(resilience_level=2)
    with pytest.raises(ValueError, match="cannot be a backend"):
        elf.get_backend(estimator)
    assert not backend.batches


def test_a_budget_in_place_of_a_precision_and_a_copy_of_the_estimator():
    estimator = pickle.loads(pickle.dumps(elf.QiskitEstimator(default_precision=None, max_queries=500, seed=0)))
    (result,) = estimator.run([(BOUND, ["ZZ", "XI"])]).result()
    assert all(400 < own.queries <= 500 for own in result.metadata["results"])
