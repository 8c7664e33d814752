"""A device with a ZZ gate whose angle is off, and drifts. It runs the very gates that it is sent, twirls and all."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

import elf_pl as elf
from benchmarks.testbeds.simulator import GateNoise, NoisySimulator, transfer
from elf_pl.backends.base import by_bitstring
from elf_pl.circuits.gates import Gate, matrix
from elf_pl.circuits.layers import Pass
from elf_pl.plugin import island_by_island

WAYS = ("all one way", "each its own way")


class ZZDevice(NoisySimulator):
    """Its ZZ gate errs as its CZ does, and turns too far by up to the share ``off``, in one of the ``WAYS``.

    Between rounds that share moves in the same way, by a normal step whose std is ``drift``.
    """

    zz_gate, max_twirls = True, 16

    def __init__(self, noise: GateNoise, off: float = 0.0, way: str = WAYS[0], drift: float = 0.0) -> None:
        super().__init__(noise)
        self.off, self.way, self.drift = off, way, drift
        self.sent: list[elf.Circuit] = []

    def share_off(self, pair: Sequence[int]) -> float:
        own = sorted(pair) if self.way == WAYS[1] else []
        rng = np.random.default_rng([self.noise.seed, 7, *own])
        first = self.off * (rng.uniform(-1, 1) if own else rng.choice([-1, 1]))
        return float(first + rng.normal(0, self.drift, max(self.rounds - 1, 0)).sum())

    def _entangler(self, gate: Gate, added: bool) -> Any:
        if gate not in self._channels:
            ideal = transfer(matrix(gate))
            if gate.name == "IsingZZ":
                assert 0 < gate.params[0] <= math.pi / 2
                ideal = transfer(matrix(gate._replace(params=(gate.params[0] * (1 + self.share_off(gate.wires)),))))
            self._channels[gate] = (transfer(*self.noise.kraus(gate.wires)) @ ideal)[None]
        return self._channels[gate]

    def _state_and_flips(self, circuit: elf.Circuit) -> tuple[Any, Sequence[int]]:
        state, rng = self._start(circuit.wires), np.random.default_rng(0)
        blocks = list(circuit.merged_blocks("CZ"))
        if all(repeats == 1 for _, repeats in blocks):
            blocks = [(tuple(gate for gates, _ in blocks for gate in gates), 1)]
        for gates, repeats in blocks:
            self._apply(state, self._compiled([Pass(gates)], circuit.wires, twirls=1), repeats, False, rng)
        return state, ()

    def _counts(self, island: elf.Circuit) -> Mapping[str, int]:
        return by_bitstring(self.counts(island, np.random.default_rng(island.seed)))

    def run(self, circuits: Sequence[elf.Circuit]) -> Iterator[Mapping[str, int]]:
        self.rounds += 1
        self.rescale(1.0)
        self.sent += circuits
        return (island_by_island(circuit, self._counts) for circuit in circuits)
