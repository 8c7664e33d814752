import contextlib
import json
import math
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import elf_pl as elf
from benchmarks.seeded import without_times
from benchmarks.testbeds.family import expectation
from benchmarks.testbeds.simulator import GateNoise, NoisySimulator
from elf_pl.files.text import FileError
from tests.helpers import H2_ENERGY, H2_FILES, Recording, close, entangled, h2, ising_steps, pair
from tests.plugins.test_recalibration import Lab, LabBackend
from tests.running.test_limit import Service

STORED = Path(__file__).with_name("samples") / "version1.journal"
NOISY = elf.Noise(0.95, 0.9)


def estimate(journal, backend=None, **options):
    return elf.estimate(
        *h2(), **{"precision": 0.01, "seed": 0} | options, backend=backend or Recording(), journal=journal
    )


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "options"), [(None, {}), (NOISY, {"precision": 0.05}), (NOISY, {"noise": NOISY})])
@pytest.mark.parametrize("error", [elf.BackendError("lost"), KeyboardInterrupt()])
def test_a_resumed_run_is_the_unbroken_run(tmp_path, error, noise, options):
    whole, first, second, third = Recording(noise), Recording(noise, 23, error), Recording(noise), Recording(noise)
    expected = estimate(None, whole, **options)
    with pytest.raises(type(error)) as caught:
        estimate(tmp_path / "run", first, **options)
    so_far = caught.value.result if isinstance(error, KeyboardInterrupt) else elf.analyze(tmp_path / "run")
    assert so_far.shots == sum(circuit.shots for circuit in first.done) and not so_far.converged
    assert estimate(tmp_path / "run", second, **options | {"seed": None}) == expected
    assert [c.seed for c in first.done + second.done] == [c.seed for c in whole.done]
    assert estimate(tmp_path / "run", third, **options) == expected and not third.batches


@pytest.mark.parametrize("kept", [0, 9, 200, -300, -12, -1])
def test_a_torn_last_line_is_survived(tmp_path, kept):
    expected, whole = estimate(tmp_path / "run"), (tmp_path / "run").read_bytes()
    (tmp_path / "run").write_bytes(whole[:kept])
    assert estimate(tmp_path / "run") == expected
    assert without_times((tmp_path / "run").read_text()).strip() == without_times(whole.decode()).strip()


@pytest.mark.parametrize("end", [b"\r\n", b"\r"])
def test_other_line_ends_lose_nothing(tmp_path, end):
    (tmp_path / "run").write_bytes(STORED.read_bytes().replace(b"\n", end))
    assert elf.analyze(tmp_path / "run") == elf.analyze(STORED)


def test_a_finer_precision_builds_on_the_counts(tmp_path):
    before, backend = estimate(tmp_path / "run"), Recording()
    after = estimate(tmp_path / "run", backend, precision=1e-3)
    assert close(after, H2_ENERGY, 1e-3) and after.queries == before.queries + sum(c.queries for c in backend.done)
    assert elf.analyze(tmp_path / "run").interval == after.interval


@pytest.mark.parametrize(
    "other",
    [
        lambda path: elf.estimate(entangled, h2()[1], backend="emulator", journal=path),
        lambda path: elf.estimate(h2()[0], 1.001 * h2()[1], backend="emulator", journal=path),
        lambda path: estimate(path, scheme="ab"),
        lambda path: estimate(path, "cirq"),
    ],
)
def test_another_problems_journal_is_left_untouched(tmp_path, other):
    estimate(tmp_path / "run")
    torn = (tmp_path / "run").read_bytes()[:-5]
    (tmp_path / "run").write_bytes(torn)
    with pytest.raises(ValueError, match="another problem"):
        other(tmp_path / "run")
    assert (tmp_path / "run").read_bytes() == torn


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: "my thesis", "not an elf-pl journal"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "newer"),
        (lambda text: text.replace('"counts"', "counts", 1), "line 3.*damaged"),
        (lambda text: text + text.splitlines(True)[-1], "repeated"),
    ],
)
def test_what_is_no_sound_journal_is_left_untouched(tmp_path, change, cause):
    (tmp_path / "run").write_text(text := change(STORED.read_text()))
    with pytest.raises(ValueError, match=cause):
        estimate(tmp_path / "run")
    assert (tmp_path / "run").read_text() == text


def test_analysis_under_another_model_or_confidence(tmp_path):
    result = elf.estimate(entangled, "Z1", 5e-3, backend=elf.Emulator(NOISY), seed=0, journal=tmp_path / "run")
    assert elf.analyze(tmp_path / "run").interval == result.interval
    assert elf.analyze(tmp_path / "run", confidence=0.6827).half_width == pytest.approx(
        result.half_width / 1.96, rel=0.2
    )
    assert elf.analyze(tmp_path / "run", noise=NOISY).value == pytest.approx(result.value, abs=5e-3)
    assert "do not fit" in elf.analyze(tmp_path / "run", noise=elf.Noise()).warnings[0]


