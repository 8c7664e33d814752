"""A chip is calibrated anew while a job waits: on each vendor's real client, and on a plain ``QueuedBackend``."""

import json
import math
from itertools import combinations, pairwise, product

import cirq
import numpy as np
import pennylane as qml
import pytest

import elf_pl as elf
from benchmarks.testbeds.family import expectation
from tests.helpers import pair

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Each wire has its own value, so bits that are read in another order give another sum.
PREP = [qml.RY(2.8, 0), qml.RY(0.5, 1), qml.RY(1.4, 2), qml.CRY(0.6, [0, 1]), qml.CRY(0.5, [1, 2]), qml.RX(0.2, 0)]
SUM = qml.Z(0) + 0.5 * qml.Z(1) - 0.25 * qml.Z(2)
OPTIONS = {"twirl": False, "max_rounds": 2, "max_queries": 30_000, "max_price": math.inf, "seed": 0}
METHODS = {"elf": {"noise": elf.Noise(), "max_layers": 1}, "folded": {"method": "folded"}}
FOR_EVER = 10**6


class Lab:
    """A service with a line of qubits. It runs the circuits that it was given, whatever has happened since."""

    def __init__(self):
        self.jobs, self.queue, self.cancelled = [], 0, set()
        self.errors = {qubits: 0.004 + 0.001 * qubits[0] for qubits in pairwise(range(7))}

    def meter(self):
        return len(self.jobs) - len(self.cancelled)


class LabBackend(elf.QueuedBackend):
    price, side_by_side = elf.Price(job=1), True

    def __init__(self, lab):
        self.lab, self.coupling = lab, elf.Coupling(dict(lab.errors), dict.fromkeys(range(7), 0.01))

    def jobs(self, circuits):
        return [range(len(circuits))]

    def submit(self, circuits):
        self.lab.jobs.append([(circuit.to_cirq(), circuit.shots) for circuit in circuits])
        return len(self.lab.jobs) - 1

    def job_id(self, job):
        return str(job)

    def find_job(self, job_id):
        return int(job_id)

    def cancel(self, job):
        self.lab.cancelled.add(job)

    def finished(self, job):
        return not self.lab.queue and job not in self.lab.cancelled

    def ended(self, job):
        return not self.lab.queue or job in self.lab.cancelled

    def collect(self, job, circuits):
        if job in self.lab.cancelled:
            raise elf.JobError("cancelled")
        simulator = cirq.Simulator(seed=job)
        return [elf.tally(simulator.run(own, repetitions=shots).measurements["m"]) for own, shots in self.lab.jobs[job]]


class Service:
    """One vendor's stand-in. Each visit has a new client, as a new process would."""

    def __init__(self, request, journal):
        self.vendor, self.journal = request.param, journal
        self.server = Lab() if self.vendor == "lab" else request.getfixturevalue(self.vendor)
        if self.vendor == "ibm":
            self.server.errors = {qubits: 0.004 + 0.001 * qubits[0] for qubits in self.server.errors}
            self.server.is_even = True

    def backend(self):
        if self.vendor == "lab":
            return LabBackend(self.server)
        return elf.get_backend(self.server.processor() if self.vendor == "google" else self.server.backend())

    def hold(self, is_held):
        self.server.queue, self.server.held = FOR_EVER * is_held, is_held

    def visit(self, problem=(PREP, SUM), **options):
        return elf.submit([problem], 0.02, backend=self.backend(), journal=self.journal, **OPTIONS | options)

    def qubits_of_each_round(self):
        records = map(json.loads, self.journal.read_text().splitlines())
        return [record["qubits"] for record in records if "circuits" in record]

    def reverse_the_ranks(self):
        """The best pair becomes the worst. All still work."""
        errors = self.server.errors
        ranked = sorted(errors, key=errors.get)
        errors |= dict(zip(ranked, np.linspace(0.006, 0.003, len(ranked))))

    def favour_two_pairs_apart(self):
        errors = self.server.errors
        coupled = set(map(frozenset, errors))
        apart = (
            two
            for two in combinations(errors, 2)
            if all(len({a, b}) == 2 and {a, b} not in coupled for a, b in product(*two))
        )
        errors |= dict.fromkeys(next(apart), 2e-3)

    def break_a_pair_of(self, names):
        used = [qubits for qubits in self.server.errors if set(map(str, qubits)) <= set(map(str, names))]
        self.server.errors[used[0]] = 0.5


VENDORS = ["lab", *(pytest.param(name, marks=pytest.mark.slow) for name in ("braket", "ibm", "google"))]


