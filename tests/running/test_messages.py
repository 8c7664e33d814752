"""Errors and warnings about options, limits and the journal say what is wrong, and what to do."""

import errno
import re
from pathlib import Path

import pennylane as qml
import pytest

import elf_pl as elf
from benchmarks.testbeds.deep_family import deep_case
from benchmarks.testbeds.simulator import NoisySimulator
from elf_pl.running.rounds import drawing
from tests.helpers import Recording, close, ising_steps, pair

PREP = qml.RY(1.0, 0)
DOORS = {
    "estimate": lambda **options: elf.estimate(PREP, "Z0", **options),
    "estimate_many": lambda **options: elf.estimate_many(PREP, ["Z0"], **options),
    "estimate_batch": lambda **options: elf.estimate_batch([(PREP, "Z0")], **options),
    "estimate_probability": lambda **options: elf.estimate_probability(PREP, "1", **options),
    "estimate_overlap": lambda **options: elf.estimate_overlap(PREP, qml.Z(0), **options),
    "plan": elf.plan,
    "plan_batch": lambda **options: elf.plan_batch([(PREP, "Z0")], **options),
    "QiskitEstimator": lambda **options: elf.QiskitEstimator(**options),
    "CirqSampler": lambda **options: elf.CirqSampler(**options),
    "elf.qubit": lambda **options: qml.device("elf.qubit", **options),
    "Estimator": elf.Estimator,
}


@pytest.mark.parametrize("door", DOORS)
def test_a_mistyped_option_names_the_door_and_the_nearest(door):
    with pytest.raises(TypeError, match=rf"^{door}\(\) got .* 'max_querys'. Did you mean 'max_queries'\?"):
        DOORS[door](max_querys=100)
    with pytest.raises(TypeError, match=r"Its options are .*confidence"):
        DOORS[door](zzz=1)


def test_ibms_options_are_told_what_to_write():
    with pytest.raises(TypeError, match=re.escape("backend=SamplerV2(mode=batch)")):
        elf.QiskitEstimator(mode=None)
    with pytest.raises(TypeError, match=re.escape("backend=SamplerV2(mode=backend, options=...)")):
        elf.QiskitEstimator(options={"resilience_level": 2})
    with pytest.raises(TypeError, match="'keep_layout'"):
        elf.QiskitEstimator(keep_layouts=False)


@pytest.mark.parametrize(
    ("price", "words"),
    [(None, "500 queries"), (elf.Price(shot=9, unit="USD"), "500 USD"), (elf.Price(shot=9), "500 (in the unit")],
)
def test_a_limit_is_named_with_its_unit(price, words):
    options = {"backend": "emulator", "price": price, "seed": 0, "precision": 1e-6}
    assert f"max_price={words}" in str(elf.estimate(PREP, "Z0", max_price=500, **options).warnings)
    with pytest.raises(elf.PriceLimitReached, match=re.escape(f"max_total_price={words}")):
        qml.device("elf.qubit", max_total_price=500, **options).execute(
            qml.tape.QuantumScript([PREP], [qml.expval(qml.Z(0))])
        )


@pytest.mark.slow
@pytest.mark.parametrize("limit", range(10_000, 30_000, 4000))
def test_a_batch_that_the_total_price_ends_is_what_its_journal_gives(tmp_path, limit):
    """Near some of these limits, the round that is not sent would have changed from ELF to folding."""
    case = deep_case(3, 0.3, wires=4, observable="word", noise="depolarising")
    options = {"precision": 0.005, "max_total_price": limit, "journal": tmp_path / "run", "seed": 1}
    device = qml.device("elf.qubit", backend=NoisySimulator(case.noise), **options)
    with pytest.raises(elf.PriceLimitReached) as caught:
        device.execute(qml.tape.QuantumScript(case.prep, [qml.expval(case.observable)]))
    (result,), again = caught.value.results, elf.analyze(tmp_path / "run")
    assert (result.value, result.interval, result.floor) == (again.value, again.interval, again.floor)
    assert result.warnings[-1].startswith("max_total_price ended the run")