def test_a_version_1_journal_opens_whole_and_resumes(tmp_path):
    records = [json.loads(line) for line in STORED.read_text().splitlines()]
    result = elf.analyze(STORED)
    assert result.shots == sum(sum(record["counts"].values()) for record in records if "counts" in record)
    assert result.value == pytest.approx(H2_ENERGY, abs=0.05) and {t.method for t in result.terms} == {"elf", "sampled"}
    (tmp_path / "run").write_bytes(STORED.read_bytes())
    assert close(estimate(tmp_path / "run"), H2_ENERGY, 0.01)
    assert (tmp_path / "run").read_bytes().startswith(STORED.read_bytes())


def test_a_version_2_journal_opens_whole_and_resumes(tmp_path):
    stored = STORED.with_name("version2.journal")
    records, results = [json.loads(line) for line in stored.read_text().splitlines()], elf.analyze_many(stored)
    counts = [sum(record["counts"].values()) for record in records if "counts" in record]
    assert sum(result.shots for result in results) == sum(counts)
    rounds = sum("circuits" in record for record in records)
    assert sum(result.price for result in results) == pytest.approx(rounds + 0.01 * (len(counts) + sum(counts)))
    (tmp_path / "run").write_bytes(stored.read_bytes())
    prep, hamiltonian = h2()
    resumed = elf.estimate_many(prep, [hamiltonian, "Z0 Z1", "Z0"], 0.01, backend=Recording(), journal=tmp_path / "run")
    assert close(resumed[0], H2_ENERGY, 0.01) and (tmp_path / "run").read_bytes().startswith(stored.read_bytes())


@pytest.mark.parametrize("shorten", [None, False])
def test_a_released_journal_of_longer_circuits_resumes(tmp_path, shorten):
    """Release 0.2 wrote it on a noisy chip, and was stopped in the middle of a round."""
    stored = STORED.with_name("version2-on-a-chip.journal")
    (tmp_path / "run").write_bytes(stored.read_bytes())
    prep = [qml.RX(0.7, 0), qml.RX(0.7, 1), qml.RX(0.7, 2), qml.IsingZZ(0.5, [0, 1]), qml.IsingZZ(0.5, [1, 2])]
    prep.append(qml.RX(0.7, 0))
    result = elf.estimate(prep, "Z0", 5e-3, backend="ibm:fake_manila", journal=tmp_path / "run", shorten=shorten)
    assert close(result, np.cos(0.7) ** 2 - np.sin(0.7) ** 2 * np.cos(0.5), 5e-3)
    assert result.shots > elf.analyze(stored).shots > 0
    assert (tmp_path / "run").read_bytes().startswith(stored.read_bytes())
    assert elf.analyze(tmp_path / "run").interval == result.interval


def test_a_version_3_journal_opens_whole_and_resumes(tmp_path):
    """It holds ELF's circuits and folding's, of two observables."""
    stored = STORED.with_name("version3.journal")
    records, results = [json.loads(line) for line in stored.read_text().splitlines()], elf.analyze_many(stored)
    assert sum(result.shots for result in results) == sum(sum(r["counts"].values()) for r in records if "counts" in r)
    prep, observables = ising_steps(), [qml.Z(3), qml.Z(2) + qml.Z(3)]
    values = [expectation(prep, observable) for observable in observables]
    assert [result.value for result in results] == pytest.approx(values, abs=0.1)
    (tmp_path / "run").write_bytes(stored.read_bytes())
    backend = NoisySimulator(GateNoise("uneven", 8e-3))
    resumed = elf.estimate_many(prep, observables, 0.025, backend=backend, journal=tmp_path / "run")
    assert all(close(result, value, 0.025) for result, value in zip(resumed, values))
    assert (tmp_path / "run").read_bytes().startswith(stored.read_bytes())


def test_a_version_4_journal_opens_whole_and_resumes(tmp_path):
    """One answer was lost on a service that cannot be searched, and the limit then withdrew some circuits."""
    stored = STORED.with_name("version4.journal")
    records, result = [json.loads(line) for line in stored.read_text().splitlines()], elf.analyze(stored)
    assert result.shots == sum(sum(record["counts"].values()) for record in records if "counts" in record)
    circuits = next(record["circuits"] for record in records if "circuits" in record)
    jobs = [[circuits[index][3] for index in record["indices"]] for record in records if "bill" in record]
    assert result.price == pytest.approx(1 + sum(3 + 0.1 * len(shots) + 0.01 * sum(shots) for shots in jobs))
    assert result.unit == "credits" and "could not be found" in str(result.warnings)
    (tmp_path / "run").write_bytes(stored.read_bytes())
    assert elf.estimate(pair(), "Z1", 0.01, backend=Service(), journal=tmp_path / "run").shots == result.shots
    lifted = {"max_price": math.inf, "max_rounds": math.inf}
    resumed = elf.estimate(pair(), "Z1", 0.01, backend=Service(), journal=tmp_path / "run", **lifted)
    assert close(resumed, np.cos(1.0), 0.01) and (tmp_path / "run").read_bytes().startswith(stored.read_bytes())


