"""A run is killed, or its service fails, at each request. Resumed, its price is what the service's meter shows."""

import contextlib
import itertools

import cirq_ionq
import numpy as np
import pennylane as qml
import pytest
from elf_pl_ionq import IonQBackend

import elf_pl as elf
from tests.helpers import pair, placed_circuit
from tests.plugins.ionq_server import SmallJobs, gate_costs

REFUSED = 400  # nothing that a killed process would have asked is acted on
LIMITS = {"ibm": 16.0, "ionq": 70.0, "braket": 4.0}
STEPS = {"ibm": 10, "ionq": 8, "braket": 6}  # requests about jobs, in the first two of them


def on_a_used_account(ionq, kind):
    """The bill of an earlier job has shown that the minimum is for a whole job."""
    backend = kind("qpu.forte-1", cirq_ionq.Service(max_retry_seconds=0))
    list(backend.run([placed_circuit(backend) for _ in range(3)]))
    ionq.jobs.clear()
    return backend


class Fault:
    """Strikes at one request about jobs: before the service acts on it, or after.

    A kill keeps the journal as it is at that moment. An outage lasts until the call ends. A hiccup is one request.
    """

    def __init__(self, server, journal, kind, when, step):
        self.journal, self.kind, self.when, self.step = journal, kind, when, step
        self.requests, self.struck, self.kept = 0, False, None
        server.before, server.after = self.before, self.after

    def before(self, method, path):
        if self.struck and self.kind in ("kill", "outage"):
            return REFUSED if self.kind == "kill" else 503
        self.requests += "jobs" in path or "task" in path
        return self.strike() if self.when == "before" else None

    def after(self, method, path):
        return self.strike() if self.when == "after" else None

    def strike(self):
        if self.requests != self.step + 1 or self.struck:
            return None
        self.struck, self.kept = True, self.journal.read_bytes()
        return {"kill": REFUSED, "outage": 503, "hiccup": 502, "404": 404}[self.kind]

    def end(self):
        if self.kind == "kill":
            self.journal.write_bytes(self.kept)
        self.kind = None


FAULTS = [*itertools.product(("kill", "outage", "hiccup"), ("before", "after")), ("404", "before")]
CASES = [(vendor, *fault, step) for vendor in STEPS for fault in FAULTS for step in range(STEPS[vendor])]
# IBM's and Amazon's clients are slow. They get every fault at the first submission, and a seeded third of the rest.
DRAWN = np.random.default_rng(0).random(len(CASES)) < 1 / 3
CASES = [case for case, drawn in zip(CASES, DRAWN) if case[0] == "ionq" or case[-1] == 0 or drawn]


@pytest.mark.slow
@pytest.mark.parametrize(("vendor", "kind", "when", "step"), CASES)
def test_the_price_is_the_meters_and_within_the_limit(request, tmp_path, vendor, kind, when, step):
    server, journal = request.getfixturevalue(vendor), tmp_path / "run"
    server.rep_delay = 4e-3  # so that a second buys few shots
    server.most_programs = 4
    backend = on_a_used_account(server, SmallJobs) if vendor == "ionq" else server.backend()

    def call():
        options = {
            "twirl": False,
            "noise": elf.Noise(),
            "max_layers": 2,
            "max_price": LIMITS[vendor],
            "journal": journal,
        }
        return elf.estimate(pair(), "Z1", 2e-4, backend=backend, seed=step, **options)

    fault = Fault(server, journal, kind, when, step)
    with contextlib.suppress(*[elf.BackendError] * (kind in ("kill", "outage"))):
        call()
    assert fault.struck
    fault.end()
    result = call()
    if (vendor, kind) == ("ionq", "404"):  # the tariff stands in for one bill, and adds the gates to the minimum
        assert -1e-9 < result.price - server.meter() <= max(sum(gate_costs(job)) for job in server.jobs)
    else:
        assert result.price == pytest.approx(server.meter(), rel=0.01 if kind == "404" else 1e-9)
    assert LIMITS[vendor] / 2 < server.meter() <= LIMITS[vendor]
    assert elf.analyze(journal).price == result.price


@pytest.mark.slow
@pytest.mark.parametrize("vendor", LIMITS)
def test_a_whole_optimisation_keeps_to_its_limit_on_the_meter(request, tmp_path, vendor):
    server, limit = request.getfixturevalue(vendor), {"ibm": 12.0, "ionq": 80.0, "braket": 2.5}[vendor]
    backend = on_a_used_account(server, IonQBackend) if vendor == "ionq" else server.backend()

    def optimise():
        options = {"twirl": False, "noise": elf.Noise(), "max_layers": 2, "journal": tmp_path / "run"}
        device, angle = qml.device("elf.qubit", backend=backend, precision=0.05, max_total_price=limit, **options), 1.0
        with pytest.raises(elf.PriceLimitReached):
            for _ in range(50):
                angle += device.execute(qml.tape.QuantumScript(pair(angle), [qml.expval(qml.Z(1))])) / 2
        return angle, device.total_price

    angle, price = optimise()
    assert limit / 2 < server.meter() <= limit and price == pytest.approx(server.meter()) and angle != 1.0
    assert optimise()[0] == angle and server.meter() <= limit
