"""Cirq's simulator, and any ``cirq.Sampler``."""

from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import duet
import numpy as np

from elf_pl.backends import cirq_noise
from elf_pl.backends.base import SIMULATOR_OVERHEAD, Backend, Counts, tally
from elf_pl.backends.fusion import FusedSimulator
from elf_pl.backends.memory import check_memory
from elf_pl.backends.seeding import generators, seeded
from elf_pl.circuits.blueprint import Circuit, Cone
from elf_pl.circuits.state_vectors import fused


class CirqSimulator(FusedSimulator):
    """Cirq's state-vector simulator, in double precision, with fused layers."""

    name = "cirq"

    def prepare(self, cone: Cone) -> Any:
        qubits = {wire: cirq.LineQubit(wire) for wire in cone.wires}
        gates = (
            cirq.MatrixGate(entries, unitary_check=False).on(*(qubits[wire] for wire in wires))
            for entries, wires in fused(cone.gates)
        )
        circuit = cirq.Circuit.from_moments(*gates)
        simulator = cirq.Simulator(dtype=np.complex128, split_untangled_states=False)
        *_, last = simulator.simulate_moment_steps(circuit, qubit_order=list(qubits.values()))
        return last.state_vector()


class SamplerOfCirq(Backend):
    """A sampler of the user's. It gets real gates, on the prep's own qubits."""

    name = "cirq.Sampler"

    def __init__(self, sampler: cirq.Sampler) -> None:
        self.sampler = sampler
        qsim = type(sampler).__module__.startswith("qsimcirq.")
        simulator = qsim or type(sampler) in (cirq.Simulator, cirq.DensityMatrixSimulator)
        self.local = simulator
        self.noiseless = simulator and getattr(sampler, "noise", None) == cirq.NO_NOISE
        self.max_shots = FusedSimulator.max_shots
        if type(sampler) is cirq.DensityMatrixSimulator and not self.noiseless:
            self.overhead = SIMULATOR_OVERHEAD
        noise = getattr(sampler, "noise", None)
        self._noise = noise if isinstance(noise, cirq.NoiseModel) and noise != cirq.NO_NOISE else None
        if self._noise is not None:
            cirq_noise.check(self._noise)

    @property
    def noise_digest(self) -> str:
        return "" if self._noise is None else cirq_noise.digest(self._noise)

    def check(self, wires: int, layers: int) -> None:
        if isinstance(self.sampler, cirq.Simulator | cirq.DensityMatrixSimulator):
            check_memory(wires, mixed=isinstance(self.sampler, cirq.DensityMatrixSimulator))

    def _has_own(self, *methods: str) -> bool:
        return any(getattr(type(self.sampler), name) is not getattr(cirq.Sampler, name) for name in methods)

    def run(self, circuits: Sequence[Circuit]) -> Iterator[tuple[int, Counts]]:
        programs = (circuit.to_cirq(_qubits(circuit)) for circuit in circuits)
        if self._has_own("run_batch", "run_batch_async"):
            with seeded(self.sampler, circuits[0].seed):
                results = self.sampler.run_batch(list(programs), repetitions=[circuit.shots for circuit in circuits])
            yield from enumerate(tally(sweep[0].measurements["m"]) for sweep in results)
        elif self._has_own("run_sweep_async") and not generators(self.sampler):
            yield from self._concurrently(list(programs), circuits)
        else:
            for index, (circuit, program) in enumerate(zip(circuits, programs)):
                with seeded(self.sampler, circuit.seed):
                    result = self.sampler.run(program, repetitions=circuit.shots)
                yield index, tally(result.measurements["m"])

    def _concurrently(self, programs: list[cirq.Circuit], circuits: Sequence[Circuit]) -> Iterator[tuple[int, Counts]]:
        """Have all circuits in flight at once, as ``run_batch`` would, but keep the counts of those that succeed."""
        found: dict[int, Counts] = {}
        failures: list[BaseException] = []

        async def run_one(index: int) -> None:
            try:
                sweep = await self.sampler.run_sweep_async(programs[index], None, circuits[index].shots)
                found[index] = tally(sweep[0].measurements["m"])
            except Exception as error:
                failures.append(error)

        try:
            duet.run(duet.pmap_async, run_one, range(len(circuits)))
        except KeyboardInterrupt as interrupt:
            failures.insert(0, interrupt)
        yield from found.items()
        if failures:
            raise failures[0]


def _qubit(label: Any) -> cirq.Qid:
    if isinstance(label, cirq.Qid):
        return label
    return cirq.LineQubit(label) if isinstance(label, int) else cirq.NamedQubit(str(label))


def _qubits(circuit: Circuit) -> dict[int, cirq.Qid]:
    return {wire: _qubit(circuit.blueprint.labels[wire]) for wire in circuit.wires}