def version_5_program(journal, backend):
    device = qml.device("elf.qubit", backend=backend, precision=0.1, seed=0, journal=journal)
    first = device.execute(qml.tape.QuantumScript(pair(), [qml.probs([1])]))
    second = device.execute(qml.tape.QuantumScript(pair(float(first[0])), [qml.var(qml.Z(1)), qml.expval(qml.X(0))]))
    return [*first, *second], device


def test_a_version_5_series_opens_whole_and_gives_its_program_the_same(tmp_path):
    stored, backend = STORED.with_name("version5.journal"), Recording()
    records = [json.loads(line) for line in stored.read_text().splitlines()]
    shots = sum(sum(record["counts"].values()) for record in records if "counts" in record)
    assert sum(result.shots for result in elf.analyze_many(stored)) == shots
    (tmp_path / "run").write_bytes(stored.read_bytes())
    values, device = version_5_program(tmp_path / "run", backend)
    mean, other = (answer[0] for answer in records[-1]["answers"])  # the first is of a variance
    assert [result.value for result in device.last_results] == values[-2:] == [1 - mean**2, other]
    assert not backend.batches and values[0] == pytest.approx(np.cos(0.5) ** 2, abs=0.2)


def folded_run(journal, precision=0.02):
    backend = NoisySimulator(GateNoise("uneven", 8e-3))
    return elf.estimate(ising_steps(4), "Z2", precision, backend=backend, method="folded", seed=0, journal=journal)


@pytest.mark.parametrize("name", ["version5-folded.journal", "version6.journal", "version7.journal"])
def test_a_folded_journal_opens_whole_finishes_its_round_and_goes_on(tmp_path, name):
    """Version 5 folded the whole prep, and ran echoes where version 6 runs a twin."""
    stored, value = STORED.with_name(name), expectation(ising_steps(4), qml.Z(2))
    lines = stored.read_text().splitlines(keepends=True)
    counts = [record["counts"] for record in map(json.loads, lines) if "counts" in record]
    result = elf.analyze(stored)
    assert result.shots == sum(sum(own.values()) for own in counts) and result.layers > 0
    has_a_twin = "5" not in name  # or else nothing shows the rate
    assert abs(result.value - value) < result.half_width < (0.06 if has_a_twin else 0.07)
    assert (result.gain is not None) == has_a_twin
    (tmp_path / "run").write_text("".join(lines[:3]))  # the first round, with one circuit back
    assert close(folded_run(tmp_path / "run"), value, 0.02)
    (tmp_path / "run").write_text("".join(lines))
    finer = folded_run(tmp_path / "run", 0.012)
    assert close(finer, value, 0.012) and finer.gain and (tmp_path / "run").read_text().startswith("".join(lines))


def test_unsent_circuits_of_a_retired_kind_are_withdrawn(tmp_path):
    lines = STORED.with_name("version5-folded.journal").read_text().splitlines(keepends=True)
    (tmp_path / "run").write_text("".join(lines[:3]))  # the first round, with one echo back
    before, result = elf.analyze(tmp_path / "run"), folded_run(tmp_path / "run", 0.1)
    later = [json.loads(line) for line in (tmp_path / "run").read_text().splitlines()[3:]]
    assert before.shots == 24 and not any(line.get("round") == 0 for line in later)
    assert result.shots == before.shots + sum(sum(line["counts"].values()) for line in later if "counts" in line)


def test_a_version_8_journal_that_grew_opens_whole_and_serves_its_later_problem(tmp_path):
    stored = STORED.with_name("version8.journal")
    counts = [record["counts"] for record in map(json.loads, stored.read_text().splitlines()) if "counts" in record]
    first, added = elf.analyze_many(stored)
    assert first.shots + added.shots == sum(sum(own.values()) for own in counts)
    assert (first.depth, first.provenance.sent, added.provenance.started[:4]) == (154, (4, 14), "2026")
    (tmp_path / "run").write_bytes(stored.read_bytes())
    options = {"backend": NoisySimulator(GateNoise("uneven", 8e-3)), "method": "folded", "journal": tmp_path / "run"}
    again = elf.estimate(ising_steps(4, 1), "Z1", 0.2, **options)
    assert again.shots == added.shots and close(again, expectation(ising_steps(4, 1), qml.Z(1)), 0.2)


