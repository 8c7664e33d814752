"""elf-pl check-device, on the offline models and through each vendor's real client in front of its stand-in."""

import dataclasses
import io
import json
import math
import re
from itertools import pairwise

import cirq
import pytest

import elf_pl as elf
from benchmarks.testbeds.crowded_chip import CrowdedChip
from benchmarks.testbeds.simulator import GateNoise, NoisySimulator
from elf_pl.cli import main
from elf_pl.frontends import device_check
from elf_pl.frontends.device_check import CheckOutcome, Finding, known_circuits
from tests.helpers import pair
from tests.plugins import ibm_server

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def check(monkeypatch, capsys):
    """Run the command on a backend, by name or as an object, and return its exit code and what it printed."""

    def run(backend, *options, answer=""):
        if not isinstance(backend, str):
            monkeypatch.setattr(device_check, "get_backend", lambda _: elf.get_backend(backend))
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        code = main(["check-device", backend if isinstance(backend, str) else "mine", "--seed", "0", *options])
        return code, capsys.readouterr()

    return run


def test_the_known_values():
    circuits = known_circuits()
    by_hand = [math.cos(0.8), math.cos(2.3) * math.cos(0.4), math.cos(0.7) * math.cos(0.5) * math.cos(0.6)]
    assert [circuit.exact() for circuit in circuits["elf"]] == pytest.approx(by_hand)
    spins = cirq.LineQubit.range(4)
    step = [*map(cirq.rx(0.35), spins), *(cirq.ZZ(a, b) ** (-1.1 / math.pi) for a, b in pairwise(spins))]
    magnetisation = sum(cirq.Z(spin) for spin in spins) / 4
    for circuit, steps in zip(circuits["folded"], (3, 6, 12), strict=True):
        (value,) = cirq.Simulator().simulate_expectation_values(cirq.Circuit(step * steps), magnetisation)
        assert circuit.exact() == pytest.approx(value.real, abs=1e-5)


@pytest.mark.parametrize(
    ("errors", "half_widths", "verdict"),
    [
        ([0.01] * 6, [0.02] * 6, "passed"),
        ([0.03] + [0] * 5, [0.02] * 6, "passed"),
        ([0.03, 0, 0, 0.03, 0, 0], [0.02] * 6, "failed"),
        ([0.05] + [0] * 5, [0.02] * 6, "failed"),
        ([0] * 6, [0.02] * 3 + [0.9] * 3, "inconclusive"),
        ([0] * 3, [0.02] * 3, "inconclusive"),
    ],
)
def test_the_verdict(errors, half_widths, verdict):
    some = elf.estimate(pair(1.0), "Z1", 0.3, seed=0)
    results = [dataclasses.replace(some, value=e, interval=(e - h, e + h)) for e, h in zip(errors, half_widths)]
    findings = [Finding("", method, 0.0, result) for method, result in zip(["elf"] * 3 + ["folded"] * 3, results)]
    assert CheckOutcome(findings, 0, None, []).verdict == verdict


@pytest.mark.parametrize("answer", ["n\n", "\n", ""])
def test_nothing_is_spent_without_a_yes(ibm, check, answer, tmp_path, monkeypatch):
    if answer != "n\n":  # one rehearsal is enough
        monkeypatch.setattr(device_check.DeviceCheck, "forecasts", lambda _: [])
    code, printed = check(ibm.backend(), "--journals", str(tmp_path / "check"), answer=answer)
    assert code == 130 and "up to 50 s" in printed.err and not printed.out
    assert not ibm.jobs and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["braket"], "bills in USD. Give --max-price 10 or more"),
        (["cirq"], "nothing to check"),
        (["ibm", "--max-price", "-1"], "max_price"),
        (["ibm", "--max-price", "1"], "max_price"),
        (["ibm:fake_armonk"], "too few wires"),
    ],
)
def test_bad_input_is_refused_before_the_question(check, arguments, cause):
    code, printed = check(*arguments, answer="y\n")
    assert code == 2 and cause in printed.err and "Go on?" not in printed.err


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [["google"], ["braket", "--max-price", "40"]])
def test_the_offline_models_pass(check, arguments):
    """IBM's is the example of the manual."""
    code, printed = check(*arguments, answer="y\n")
    assert code == 0 and "vendor's meter  not reported" in printed.out and printed.out.count("yes") >= 5


