"""A whole optimisation resumes, and keeps to one limit, through each front end."""

import cirq
import numpy as np
import pennylane as qml
import pytest
import sympy
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

import elf_pl as elf
from benchmarks.seeded import without_times
from tests.helpers import Recording, pair

STEPS = 4


def through_pennylane(backend, start=0.6, **options):
    device = qml.device("elf.qubit", backend=backend, **{"precision": 0.01} | options)

    @qml.qnode(device)
    def cost(x):
        qml.RY(x, 0)
        return qml.expval(qml.Z(0) + 0.5 * qml.X(0))

    path = [qml.numpy.array(start)]
    for _ in range(STEPS):
        path.append(qml.GradientDescentOptimizer(0.5).step(cost, path[-1]))
    return list(map(float, path)), device


def descent(values_at, start):
    path = [start]
    for _ in range(STEPS):
        above, below = values_at([path[-1] + np.pi / 2, path[-1] - np.pi / 2])
        path.append(path[-1] - float(above - below) / 4)
    return path


def through_qiskit(backend, start=0.6, **options):
    estimator, circuit = elf.QiskitEstimator(backend, default_precision=0.005, **options), QuantumCircuit(1)
    circuit.ry(Parameter("x"), 0)
    energy = {"Z": 1, "X": 0.5}
    return descent(lambda xs: estimator.run([(circuit, energy, xs)]).result()[0].data.evs, start), estimator


def through_cirq(backend, start=0.6, **options):
    sampler, qubit = elf.CirqSampler(backend, **options), cirq.LineQubit(0)
    circuit, energy = cirq.Circuit(cirq.ry(sympy.Symbol("x")).on(qubit)), cirq.Z(qubit) + 0.5 * cirq.X(qubit)

    def values_at(xs):
        return np.ravel(
            sampler.sample_expectation_values(circuit, energy, num_samples=50_000, params=cirq.Points("x", xs))
        )

    return descent(values_at, start), sampler


@pytest.fixture(params=[through_pennylane, through_qiskit, through_cirq])
def program(request):
    return request.param


def queries(*backends):
    return sum(circuit.queries for backend in backends for circuit in backend.done)


def test_the_same_program_again_buys_nothing(program, tmp_path):
    first, second = Recording(), Recording()
    path, front = program(first, journal=tmp_path / "run")
    written = (tmp_path / "run").read_bytes()
    again, other = program(second, journal=tmp_path / "run")
    assert again == path and not second.batches and (tmp_path / "run").read_bytes() == written
    assert other.total_price == front.total_price == queries(first) and other.last_results == front.last_results
    assert sum(result.queries for result in elf.analyze_many(tmp_path / "run")) == queries(first)


