"""The circuits that we send, beside those of Qiskit's LightCone pass and its highest level of optimisation."""

import math
import sys
import time
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import LightCone

import elf_pl as elf
from benchmarks.common import few, parallel, report, sections
from benchmarks.real_circuits import SDKS, Sample, family, in_qiskit, ising
from elf_pl.circuits.gates import pair_count, wires_of
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.placement import Chip

SEEDS = range(2)  # of the family; its tuning used seeds from 100 up
HEAVY_HEX = CouplingMap.from_heavy_hex(7)  # 115 qubits


class Counts(NamedTuple):
    wires: int
    all_to_all: int
    routed: int


@cache
def even_chip(distance: int = 7) -> Chip:
    """Return a heavy-hex chip whose gates are all alike, so that only their number counts."""
    lattice = CouplingMap.from_heavy_hex(distance)
    return Chip(elf.Coupling(dict.fromkeys(lattice.get_edges(), 1e-3), dict.fromkeys(lattice.physical_qubits, 1e-2)))


def by_qiskit(sample: Sample) -> Counts:
    """Qiskit's circuit ends before the word is measured, so it is spared the CNOTs that gather the word."""
    cone = LightCone("".join(sample.word.values()), list(sample.word))(in_qiskit(sample))
    wires = {cone.find_bit(qubit).index for item in cone.data for qubit in item.qubits}.union(sample.word)

    def cnots(**target: Any) -> int:
        done = transpile(cone, basis_gates=["u", "cx"], optimization_level=3, seed_transpiler=0, **target)
        return done.count_ops().get("cx", 0)

    return Counts(len(wires), cnots(), cnots(coupling_map=HEAVY_HEX))


def by_us(prep: Any, observable: str) -> Counts:
    blueprint = Problem(prep, observable).unit([0])
    free, placed = blueprint.program, even_chip().placed(blueprint)
    return Counts(
        len(wires_of(free.forward).union(free.measured)), pair_count(free.forward), pair_count(placed.forward)
    )


def _compared(sample: Sample) -> tuple[Counts, list[Counts]]:
    return by_qiskit(sample), [by_us(write(sample), sample.observable) for write in SDKS.values()]


def _summary(name: str, rows: Sequence[tuple[Sample, str, Counts, Counts]]) -> None:
    print(f"{name}: {len(rows)} circuits")
    for field, bar in zip(Counts._fields, (1, 1.05, 1.05)):
        ours, theirs = (np.array([max(getattr(row[side], field), 1) for row in rows]) for side in (2, 3))
        report(f"  {field} over Qiskit's: geometric mean", math.exp(np.log(ours / theirs).mean()))
        sample, sdk, *_ = rows[int(np.argmax(ours / theirs))]
        report(f"    the worst ({sample.name}; {sdk})", float(np.max(ours / theirs)), f"<= {bar}")
        report(f"    circuits above {bar}", int(np.sum(ours / theirs > bar)))


def against_qiskit() -> None:
    samples = [sample for seed in SEEDS for sample in family(seed)]
    samples = list({repr(sample): sample for sample in samples}.values())  # some do not depend on the seed
    rows = [
        (sample, sdk, counts, theirs)
        for sample, (theirs, ours) in zip(samples, parallel(_compared, samples))
        for sdk, counts in zip(SDKS, ours)
    ]
    for kind in dict.fromkeys(row[0].kind for row in rows):
        _summary(kind, [row for row in rows if row[0].kind == kind])
    _summary("all", rows)


def _seconds_to_prepare(prep: QuantumCircuit, observable: str, backend: elf.Backend | None) -> float:
    """Time all that comes before a circuit with one layer can be sent."""
    start = time.process_time()
    blueprint = Problem(prep, observable).unit([0])
    placed = Chip(backend.coupling).placed(blueprint) if backend and backend.coupling else None
    circuit = elf.Circuit(blueprint, 1, (), 1, 0, twirled=True, placed=placed)
    assert len(circuit.wires) >= prep.num_qubits and circuit.gates()
    return time.process_time() - start


def preparing() -> None:
    """Ising steps on a chain, and a word whose light cone is the whole of it."""
    for name in (None, "ibm:fake_torino", "ibm:fake_boston"):
        backend = name and elf.get_backend(name)
        for wires, steps in few([(5, 2), (25, 20), (50, 20), (100, 20), (100, 40)]):  # the first warms up
            prep = in_qiskit(Sample("", "", wires, ising(wires, list(nx.path_graph(wires).edges), steps), {}))
            seconds = _seconds_to_prepare(prep, " ".join(f"Z{wire}" for wire in range(0, wires, 4)), backend)
            row = f"{name or 'all to all'}: seconds for {wires} wires and {steps * (wires - 1):,} RZZ"
            report(row, seconds, "<= 20" if (wires, steps) == (100, 20) else "")


def planning() -> None:
    prep = in_qiskit(Sample("", "", 100, ising(100, list(nx.path_graph(100).edges), 20), {}))
    mean_z = " + ".join(f"0.01 Z{wire}" for wire in range(100))
    for name, observable in few([("Z50", "Z50"), ("the mean Z", mean_z)]):
        start = time.process_time()
        elf.plan(0.02, prep=prep, observable=observable, backend="ibm:fake_torino")
        report(f"seconds to plan {name} after 20 Ising steps on 100 wires", time.process_time() - start)


if __name__ == "__main__":
    sections(sys.argv[1:], against_qiskit, preparing, planning)