@pytest.fixture(params=VENDORS)
def service(request, tmp_path):
    return Service(request, tmp_path / "run")


def is_right(result):
    return abs(result.value - expectation(PREP, SUM)) < 2 * result.half_width < 0.5


@pytest.mark.parametrize("method", METHODS)
def test_a_run_keeps_its_qubits_while_they_work(service, method):
    service.hold(True)
    service.visit(**METHODS[method])
    service.reverse_the_ranks()
    service.hold(False)
    (result,) = service.visit(**METHODS[method]).result()
    assert is_right(result) and "prep" not in str(result.warnings)
    sent = service.qubits_of_each_round()[0]
    service.journal = service.journal.with_name("new")
    service.visit(**METHODS[method] | {"max_rounds": 1})
    assert service.qubits_of_each_round()[0] != sent, "a new run should pick other qubits"
    used = {str(qubit) for own in sent.values() for qubit in own}
    assert set(map(str, result.provenance.qubits)) == used


@pytest.mark.parametrize("method", METHODS)
def test_a_job_is_read_as_it_was_sent_after_its_qubits_have_failed(service, method):
    service.hold(True)
    service.visit(**METHODS[method] | {"max_rounds": 1})
    (before,) = service.qubits_of_each_round()[0].values()
    service.break_a_pair_of(before)
    service.hold(False)
    (first,) = service.visit(**METHODS[method] | {"max_rounds": 1}).result()
    assert is_right(first) and elf.analyze(service.journal).interval == first.interval
    if method == "folded":  # which ends here, since the stand-ins' folds add no noise
        return
    further = {"max_rounds": 2, "max_queries": 60_000, "twirl": False}
    result = elf.estimate(PREP, SUM, 0.004, backend=service.backend(), journal=service.journal, **further)
    assert is_right(result) and result.rounds == 2 and service.qubits_of_each_round()[1] != {"0": before}


def test_a_job_can_be_cancelled_after_a_calibration(service):
    service.hold(True)
    service.visit(**METHODS["elf"])
    service.reverse_the_ranks()
    assert service.server.meter() > 0
    assert service.visit(send=False).cancel() and service.server.meter() == 0
    service.hold(False)
    assert is_right(*service.visit(**METHODS["elf"]).result())


@pytest.mark.slow
def test_googles_qubits_keep_their_names_when_one_is_taken_out(google, tmp_path):
    """The rest are then numbered anew."""

    def visit():
        options = OPTIONS | METHODS["elf"] | {"backend": google.processor(), "journal": tmp_path / "run"}
        return elf.submit([(pair(), "Z1")], 0.005, **options)

    *_, best = google.errors
    google.errors[best], google.held = 1e-3, True
    visit()
    google.lost, google.held = {min(map(min, google.errors))}, False
    (result,) = visit().result()
    assert result.rounds == 2 and abs(result.value - math.cos(1.0)) < 2 * result.half_width < 0.1
    assert set(result.provenance.qubits) == set(map(str, best))


@pytest.mark.slow
def test_ionqs_rates_change_while_a_job_waits(ionq, tmp_path):
    """Its ions have no calibration that we place by."""
    options = OPTIONS | METHODS["elf"] | {"backend": "ionq:qpu.forte-1", "journal": tmp_path / "run"}
    ionq.queue = FOR_EVER
    elf.submit([(PREP, SUM)], 0.02, **options)
    ionq.queue, ionq.minimum = 0, 15.0
    (result,) = elf.submit([(PREP, SUM)], 0.02, **options).result()
    assert is_right(result) and result.price == pytest.approx(ionq.meter())


@pytest.mark.parametrize("method", METHODS)
def test_sheets_are_read_as_they_were_sent_after_one_patch_has_failed(service, method):
    problem, options = (PREP[:2] + PREP[3:4], qml.Z(0) + 0.5 * qml.Z(1)), METHODS[method] | {"noise": elf.Noise()}
    options |= {"max_queries": math.inf, "max_patches": 2, "price": elf.Price(job=1, shot=0.01), "max_rounds": 1}
    service.favour_two_pairs_apart()
    service.hold(True)
    service.visit(problem, **options)
    (record,) = (line for line in map(json.loads, service.journal.read_text().splitlines()) if "circuits" in line)
    service.break_a_pair_of(next(iter(record["patches"].values()))["1"][0])
    service.hold(False)
    (result,) = service.visit(problem, **options).result()
    assert (
        len(result.provenance.patches) == 2 and abs(result.value - expectation(*problem)) < 2 * result.half_width < 0.2
    )
