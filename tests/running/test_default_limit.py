"""With no limit and no journal given, a paid run can neither run up a bill nor lose its counts."""

import dataclasses
import math
import re

import cirq
import pennylane as qml
import pytest
from qiskit import QuantumCircuit

import elf_pl as elf
from elf_pl.cli import main
from tests.helpers import H2_FILES, close, pair
from tests.running.test_limit import Killed, Searchable

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DEAR, CHEAP = 1e-4, 0.05  # precisions
LIMITS = {"s": 60, "USD": 25}


def paid(unit="USD"):
    backend = Searchable()
    backend.price = elf.Price(job=0.1, query=2e-3, unit=unit)
    return backend


def meter(backend):
    return sum(0.1 + 2e-3 * sum(circuit.queries for circuit in circuits) for _, circuits in backend.accepted)


def rotated():
    circuit = QuantumCircuit(1)
    circuit.ry(1.0, 0)
    return circuit


def on_the_device(device, angle=1.0):
    return device.execute(qml.tape.QuantumScript(pair(angle), [qml.expval(qml.Z(1))]))


def by_the_sampler(precision, **options):
    qubit = cirq.LineQubit(0)
    arguments = cirq.Circuit(cirq.ry(1.0)(qubit)), cirq.Z(qubit)
    return elf.CirqSampler(**options).sample_expectation_values(*arguments, num_samples=round(precision**-2))


CALLS = {
    "estimate": lambda precision, _, **o: elf.estimate(pair(), "Z1", precision, **o),
    "many": lambda precision, _, **o: elf.estimate_many(pair(), ["Z1", "X0"], precision, **o),
    "batch": lambda precision, _, **o: elf.estimate_batch([(pair(), "Z1")], precision, **o),
    "submit": lambda precision, path, **o: elf.submit([(pair(), "Z1")], precision, journal=path, **o).result(),
    "probability": lambda precision, _, **o: elf.estimate_probability(pair(), "11", precision=precision, **o),
    "overlap": lambda precision, _, **o: elf.estimate_overlap(pair(), qml.RX(1.0, 0), precision=precision, **o),
}
FRONT_ENDS = {
    "device": lambda precision, _, **o: on_the_device(qml.device("elf.qubit", precision=precision, **o)),
    "estimator": lambda precision, _, **o: elf.QiskitEstimator(**o).run([(rotated(), "Z")], precision=precision),
    "sampler": lambda precision, _, **o: by_the_sampler(precision, **o),
}


@pytest.mark.parametrize("name", CALLS | FRONT_ENDS)
def test_every_entry_point_refuses_a_dear_call_and_runs_it_with_the_limit_that_it_names(name, tmp_path, data_folder):
    call, backend = (CALLS | FRONT_ENDS)[name], paid()
    option = "max_price" if name in CALLS else "max_total_price"
    with pytest.raises(elf.PriceLimitReached, match=f"USD, past the default limit of 25.*Pass {option}=") as caught:
        call(DEAR, tmp_path / "run", backend=backend, seed=0)
    assert not backend.accepted and not list(data_folder.rglob("*.journal"))
    enough = float(re.search(rf"{option}=([\d.]+)", str(caught.value))[1])
    call(DEAR, tmp_path / "run", backend=backend, seed=0, **{option: enough})
    assert 25 < meter(backend) <= enough


@pytest.mark.parametrize("unit", LIMITS)
def test_the_limit_goes_by_the_unit_and_infinity_lifts_it(unit):
    with pytest.raises(ValueError, match=f"default limit of {LIMITS[unit]}"):
        elf.estimate(pair(), "Z1", DEAR / 3, backend=paid(unit))
    assert close(elf.estimate(pair(), "Z1", CHEAP, backend=paid(unit), seed=0), math.cos(1), CHEAP)
    lifted = elf.estimate(pair(), "Z1", DEAR / 3, backend=paid(unit), max_price=math.inf, seed=0)
    assert lifted.converged and lifted.price > LIMITS[unit]


def test_a_local_backend_and_another_unit_have_no_limit():
    assert elf.estimate(pair(), "Z1", DEAR, backend=paid("credits"), seed=0).price > 25
    assert elf.estimate(pair(), "Z1", DEAR, price=paid().price, seed=0).price > 25


