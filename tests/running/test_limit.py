"""The limit on the price, against backends that keep their own meter."""

import contextlib
import itertools

import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import JobStatus
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import elf_pl as elf
from elf_pl.backends import dispatch
from elf_pl.files.journal import Journal
from elf_pl.forecast.before_spending import review_of_a_call
from elf_pl.running.setup.options import checked_options
from elf_pl.running.solving import solve
from tests.helpers import close, pair

TARIFF = elf.Price(round=1, job=3, circuit=0.1, shot=1e-2, unit="credits")
FIRST_PLAN = 3  # the line of the journal, after the header and the programs of the two words


class Killed(BaseException):
    pass


class Service(elf.QueuedBackend):
    """Three circuits to a job. It bills a job when it accepts it, and cannot look any up."""

    price, noiseless = TARIFF, True

    def __init__(self):
        self.accepted, self.dead, self.lose_answers = [], False, 0

    def alive(self):
        if self.dead:
            raise Killed

    def jobs(self, circuits):
        return [range(len(circuits))[start : start + 3] for start in range(0, len(circuits), 3)]

    def submit(self, circuits):
        self.alive()
        self.accepted.append((self.submission.tag, circuits))
        if self.lose_answers:
            self.lose_answers -= 1
            raise ConnectionResetError
        return len(self.accepted) - 1

    def collect(self, job, circuits):
        self.alive()
        return elf.Emulator().run(self.accepted[job][1])

    def cancel(self, job):
        raise RuntimeError("too late")

    def meter(self, rounds):
        shots = [circuit.shots for _, circuits in self.accepted for circuit in circuits]
        return TARIFF.of(rounds=rounds, jobs=len(self.accepted), circuits=len(shots), shots=sum(shots))


class Searchable(Service):
    def job_id(self, job):
        return str(job)

    def find_job(self, job_id):
        return int(job_id)

    def find_tagged(self, tag):
        self.alive()
        return [job for job, (own, _) in enumerate(self.accepted) if own == tag]


def run(backend, max_price=40, **options):
    return elf.estimate(pair(), "Z1 + X0", 1e-4, backend=backend, max_price=max_price, **{"seed": 0} | options)


def killed_at(line, written, backend, journal, **options):
    """As ``run``, up to the journal line of this number, which is ``written`` or not. Return whether there was one."""
    lines = itertools.count()

    class Dying(Journal):
        def append(self, record):
            backend.alive()
            backend.dead = next(lines) == line
            if written or not backend.dead:
                super().append(record)
            backend.alive()

    checked = checked_options(precision=1e-4, backend=backend, **{"max_price": 40, "seed": 0} | options)
    with contextlib.suppress(Killed), contextlib.closing(Dying(journal)) as opened:
        solve(checked.problems(pair(), ["Z1 + X0"]), checked, opened, review_of_a_call)
    died, backend.dead = backend.dead, False
    return died


@pytest.mark.parametrize("seed", range(4))
def test_each_job_pays_its_fee(seed):
    service = Service()
    result = run(service, seed=seed)
    assert len(service.accepted) > result.rounds and 30 < result.price <= 40
    assert result.price == pytest.approx(service.meter(result.rounds)) and " credits, for " in str(result)


def test_a_call_of_a_backend_with_no_queue_is_a_job():
    class Batches(elf.Emulator):
        max_batch, calls = 2, 0

        def run(self, circuits):
            self.calls += 1
            return super().run(circuits)

    backend = Batches()
    assert run(backend, price=elf.Price(job=3)).price == 3 * backend.calls <= 40


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Searchable, Service])
def test_a_kill_at_any_line_of_the_journal(kind, tmp_path):
    for line in itertools.count():
        service, journal = kind(), tmp_path / f"run{line}"
        if not killed_at(line, False, service, journal=journal):
            break
        result = run(service, journal=journal)
        assert result.price <= 40
        unknown_to_the_service = TARIFF.round if kind is Service else 0.0
        assert result.price == pytest.approx(service.meter(result.rounds), abs=unknown_to_the_service + 1e-9)
    assert line > 20


def test_a_lost_answer_is_paid_for_where_it_cannot_be_looked_up():
    service = Service()
    service.lose_answers = 2
    result = run(service)
    assert result.price == pytest.approx(service.meter(result.rounds)) and result.price <= 40
    assert "could not be found" in str(result.warnings)