@pytest.mark.parametrize("fate", ["moved", "emptied", "moved and brought back"])
def test_what_was_spent_stays_spent_when_the_journal_goes(tmp_path, fate):
    journal, backend = tmp_path / "run", Recording()
    device = qml.device("elf.qubit", backend=backend, precision=0.02, max_total_price=2000, journal=journal, seed=0)
    with pytest.raises(elf.PriceLimitReached), pytest.warns(UserWarning, match="was moved, deleted or replaced"):
        for step in range(100):
            device.execute(qml.tape.QuantumScript([PREP], [qml.expval(qml.Z(0))]))
            if fate == "emptied":
                journal.write_text("")
            elif fate == "moved" or step == 0:
                journal.replace(tmp_path / "elsewhere")
            elif step == 1:
                (tmp_path / "elsewhere").replace(journal)
    assert 1000 < device.total_price == sum(circuit.queries for circuit in backend.done) <= 2000


class FillingUp:
    """A file on a disk that has room for so many more bytes."""

    def __init__(self, file, room):
        self.file, self.room = file, room

    def write(self, data):
        self.room -= self.file.write(data[: self.room])
        if not self.room:
            raise OSError(errno.ENOSPC, "No space left on device")

    def __getattr__(self, name):
        return getattr(self.file, name)


def when_appending(monkeypatch, wrap):
    opened = Path.open
    monkeypatch.setattr(
        Path,
        "open",
        lambda path, mode="r", *more, **named: (wrap if "a" in mode else lambda file: file)(
            opened(path, mode, *more, **named)
        ),
    )


@pytest.mark.parametrize("room", [100, 900, 2000])
def test_a_full_disk_says_how_to_resume(tmp_path, monkeypatch, room):
    options = {"backend": "emulator", "seed": 0, "journal": tmp_path / "run"}
    with (
        monkeypatch.context() as patch,
        pytest.raises(OSError, match=r"run: .* No space left .* then resumes") as caught,
    ):
        when_appending(patch, lambda file: FillingUp(file, room))
        elf.estimate(PREP, "Z0", **options)
    assert caught.value.errno == errno.ENOSPC
    assert elf.estimate(PREP, "Z0", **options) == elf.estimate(PREP, "Z0", **options | {"journal": None})


def test_nothing_is_bought_for_a_journal_that_is_read_only(tmp_path, monkeypatch):
    def refuse(file):
        file.close()
        raise PermissionError(errno.EACCES, "Permission denied")

    with pytest.raises(elf.BackendError):
        elf.estimate(PREP, "Z0", backend=Recording(None, 3, elf.BackendError()), journal=tmp_path / "run")
    when_appending(monkeypatch, refuse)
    with pytest.raises(OSError, match=r"Permission denied.* copy it elsewhere"):
        elf.estimate(PREP, "Z0", backend=(backend := Recording()), journal=tmp_path / "run")
    assert not backend.batches


def test_a_forecast_prints_no_endless_number():
    forecast = elf.plan(0.01, elf.Noise(0.9, 1e-50), max_queries=1000)
    assert forecast.sampling_price > 1e100 and not re.search(r"[\d,]{20}", str(forecast))


def test_a_forecast_has_no_more_jobs_than_circuits():
    forecast = elf.plan_batch([(pair(), "Z1"), (qml.X(0), "Z0"), (ising_steps(3, 1), "Z1")], [1e-4, 0.3, 0.3])
    assert all(0 < own.jobs <= own.circuits for own in (forecast, *forecast.values))


class FewShots(Recording):
    max_shots = 100


def test_a_round_of_very_many_circuits_is_spread_over_rounds(monkeypatch):
    monkeypatch.setattr(drawing, "FIRST_CIRCUITS", 20)
    result = elf.estimate(PREP, "Z0", 0.005, backend=(backend := FewShots()), max_layers=0, seed=0)
    sent = [len(batch) for batch in backend.batches]
    assert close(result, 0.5403, 0.005) and sum(sent) > 500
    assert all(size <= max(20, sum(sent[:number])) + 2 for number, size in enumerate(sent))


@pytest.mark.parametrize(("precision", "most_rounds"), [(1e-4, 1), (1e-5, None)])
def test_more_circuits_than_fit_into_memory_are_refused_at_once(precision, most_rounds):
    with pytest.raises(ValueError, match=r"with max_shots=100, .* circuits, past the limit of 10?,000,000"):
        elf.estimate(PREP, "Z0", precision, backend=(backend := FewShots()), max_layers=0, max_rounds=most_rounds)
    assert not backend.batches
