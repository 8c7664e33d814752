"""The bill under vendors' tariffs, against plain sampling on a device with no noise at all."""

import itertools
import math
import os
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

import elf_pl as elf
from benchmarks.figures import Figure, mean, percent, ratio
from benchmarks.runs import QUICK, few, parallel
from benchmarks.tables import Row, save_picture
from benchmarks.testbeds import molecules
from benchmarks.testbeds.family import case
from benchmarks.testbeds.molecules import h2
from benchmarks.testbeds.scoring import coverage, outcome
from benchmarks.testbeds.simulator import PAULI_KINDS, GateNoise, NoisySimulator
from benchmarks.testbeds.tariffs import BY_THE_JOB, TARIFFS

CNOT_ERROR = 1e-3
RUNS, PRECISIONS = {"a word": 40, "H2": 30}, {"a word": 1e-3, "H2": 1.6e-3}
PICTURE_PRECISIONS, PICTURE_RUNS = (1e-2, 5e-3, 2e-3, 1e-3, 5e-4), 100
TARGETS = {("a word", "by the job"): ">= 36", ("a word", "by the circuit"): ">= 130"}  # under depolarising noise
H2_TARGET = ">= 3"


def _problem(task: str, seed: int) -> tuple[Any, Any, float]:
    if task == "H2":
        return h2()
    drawn = case(seed, wires=4, prep="generic", value="anywhere")
    return drawn.prep, drawn.word, drawn.value


def _sampling_price(task: str, prep: Any, observable: Any, value: float, precision: float, price: elf.Price) -> float:
    """One round, with the least shots that exact variances allow, and nothing charged for its gates."""
    if task == "H2":
        shots = molecules.grouped_sampling(observable, molecules.state_of(prep, 4), precision)
        return price.of(rounds=1, circuits=2, shots=shots)
    return price.of(rounds=1, circuits=1, shots=(1.96 / precision) ** 2 * (1 - value**2))


def _billed(task: str, precision: float, price: elf.Price, kind: str, seed: int) -> Any:
    warnings.simplefilter("ignore")
    prep, observable, value = problem = _problem(task, seed)
    backend = NoisySimulator(GateNoise(kind, CNOT_ERROR, seed=seed))
    result = elf.estimate(prep, observable, precision, backend=backend, price=price, seed=seed, method="elf")
    return result, outcome(result, value), _sampling_price(task, *problem, precision, price)


def _at_a_precision(precision: float, seed: int) -> Any:
    """The kinds of Pauli noise take turns."""
    return _billed("a word", precision, BY_THE_JOB, PAULI_KINDS[seed % len(PAULI_KINDS)], seed)


def _draw_bills(ours: Sequence[float], sampling: Sequence[float], precisions: Sequence[float]) -> None:
    from matplotlib import pyplot

    figure, ax = pyplot.subplots(figsize=(6.4, 3.4), layout="constrained")
    ax.loglog(precisions, sampling, "s-", color="0.5", label="plain sampling, on a device with no noise")
    ax.loglog(precisions, ours, "o-", color="C0", label="ELF, on a noisy device")
    for precision, own, theirs in zip(precisions, ours, sampling):
        saving = f"{theirs / own:.2g}\N{MULTIPLICATION SIGN} less"
        ax.annotate(saving, (precision, own), (-6, -16), textcoords="offset points", color="C0")
    ax.set_xticks(precisions, [f"±{precision:g}" for precision in precisions])
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.set(xlabel="precision", ylabel="seconds of processor time", ylim=(2, None))
    ax.set_xlim(min(precisions) / 1.6, max(precisions) * 1.2)
    ax.invert_xaxis()
    ax.minorticks_off()
    ax.grid(alpha=0.3)
    ax.legend(frameon=False)
    save_picture(figure, "bill.png")


def picture() -> Iterator[Row]:
    """Draw the mean bill of a word on 4 wires against the precision, for the README."""
    precisions, our_bills, sampling_bills = few(PICTURE_PRECISIONS), [], []
    for precision in precisions:
        results, runs, peer = zip(*parallel(partial(_at_a_precision, precision), range(51_000, 51_000 + PICTURE_RUNS)))
        ours = [result.price for result in results]
        our_bills.append(float(np.mean(ours)))
        sampling_bills.append(float(np.mean(peer)))
        row = {"precision": f"±{precision:g}", "our bill, s": mean(ours), "sampling's": mean(peer)}
        row |= {"times cheaper": ratio(peer, ours), "converged": percent([run.converged for run in runs])}
        yield "bills", row | {"coverage": coverage(runs, ">= 88")}
    _draw_bills(our_bills, sampling_bills, precisions)


def tariffs() -> Iterator[Row]:
    for task, tariff, kind in few(itertools.product(RUNS, TARIFFS, ("depolarising", "coherent"))):
        seeds = range(50_000, 50_000 + RUNS[task])
        results, runs, peer = zip(*parallel(partial(_billed, task, PRECISIONS[task], TARIFFS[tariff], kind), seeds))
        ours, cell = [result.price for result in results], {"task": task, "tariff": tariff, "noise": kind}
        target = TARGETS.get((task, tariff), H2_TARGET) if kind == "depolarising" else ""
        yield (
            "savings",
            cell
            | {
                "times cheaper than sampling": ratio(peer, ours).aiming(target),
                "in the worst run": float(min(np.divide(peer, ours))),
                "rounds": mean([result.rounds for result in results]),
                "circuits": mean([result.circuits for result in results]),
                "coverage": coverage(runs, ""),
            },
        )
        yield "prices", cell | {"price": mean(ours), "converged": percent([run.converged for run in runs])}


def stand_ins() -> Iterator[Row]:
    """H2 through each vendor's real client, in front of the tests' loopback servers. Their processors have no noise.

    IBM's and IonQ's bills are those of the stand-ins' own meters. IonQ's charges its minimum once a job, which the
    run must first find out.
    """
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
    vendors["Amazon Braket"] = braket, braket.backend()
    prep, hamiltonian, energy = h2()
    precision = 0.05 if QUICK else 1.6e-3
    for name, (server, backend) in vendors.items():
        options = {"backend": backend, "method": "elf", "max_price": math.inf}
        with tempfile.TemporaryDirectory() as folder:
            result = elf.estimate(prep, hamiltonian, precision, seed=0, journal=f"{folder}/run", **options)
        forecast = elf.plan(precision, prep=prep, observable=hamiltonian, **options)
        yield (
            "bills",
            {
                "vendor": name,
                "jobs": len(server.tasks if server is braket else server.jobs),
                "rounds": result.rounds,
                "circuits": result.circuits,
                "our bill": Figure(result.price, unit=f" {result.unit}"),
                "sampling's bill": Figure(forecast.sampling_price, unit=f" {result.unit}"),
                "error over the half-width": outcome(result, energy).miss,
            },
        )
        server.stop()


SECTIONS = [picture, tariffs, stand_ins]