def test_a_job_that_the_service_lists_late_is_still_counted():
    class Slow(Searchable):
        def find_tagged(self, tag):
            return super().find_tagged(tag) if len(self.accepted) > 1 else []

        def finished(self, job):
            return True

    service = Slow()
    service.lose_answers = 1
    result = run(service)
    assert result.price == pytest.approx(service.meter(result.rounds)) and result.price <= 40


def test_lost_answers_cannot_pass_the_limit():
    service = Service()
    service.lose_answers = 5
    assert run(service, max_price=12).price == pytest.approx(service.meter(1)) and service.meter(1) <= 12


@pytest.mark.parametrize(
    ("limit", "field"), [({"max_price": 9}, "price"), ({"max_queries": 50}, "queries"), ({"max_layers": 1}, "layers")]
)
def test_a_lowered_limit_holds_for_a_round_that_was_planned_and_not_sent(limit, field, tmp_path):
    service, options = Searchable(), {"journal": tmp_path / "run", "max_price": 100, "max_rounds": 1}
    assert killed_at(FIRST_PLAN, True, service, **options) and not service.accepted
    assert '"circuits"' in (tmp_path / "run").read_text().splitlines()[-1]
    result = run(service, **options | limit)
    assert 0 < getattr(result, field) <= next(iter(limit.values())) and result.price == pytest.approx(service.meter(1))
    jobs = len(service.accepted)
    assert run(service, **options).price == result.price and len(service.accepted) == jobs


def test_a_round_too_many_is_not_sent_and_uses_none_up(tmp_path):
    service, journal = Searchable(), tmp_path / "run"
    run(service, 100, journal=journal)
    lines = journal.read_text().splitlines(keepends=True)
    second_plan = [place for place, line in enumerate(lines) if '"circuits"' in line][1]
    journal.write_text("".join(lines[: second_plan + 1]))
    jobs = len(service.accepted)
    assert run(service, 100, journal=journal, max_rounds=1).rounds == 1 and len(service.accepted) == jobs
    assert run(service, 100, journal=journal, max_rounds=2).rounds == 2


class FlakyJob:
    def __init__(self, owner, result):
        self.owner, self._result, self.number = owner, result, len(owner.jobs)
        owner.jobs.append(self)

    def result(self):
        if self.owner.outages:
            self.owner.outages -= 1
            raise ConnectionError
        return self._result

    def job_id(self):
        return str(self.number)

    def status(self):
        return JobStatus.DONE

    def done(self):
        return False


class Remote(GenericBackendV2):
    """It has a ``seed_simulator`` option, as real backends do."""

    def __init__(self, outages=0):
        super().__init__(3, seed=0)
        self.jobs, self.outages = [], outages

    def run(self, circuits, **options):
        return FlakyJob(
            self, AerSimulator(seed_simulator=len(self.jobs)).run(circuits, shots=options["shots"]).result()
        )

    def retrieve_job(self, job_id):
        return self.jobs[int(job_id)]


class RemoteSampler(BaseSamplerV2):
    def __init__(self, outages):
        self.jobs, self.outages = [], outages

    def run(self, pubs, *, shots):
        return FlakyJob(
            self, StatevectorSampler(seed=np.random.default_rng(len(self.jobs))).run(pubs, shots=shots).result()
        )


def on_qiskit(backend, **options):
    return elf.estimate(pair(), "Z1", 0.03, backend=backend, price=elf.Price(job=2, shot=3e-4), seed=0, **options)


@pytest.mark.parametrize(("kind", "wrap"), [(Remote, False), (Remote, True), (RemoteSampler, False)])
def test_an_unknown_qiskit_backend_is_remote_and_paid_once(kind, wrap):
    remote = kind(outages=2)
    result = on_qiskit(BackendSamplerV2(backend=remote) if wrap else remote)
    assert close(result, np.cos(1.0), 0.03) and len(remote.jobs) == result.rounds < 5


def test_its_jobs_are_kept_in_the_journal(tmp_path):
    remote = Remote(outages=dispatch.ATTEMPTS)
    with pytest.raises(elf.BackendError, match="in a row"):
        on_qiskit(remote, journal=tmp_path / "run")
    assert on_qiskit(remote, journal=tmp_path / "run").rounds == len(remote.jobs)


@pytest.mark.parametrize(
    "make",
    [
        AerSimulator,
        FakeManilaV2,
        StatevectorSampler,
        lambda: GenericBackendV2(2),
        lambda: SamplerV2(mode=FakeManilaV2()),
        lambda: BackendSamplerV2(backend=AerSimulator()),
    ],
)
def test_qiskits_simulators_are_local(make):
    assert elf.get_backend(make()).local
