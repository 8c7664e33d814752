"""Holds a change that should alter no result against seeded runs of every kind.

    python -m benchmarks.seeded record    # before the change
    python -m benchmarks.seeded compare   # after each step of it

A run's record is its journal, byte for byte, with all that it returned and warned of. The records stay outside git,
since the last digits of a result depend on the machine.
"""

import dataclasses
import json
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pennylane as qml
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

import elf_pl as elf
from benchmarks.testbeds.deep_family import deep_case
from benchmarks.testbeds.family import ansatz, case
from benchmarks.testbeds.molecules import h2
from benchmarks.testbeds.simulator import GateNoise, NoisySimulator
from benchmarks.testbeds.tariffs import BY_THE_CIRCUIT

RECORDS = Path(__file__).parents[1] / "build/seeded"
BY_THE_JOB = elf.Price(job=2, shot=2.6e-4, gate=1e-7)  # with a fee for each job, which the benchmarks' tariff lacks
PREP, DECAY = ansatz(3, 2, np.pi, np.random.default_rng(0)), elf.Noise(0.97, 0.95)
SUM, WORDS = "0.6 Z2 + 0.3 X0 X1 - 0.2 Y1 Z2 + 0.1 Z0 + 1e-6 X2", ["Z0", "Z1 + 0.5 X2", "0.3 Z0 - Z2"]


class Stopping(NoisySimulator):
    """Fails in the middle of its second round."""

    def run(self, circuits: Sequence[elf.Circuit]) -> Iterator[dict[str, int]]:
        for index, counts in enumerate(super().run(circuits)):
            if self.rounds == 2 and index == len(circuits) // 2:
                raise elf.BackendError("stopped")
            yield counts


def _device(error: float = 3e-3, kind: str = "uneven", **attributes: Any) -> NoisySimulator:
    device = NoisySimulator(GateNoise(kind, error, initial=0.004))
    vars(device).update(attributes)
    return device


def _deep(number: int, cone_error: float, precision: float | None, labels: dict[str, Any], **options: Any) -> Any:
    drawn = deep_case(number, cone_error, wires=6, **labels)
    return elf.estimate(drawn.prep, drawn.observable, precision, backend=NoisySimulator(drawn.noise), **options)


def _shallow(number: int, precision: float, noise_kind: str, **options: Any) -> Any:
    drawn = case(number, wires=4, noise=noise_kind)
    return elf.estimate(drawn.prep, drawn.word, precision, backend=NoisySimulator(drawn.noise), **options)


def _resumed(**options: Any) -> Any:
    """It stops, goes on under a lower limit, and is then asked for more by the other method."""
    run = partial(elf.estimate, PREP, SUM, price=BY_THE_JOB, **options)
    backend = Stopping(GateNoise("uneven", 6e-3))
    try:
        run(0.01, backend=backend, method="folded")
    except elf.BackendError:
        backend.rounds += 1
    return [run(0.01, backend=backend, method="folded", max_price=9), run(4e-3, backend=backend)]


def _gradient(**options: Any) -> Any:
    device = qml.device("elf.qubit", precision=0.02, **options)

    @qml.qnode(device)
    def circuit(angles: Any) -> Any:
        qml.BasicEntanglerLayers(angles, range(3))
        return qml.expval(qml.Z(0) + 0.5 * qml.X(2))

    return [qml.grad(circuit)(qml.numpy.array([[0.3, 0.8, 1.4]])).tolist(), *device.last_results]


def _distribution(**options: Any) -> Any:
    device = qml.device("elf.qubit", precision=3e-3, **options)
    device.execute(qml.tape.QuantumScript(PREP, [qml.probs([0, 1])]))
    return device.last_results


def _series_to_its_limit(**options: Any) -> Any:
    estimator = elf.QiskitEstimator(_device(), price=BY_THE_JOB, max_total_price=12, **options)
    circuit, found = QuantumCircuit(2), []
    try:
        while True:
            circuit.ry(0.4, 0)
            circuit.cx(0, 1)
            estimator.run([(circuit, SparsePauliOp(["ZI", "XX"], [1, 0.5]))], precision=0.01).result()
            found += estimator.last_results
    except elf.PriceLimitReached as error:
        return [*found, str(error).partition(". With")[0], *error.results]


def _forecasts(journal: Path, seed: int) -> Any:
    deep = deep_case(3, 0.3, wires=6)
    return [
        elf.plan(0.01, DECAY, learn=True),
        elf.plan(5e-3, prep=PREP, observable=SUM),
        elf.plan(5e-3, prep=PREP, observable=SUM, backend="ibm:fake_manila"),
        elf.plan(0.02, prep=deep.prep, observable=deep.observable, backend=_device(), price=BY_THE_CIRCUIT),
    ]


def _table(journal: Path, seed: int) -> Any:
    table = journal.with_name("counts.csv")
    table.write_text("depth,shots,good\n0,500,104\n1,500,452\n2,500,288\n4,500,331\n")
    return [elf.analyze(table), elf.analyze(table, good_share=0.5, noise="decay")]