def test_a_version_9_journal_opens_whole_and_keeps_its_options_and_its_last_qubits(tmp_path):
    """Its first pair of qubits failed after one round."""
    stored = STORED.with_name("version9.journal")
    counts = [record["counts"] for record in map(json.loads, stored.read_text().splitlines()) if "counts" in record]
    result, lab = elf.analyze(stored), Lab()
    assert result.shots == sum(sum(own.values()) for own in counts) and close(result, np.cos(1.0), 0.02)
    (tmp_path / "run").write_bytes(stored.read_bytes())
    options = {"backend": LabBackend(lab), "journal": tmp_path / "run"}
    assert elf.estimate(pair(), "Z1", **options).shots == result.shots and not lab.jobs
    finer = elf.estimate(pair(), "Z1", 0.01, **options)
    assert close(finer, np.cos(1.0), 0.01) and finer.layers == 1
    assert {qubit.x for circuit, _ in lab.jobs[0] for qubit in circuit.all_qubits()} == {1, 2}


def test_a_version_10_journal_opens_whole_with_its_borrowed_and_inherited_counts():
    """Two preps shared their calibrations. A sum of the second's word then joined, and bought nothing."""
    stored = STORED.with_name("version10.journal")
    counts = [record["counts"] for record in map(json.loads, stored.read_text().splitlines()) if "counts" in record]
    first, second, heir = results = elf.analyze_many(stored, confidence=0.95)
    assert sum(result.shots for result in results) == sum(sum(own.values()) for own in counts) and not heir.shots
    assert heir.value == pytest.approx(-second.value) and all(own.errors["readout"] < 0.03 for own in (first, second))
    assert close(first, np.cos(0.5), 0.2) and close(second, np.cos(1.0), 0.2)


def test_a_version_11_journal_opens_whole_with_its_sheets():
    """One word had copies on three patches."""
    stored = STORED.with_name("version11.journal")
    counts = [record["counts"] for record in map(json.loads, stored.read_text().splitlines()) if "counts" in record]
    result = elf.analyze(stored, confidence=0.95)
    assert 3 * result.shots == sum(sum(own.values()) for own in counts) and 3 * result.circuits == len(counts)
    assert len(result.patches) == 3 and close(result, np.cos(1.0), 0.02)


def test_a_version_11_journal_opens_whole_with_its_angles():
    """The device turned each ZZ gate by 3% too much."""
    result = elf.analyze(STORED.with_name("version11-zz.journal"), confidence=0.95)
    (found,) = result.angles
    assert abs(found.error - 0.03 * found.angle) < 3 * found.std and close(result, 0.2736, 0.1)
    assert (result.rounds, result.circuits, result.shots) == (2, 26, 2076)


@pytest.mark.slow
@pytest.mark.parametrize("stored", [STORED.with_name(f"version{own}.journal") for own in (1, *range(3, 12), "11-zz")])
@settings(max_examples=200)
@given(st.integers(0, 4000), st.integers(0, 3), st.text('019-.,:"[]{}\n', max_size=2))
def test_fuzz(tmp_path_factory, stored, place, cut, insert):
    path, text = tmp_path_factory.getbasetemp() / "fuzzed", stored.read_text()
    path.write_text(text[:place] + insert + text[place + cut :])
    with contextlib.suppress(FileError):  # any other error is a crash
        assert all(result.half_width >= 0 for result in elf.analyze_many(path))


SLOW = """
import signal, sys, time, elf_pl as elf
from elf_pl.cli import main

class Slow(elf.Emulator):
    def run(self, circuits):
        for circuit, counts in zip(circuits, super().run(circuits)):
            time.sleep(0.2)
            yield counts

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts with it ignored
elf.register_backend("slow", Slow)
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_real_kill(tmp_path, how):
    path = tmp_path / "run"
    command = ["estimate", *H2_FILES, "--precision=0.01", "--seed=0", "--backend=slow", f"--journal={path}", "--json"]
    with subprocess.Popen([sys.executable, "-c", SLOW, *command], stdout=subprocess.PIPE, text=True) as process:
        while not (path.exists() and path.read_text().count('"counts"') >= 5):
            assert process.poll() is None
            time.sleep(0.02)
        with pytest.raises(ValueError, match="another process"):
            estimate(path)
        process.send_signal(how)
        printed = process.communicate()[0]
    kept, backend = elf.analyze(path).shots, Recording()
    if how == signal.SIGINT:
        assert process.returncode == 130 and json.loads(printed)["shots"] == kept
    result = estimate(path, backend)
    assert result == estimate(None) and result.shots == kept + sum(circuit.shots for circuit in backend.done) > kept > 0