@pytest.mark.slow
@pytest.mark.parametrize("error", [KeyboardInterrupt(), elf.BackendError("down")], ids=repr)
def test_a_broken_program_takes_the_unbroken_path_for_the_same_price(program, tmp_path, error):
    whole = Recording()
    path, _ = program(whole, seed=1)
    broken, rest = Recording(fail_after=len(whole.done) * 3 // 5, error=error), Recording()
    with pytest.raises(type(error)):
        program(broken, seed=1, journal=tmp_path / "run")
    assert program(rest, seed=1, journal=tmp_path / "run")[0] == path and queries(broken, rest) == queries(whole)


@pytest.mark.slow
def test_a_kill_at_any_line_loses_nothing_that_was_written(tmp_path):
    journal = tmp_path / "run"
    path, front = through_qiskit(Recording(), seed=2, journal=journal)
    lines = journal.read_bytes().splitlines(keepends=True)
    ends_of_batches = [number for number, line in enumerate(lines) if b'"reports"' in line]
    assert len(ends_of_batches) > 1
    for cut in [*range(3), *(number + near for number in ends_of_batches for near in (0, 1, 2))][:-1]:
        journal.write_bytes(b"".join(lines[:cut]) + b"".join(lines[cut : cut + 1])[:20])
        again, other = through_qiskit(Recording(), seed=2, journal=journal)
        assert again == path and other.total_price == front.total_price
        assert without_times(journal.read_text()) == without_times(b"".join(lines).decode())


def test_the_total_price_is_limited_and_a_higher_limit_goes_on(program, tmp_path):
    whole, first, rest = Recording(), Recording(), Recording()
    path, _ = program(whole, seed=3)
    limit = 0.6 * queries(whole)
    with pytest.raises(elf.PriceLimitReached, match=r"has spent .* queries.*max_total_price.*goes on from") as caught:
        program(first, seed=3, max_total_price=limit, journal=tmp_path / "run")
    assert limit / 2 < queries(first) <= limit and not all(result.converged for result in caught.value.results)
    with pytest.raises(elf.PriceLimitReached):
        program(rest, seed=3, max_total_price=limit, journal=tmp_path / "run")
    assert not rest.batches
    assert program(rest, seed=3, max_total_price=2 * limit, journal=tmp_path / "run")[0] == path
    assert queries(first, rest) == queries(whole)


def test_the_limit_holds_with_no_journal_and_after_it_was_reached():
    backend = Recording()
    device = qml.device(
        "elf.qubit", backend=backend, precision=0.01, price=elf.Price(job=1, shot=0.01), max_total_price=30
    )
    for angle in np.linspace(0.5, 2.5, 12):
        try:
            device.execute(qml.tape.QuantumScript(pair(angle), [qml.expval(qml.Z(1))]))
        except elf.PriceLimitReached:
            continue
    billed = len(backend.batches) + 0.01 * sum(circuit.shots for circuit in backend.done)
    assert 20 < billed <= 30 and device.total_price == pytest.approx(billed)


def test_another_path_is_warned_of_and_both_are_kept(program, tmp_path):
    path, front = program(Recording(), journal=tmp_path / "run")
    with pytest.warns(UserWarning, match=r"holds \d batches that this program has not asked for"):
        _, other = program(backend := Recording(), start=1.0, journal=tmp_path / "run")
    assert other.total_price == front.total_price + queries(backend)
    assert program(backend := Recording(), journal=tmp_path / "run")[0] == path and not backend.batches


def test_a_repeated_request_is_a_new_sample_and_a_finer_one_builds_on_the_counts(tmp_path):
    tape = qml.tape.QuantumScript(pair(), [qml.expval(qml.Z(1)), qml.probs([0, 1]), qml.var(qml.X(0) + qml.Z(1))])

    def twice(precision):
        device = qml.device(
            "elf.qubit", backend=(backend := Recording()), precision=precision, journal=tmp_path / "run"
        )
        return [np.hstack(device.execute(tape)).tolist() for _ in range(2)], queries(backend), device.total_price

    values, bought, _ = twice(0.02)
    assert values[0] != values[1] and twice(0.02) == (values, 0, bought)
    finer, more, total = twice(0.005)
    assert (
        total == bought + more and finer[0][0] == pytest.approx(np.cos(1), abs=0.02) and twice(0.005)[:2] == (finer, 0)
    )


@pytest.mark.slow
def test_a_noisy_run_that_a_limit_cut_short_is_told_the_same_again(tmp_path):
    def once():
        options = {"precision": 1e-3, "max_price": 12, "journal": tmp_path / "run"}
        device = qml.device("elf.qubit", backend="ibm:fake_manila", **options)
        with pytest.warns(UserWarning):
            device.execute(qml.tape.QuantumScript(pair(), [qml.expval(qml.Z(1) + qml.X(0))]))
        (result,) = device.last_results
        return result.value, result.interval, result.converged, result.warnings, device.total_price

    assert once() == once()


def test_a_guess_and_the_journals_name_are_given_once(tmp_path, capsys):
    def run():
        estimator = elf.QiskitEstimator("ibm:fake_manila", journal=tmp_path / "run", progress=True, seed=0)
        circuit = QuantumCircuit(1)
        circuit.ry(Parameter("x"), 0)
        for angle in (0.5, 1.0):
            estimator.run([(circuit, "Z", [angle])])

    with pytest.warns(UserWarning, match="QiskitEstimator: plain sampling would be cheaper") as caught:
        run()
    run()
    assert len(caught) == capsys.readouterr().err.count("resuming from") == 1


def test_two_live_devices_may_take_turns_at_one_journal(tmp_path):
    old, new = (qml.device("elf.qubit", precision=0.05, journal=tmp_path / "run") for _ in range(2))
    tapes = [qml.tape.QuantumScript(pair(angle), [qml.expval(qml.Z(1))]) for angle in (0.5, 1.5)]
    assert [old.execute(tapes[0]), new.execute(tapes[0]), new.execute(tapes[1])][1:] == [
        elf.analyze_many(tmp_path / "run")[0].value,
        old.execute(tapes[1]),
    ]
    assert len(elf.analyze_many(tmp_path / "run")) == 2


def test_a_journal_of_another_kind_is_refused_untouched(tmp_path):
    elf.estimate(pair(), "Z1", 0.1, journal=tmp_path / "call")
    through_qiskit("cirq", journal=tmp_path / "series")
    before = [path.read_bytes() for path in sorted(tmp_path.iterdir())]
    with pytest.raises(ValueError, match="journal of one call"):
        elf.QiskitEstimator(journal=tmp_path / "call")
    with pytest.raises(ValueError, match="batches of a device"):
        elf.estimate(pair(), "Z1", 0.1, journal=tmp_path / "series")
    with pytest.raises(ValueError, match="another backend"):
        elf.QiskitEstimator("default.qubit", journal=tmp_path / "series")
    with pytest.raises(ValueError, match="folder does not exist"):
        qml.device("elf.qubit", journal=tmp_path / "none" / "run")
    with pytest.raises(ValueError, match="max_total_price must be positive"):
        elf.CirqSampler(max_total_price=0)
    assert [path.read_bytes() for path in sorted(tmp_path.iterdir())] == before