def test_a_price_in_another_unit_does_not_lift_the_limit_unseen():
    with pytest.raises(ValueError, match="bills in USD and your price does not"):
        elf.estimate(pair(), "Z1", DEAR, backend=paid(), price=elf.Price(shot=1))


def test_a_run_that_costs_more_than_its_quote_ends_at_the_limit():
    class Noisy(Searchable):
        price, noiseless = paid().price, False

        def collect(self, job, circuits):
            return elf.Emulator(elf.Noise(0.99, 0.3)).run(self.accepted[job][1])

    result = elf.estimate(pair(), "Z1", 0.01, backend=(backend := Noisy()), twirl=False, noise="decay", seed=0)
    assert not result.converged and 15 < meter(backend) <= 25 and "max_price=25" in str(result.warnings)


def test_a_front_end_has_the_limit_for_all_its_calls():
    device = qml.device("elf.qubit", backend=(backend := paid()), precision=0.002, seed=0)
    with pytest.raises(elf.PriceLimitReached, match="default"):
        for step in range(100):
            on_the_device(device, 1 + step / 100)
    assert step > 1 and 15 < meter(backend) <= 25


def test_a_forecast_quotes_the_whole_price_and_says_that_it_is_past_the_limit():
    with pytest.warns(UserWarning, match="default limit"):
        assert elf.plan(DEAR, prep=pair(), observable="Z1", backend=paid()).price > 25


def test_the_command_refuses_in_its_own_words(monkeypatch, capsys):
    monkeypatch.setattr("elf_pl.running.setup.options.get_backend", lambda _: paid())
    command = ["estimate", H2_FILES[0], "Z0", "--precision=1e-4", "--seed=0"]
    assert main(command) == 2 and "Pass --max-price" in capsys.readouterr().err
    assert main([*command, "--max-price=inf"]) == 0


def failing(after, error):
    backend = paid()

    def collect(job, circuits):
        if job >= after:
            raise error
        return Searchable.collect(backend, job, circuits)

    backend.collect = collect
    return backend


@pytest.mark.parametrize("name", [name for name in CALLS | FRONT_ENDS if name != "submit"])
@pytest.mark.parametrize("error", [elf.BackendError("down"), KeyboardInterrupt()], ids=["error", "interrupt"])
def test_every_error_names_the_journal_that_has_the_counts(name, error, data_folder):
    with pytest.raises(type(error)) as caught:
        (CALLS | FRONT_ENDS)[name](0.005, None, backend=failing(1, error), seed=0)
    (journal,) = data_folder.rglob("*.journal")
    assert str(journal) in "".join([str(caught.value), *caught.value.__notes__])
    assert sum(result.shots for result in elf.analyze_many(journal)) > 0


def test_a_killed_run_goes_on_from_its_own_journal_and_pays_nothing_twice(data_folder):
    backend = failing(2, Killed())
    backend.wind_up = lambda *_: ()  # a killed process tidies nothing up
    with pytest.raises(Killed):
        elf.estimate(pair(), "Z1", 0.002, backend=backend, seed=0)
    del backend.collect
    (journal,) = data_folder.rglob("*.journal")
    resumed = elf.estimate(pair(), "Z1", backend=backend, journal=journal)
    assert close(resumed, math.cos(1), 0.002) and resumed.price == pytest.approx(meter(backend))


def test_each_run_has_a_new_journal_which_its_result_names(data_folder, tmp_path):
    first, second = (elf.estimate(pair(), "Z1", CHEAP, backend=paid(), seed=0) for _ in range(2))
    assert sorted(own.provenance.journal for own in (first, second)) == sorted(map(str, data_folder.rglob("*.journal")))
    assert first.provenance.journal in str(first) and elf.analyze(first.provenance.journal).interval == first.interval
    elf.save(first, tmp_path / "saved.json")
    assert elf.load(tmp_path / "saved.json").provenance == dataclasses.replace(first.provenance)


def test_a_free_run_and_one_with_a_journal_leave_the_data_folder_alone(data_folder, tmp_path):
    elf.estimate(pair(), "Z1", CHEAP, price=paid().price)
    elf.estimate(pair(), "Z1", CHEAP, backend=paid(), journal=tmp_path / "run")
    elf.plan(CHEAP, prep=pair(), observable="Z1", backend=paid())
    assert not data_folder.exists()