@pytest.mark.slow
def test_a_device_that_makes_other_states_fails(check):
    """Every CNOT is left out, and no check within a run can see that."""

    class NoCnots(NoisySimulator):
        def run(self, circuits):
            for circuit in circuits:
                gates = [op for op in circuit.to_cirq().all_operations() if op.gate != cirq.CNOT]
                simulator = cirq.Simulator(seed=circuit.seed % 2**32)
                yield elf.tally(simulator.run(cirq.Circuit(gates), repetitions=circuit.shots).measurements["m"])

    code, printed = check(NoCnots(GateNoise("depolarising", 1e-3)), "--yes", "--max-price", "40000")
    assert code == 3 and " NO\n" in printed.out and "failed" in printed.out


@pytest.mark.slow
def test_ibms_meter_is_shown_beside_our_price_and_a_second_call_buys_nothing(ibm, check, tmp_path):
    ibm.overhead, options = 2.6, ("--yes", "--json", "--max-price", "30", "--journals", str(tmp_path / "check"))
    code, printed = check(ibm.backend(), *options)
    found, jobs = json.loads(printed.out), len(ibm.jobs)
    assert code == 0 and found["price"] + 0.5 * jobs < found["meter"] == ibm.meter() <= 30
    assert {own["result"]["method"] for own in found["circuits"]} == {"elf", "folded"}
    assert [own["result"]["provenance"]["sent"]["wires"] for own in found["circuits"]] == [1, 2, 3, 4, 4, 4]
    assert json.loads(check(ibm.backend(), *options)[1].out) == found and len(ibm.jobs) == jobs
    ibm.reports_usage = False
    assert json.loads(check(ibm.backend(), *options)[1].out)["meter"] is None


@pytest.mark.slow
def test_ionqs_meter(ionq, check):
    code, printed = check("ionq:qpu.forte-1", "--yes", "--json", "--max-price", "1000")
    assert code == 0 and json.loads(printed.out)["meter"] == pytest.approx(ionq.meter())


@pytest.mark.slow
def test_braket_states_no_cost_and_our_price_is_its_bill(braket, check):
    code, printed = check(braket.backend(), "--yes", "--json", "--max-price", "6")
    found = json.loads(printed.out)
    assert code == 0 and found["meter"] is None and found["price"] == pytest.approx(braket.meter())


@pytest.mark.slow
def test_googles_service(google, check):
    code, printed = check(google.processor(), "--yes", "--json")
    assert code == 0 and json.loads(printed.out)["price"] <= 50


def test_the_accounts_processors_are_listed(ibm, check, monkeypatch):
    account = ibm.backend().service
    monkeypatch.setattr("elf_pl_ibm.QiskitRuntimeService", lambda: account)
    code, printed = check("ibm", "--list")
    assert (code, printed.out) == (0, f"ibm:{ibm_server.NAME}\n")
    code, printed = check("ibm:ibm_retired")
    assert code == 2 and f"it has {ibm_server.NAME}" in printed.err


@pytest.mark.slow
def test_the_limit_that_is_advised_on_ionq_is_accepted(ionq, check):
    advised = re.search(r"--max-price (\d+)", check("ionq:qpu.forte-1")[1].err)[1]
    code, printed = check("ionq:qpu.forte-1", "--max-price", advised, answer="n\n")
    assert code == 130 and "Go on?" in printed.err and not ionq.jobs


@pytest.mark.slow
def test_each_patch_has_a_row_of_its_own(capsys, monkeypatch):
    monkeypatch.setattr(device_check, "get_backend", lambda name: CrowdedChip(0))
    assert main(["check-device", "crowded", "--yes", "--seed", "0"]) == 0
    _, _, rows = capsys.readouterr().out.partition(
        "4 spins, 3 Ising steps, patch by patch; the exact value is 0.8717\n"
    )
    found = [row.split()[-2:] for row in rows.partition("\n\n")[0].splitlines()]
    assert len(found) > 8 and all(abs(float(value) - 0.8717) < 2 * float(half_width) for value, half_width in found)
