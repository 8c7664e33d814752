"""The bill under vendors' tariffs, against plain sampling on a device with no noise at all."""

import os
import sys
import warnings
from functools import partial
from typing import Any

import numpy as np

import elf_pl as elf
from benchmarks import molecules
from benchmarks.common import QUICK, few, mean, parallel, percent, ratio, report, sections
from benchmarks.family import case
from benchmarks.hardware import h2
from benchmarks.noisy import outcome
from benchmarks.simulator import GateNoise, NoisySimulator

CNOT_ERROR = 1e-3
TARIFFS = {  # with the targets for a word and for H2
    "by the job": (elf.Price(round=2, shot=2.6e-4, gate=1e-7), ">= 36", ">= 3"),
    "by the circuit": (elf.Price(circuit=0.3, shot=0.00145), ">= 130", ">= 3"),
}


def _problem(task: str, seed: int) -> tuple[Any, Any, float, float]:
    if task == "H2":
        return *h2(), 1.6e-3
    drawn = case(seed, wires=4, prep="generic", value="anywhere")
    return drawn.prep, drawn.word, drawn.value, 1e-3


def _sampling_price(task: str, prep: Any, observable: Any, value: float, precision: float, price: elf.Price) -> float:
    """One round, with the least shots that exact variances allow, and nothing charged for its gates."""
    if task == "H2":
        shots = molecules.grouped_sampling(observable, molecules.state_of(prep, 4), precision)
        return price.of(rounds=1, circuits=2, shots=shots)
    return price.of(rounds=1, circuits=1, shots=(1.96 / precision) ** 2 * (1 - value**2))


def _billed(task: str, price: elf.Price, kind: str, seed: int) -> Any:
    warnings.simplefilter("ignore")
    prep, observable, value, precision = problem = _problem(task, seed)
    backend = NoisySimulator(GateNoise(kind, CNOT_ERROR, seed=seed))
    result = elf.estimate(prep, observable, precision, backend=backend, price=price, seed=seed, method="elf")
    return result, outcome(result, value), _sampling_price(task, *problem, price)


def tariffs() -> None:
    for kind in few(("depolarising", "coherent")):
        for name, (price, *targets) in few(TARIFFS.items()):
            for task, count, target in zip(("a word", "H2"), (80, 60), targets):
                results, runs, peer = zip(*parallel(partial(_billed, task, price, kind), range(50_000, 50_000 + count)))
                ours = [result.price for result in results]
                report(f"{task}, {name}, {kind}: price", mean(ours))
                report("  times cheaper than sampling", ratio(peer, ours), target * (kind == "depolarising"))
                report("  rounds", mean([result.rounds for result in results]))
                report("  circuits", mean([result.circuits for result in results]))
                report(f"  coverage of {len(runs)} runs, %", percent([run.covered for run in runs]))
                report("  converged, %", percent([run.converged for run in runs]))


def stand_ins() -> None:
    """H2 through each vendor's real client, in front of the tests' loopback servers. Their processors have no noise."""
    from tests.plugins import braket_server, google_server, ibm_server, ionq_server

    warnings.simplefilter("ignore")
    ibm, ionq, google = ibm_server.Server(), ionq_server.Server(), google_server.Server()
    os.environ.update(
        no_proxy="127.0.0.1", IAM_URL=ibm.url, CIRQ_IONQ_REMOTE_HOST=ionq.url, CIRQ_IONQ_API_KEY=ionq_server.KEY
    )
    braket = braket_server.Server()
    for name in [name for name in os.environ if name.startswith(("AWS_", "AMZN_", "BRAKET_"))]:
        del os.environ[name]
    os.environ.update(braket.environment())
    vendors = {"IBM": (ibm, ibm.backend()), "IonQ": (ionq, "ionq:qpu.forte-1"), "Google": (google, google.processor())}
    vendors["Braket"] = braket, braket.backend()
    prep, hamiltonian, energy = h2()
    precision = 0.05 if QUICK else 1.6e-3
    for name, (server, backend) in vendors.items():
        result = elf.estimate(prep, hamiltonian, precision, backend=backend, seed=0, method="elf")
        report(f"{name}: jobs that the server saw", len(server.tasks if server is braket else server.jobs))
        for field in ("rounds", "circuits", "shots", "price"):
            report(f"  {field}", getattr(result, field))
        forecast = elf.plan(precision, prep=prep, observable=hamiltonian, backend=backend, method="elf")
        report("  price of plain sampling", forecast.sampling_price)
        report("  error over the half-width", outcome(result, energy).miss)
        server.stop()


def forecasts() -> None:
    for name in few(["H2", "LiH"]):
        problem = molecules.molecule(name)[:2]
        bills = [elf.estimate(*problem, 1.6e-3, seed=seed).price for seed in range(3)]
        factor = elf.plan(1.6e-3, prep=problem[0], observable=problem[1]).price / np.mean(bills)
        report(f"{name}: forecast over bill", factor)
        report("  off by the factor", max(factor, 1 / factor), "<= 2")


if __name__ == "__main__":
    sections(sys.argv[1:], tariffs, stand_ins, forecasts)