_word, _sum, _many = (
    partial(elf.estimate, PREP, "Z2"),
    partial(elf.estimate, PREP, SUM),
    partial(elf.estimate_many, PREP),
)
_WORD, _SUM = {"observable": "word", "noise": "uneven"}, {"observable": "sum", "noise": "dephasing"}
RUNS: dict[str, Callable[..., Any]] = {
    "a word": _word,
    "a word with an ancilla, in few rounds": partial(_word, scheme="ab", max_rounds=3, backend="default.qubit"),
    "a word on a budget": partial(_word, None, max_queries=3000, backend=elf.Emulator(DECAY), noise="decay"),
    "a sum": partial(_sum, 3e-3),
    "a sum with declared noise": partial(_sum, 0.01, backend="emulator", noise=DECAY, price=BY_THE_CIRCUIT),
    "a molecule": lambda **options: elf.estimate(*h2()[:2], 2e-3, max_rounds=6, **options),
    "a probability": partial(elf.estimate, PREP, qml.Projector([1, 0], [0, 2]), 0.01, backend=_device()),
    "ELF under twirled noise": partial(_shallow, 1, 5e-3, "coherent", method="elf", price=BY_THE_JOB),
    "ELF to its floor": partial(_shallow, 2, 1e-5, "uneven", method="elf"),
    "ELF on a sum": partial(_sum, 5e-3, backend=_device(), method="elf", max_rounds=5),
    "a folded word": partial(_deep, 4, 0.3, 0.01, _WORD, method="folded", price=BY_THE_CIRCUIT),
    "a folded sum on a budget": partial(_deep, 5, 0.5, None, _SUM, method="folded", max_queries=10**6),
    "folding under twirls": partial(_deep, 6, 0.2, 0.02, {"noise": "coherent"}, method="folded", max_layers=1),
    "folding with no signal": partial(_word, 0.01, backend=_device(0.5), method="folded"),
    "auto takes ELF": partial(_shallow, 7, 2e-3, "depolarising", price=BY_THE_JOB),
    "auto folds a word": partial(_deep, 8, 0.4, 0.015, _WORD),
    "auto near the border": partial(_deep, 9, 0.08, 2e-3, _WORD, price=BY_THE_CIRCUIT),
    "auto on a sum": partial(_deep, 10, 0.05, 2e-3, _SUM, price=BY_THE_JOB, max_price=500),
    "a shallow backend": partial(_sum, 0.01, backend=_device(max_depth=400, min_shots=50, equal_shots=True)),
    "a paid run out of reach": partial(_word, 1e-5, backend=_device(local=False), max_rounds=2),
    "a paid run where sampling is cheaper": partial(_word, 0.1, backend=_device(local=False), price=BY_THE_CIRCUIT),
    "an offline chip": partial(_sum, 0.02, backend="ibm:fake_manila"),
    "many words": partial(_many, WORDS, 5e-3),
    "many folded words": partial(_many, WORDS, 0.02, backend=_device(8e-3), method="folded", price=BY_THE_JOB),
    "a batch": partial(elf.estimate_batch, [(PREP, "Z2"), (PREP[:-3], SUM)], [5e-3, 0.02], backend=_device()),
    "a resumed run": _resumed,
    "a gradient": _gradient,
    "a distribution": _distribution,
    "a series to its limit": _series_to_its_limit,
    "forecasts": _forecasts,
    "a table of counts": _table,
}


def _plain(value: Any) -> Any:
    if isinstance(value, elf.Result):
        return value.to_dict()
    return dataclasses.asdict(value) if isinstance(value, elf.Forecast) else value


def without_times(text: str) -> str:
    """Two runs that are otherwise the same differ in when they ran."""
    return re.sub(r"\d{4}-\d\d-\d\dT[\d:]{8}\+00:00", "", text)


def record_of(name: str) -> str:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        journal = Path(folder, "journal")
        returned = RUNS[name](journal=journal, seed=1)
        values = list(returned) if isinstance(returned, list | tuple) else [returned]
        values += [str(warning.message) for warning in caught if warning.category is UserWarning]
        values += elf.analyze_many(journal) if journal.exists() else []
        lines = [json.dumps(_plain(value)) + "\n" for value in values]
        return without_times((journal.read_text() if journal.exists() else "") + "".join(lines))


def main(command: str) -> int:
    RECORDS.mkdir(parents=True, exist_ok=True)
    changed = 0
    with ProcessPoolExecutor() as pool:
        for name, record in zip(RUNS, pool.map(record_of, RUNS)):
            path = RECORDS / f"{name}.jsonl"
            if command == "record":
                path.write_text(record)
            elif record != path.read_text():
                changed += 1
                path.with_suffix(".now").write_text(record)
                print(f"{name}: changed. Compare {path} with the file beside it", flush=True)
    print(f"{len(RUNS)} runs recorded" if command == "record" else f"{changed} of {len(RUNS)} runs changed")
    return 1 if changed else 0


if __name__ == "__main__":
    if sys.argv[1:] not in (["record"], ["compare"]):
        sys.exit(__doc__)
    sys.exit(main(sys.argv[1]))
