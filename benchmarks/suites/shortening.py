"""The circuits that we send, beside those of Qiskit's LightCone pass and its highest level of optimisation."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from qiskit import transpile
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import LightCone

import elf_pl as elf
from benchmarks.figures import Figure, geometric_mean
from benchmarks.runs import parallel
from benchmarks.tables import Row
from benchmarks.testbeds.real_circuits import SDKS, Sample, family, in_qiskit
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


def _over_qiskits(pairs: Sequence[tuple[Counts, Counts]], field: str) -> Any:
    return np.array([max(getattr(ours, field), 1) / max(getattr(theirs, field), 1) for ours, theirs in pairs])


def _summary(kind: str, pairs: Sequence[tuple[Counts, Counts]]) -> Row:
    wires, all_to_all, routed = (_over_qiskits(pairs, field) for field in Counts._fields)
    return "over Qiskit", {
        "circuits": kind,
        "wires": geometric_mean(wires),
        "wires, the worst": Figure(float(wires.max()), target="<= 1"),
        "CNOTs, all to all": geometric_mean(all_to_all),
        "all to all, the worst": Figure(float(all_to_all.max()), target="<= 1.05"),
        "CNOTs, routed": geometric_mean(routed),
        "routed, the worst": Figure(float(routed.max()), target="<= 1.05"),
    }


def against_qiskit() -> Iterator[Row]:
    """Trotter steps, QAOA, UCC and state preparations, each in the own gates of Qiskit, PennyLane and Cirq.

    The peer is Qiskit's LightCone pass and then level 3, on Qiskit's version. Our counts include the CNOTs that
    gather the word onto one wire, and the peer's do not. Routing is on a heavy-hex chip of 115 equal qubits. Each
    figure is ours over Qiskit's. Outside this family, Qiskit does better on a gate with many controls beside idle
    qubits, which it borrows and we do not.
    """
    samples = [sample for seed in SEEDS for sample in family(seed)]
    samples = list({repr(sample): sample for sample in samples}.values())  # some do not depend on the seed
    by_kind: dict[str, list[tuple[Counts, Counts]]] = {}
    for sample, (theirs, in_each_sdk) in zip(samples, parallel(_compared, samples)):
        by_kind.setdefault(sample.kind, []).extend((ours, theirs) for ours in in_each_sdk)
    yield from itertools.starmap(_summary, by_kind.items())


SECTIONS = [against_qiskit]
