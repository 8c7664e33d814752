"""The circuits of one part, with a class for each method: how they are built, their size and their price."""

import itertools
import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, Generic

from elf_pl._trials import Trial, Turning
from elf_pl.backends.base import qubit_names
from elf_pl.circuits.blueprint import Blueprint, Circuit
from elf_pl.circuits.folds import FoldedCircuit, folded_circuit, layered
from elf_pl.circuits.gates import ZZ, Gates
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.program import Program, Size
from elf_pl.circuits.synthesis.paulis import Word
from elf_pl.circuits.synthesis.scheduling import in_moments
from elf_pl.circuits.synthesis.tiling import Tiling
from elf_pl.files.journal_circuits import PlannedCircuit
from elf_pl.files.journal_programs import SentProgram
from elf_pl.inference.device.zz_angles import Bond
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.experiment import AnyDesign, Design, Execution, PatchRecord
from elf_pl.inference.pricing.device import FAINTEST, typical_noise
from elf_pl.inference.pricing.price import Price, Tariff, planning_tariff
from elf_pl.inference.sums.partition import ElfPart, FoldedPart, Kind, Part, SampledPart
from elf_pl.running.setup.expected_noise import expected_noise
from elf_pl.running.setup.options import Options
from elf_pl.running.setup.patch_keys import calibration_keys
from elf_pl.running.setup.seating import Seating

SURELY_SIMULATED = 10  # wires for which any simulator has the memory


class PartCircuits(ABC, Generic[Kind]):
    """No gates are built until they are asked for. ``sent`` has the programs that a journal holds, by their builds.

    Its next circuits run side by side if it has a ``seating``, and else alone.
    """

    def __init__(
        self,
        part: Kind,
        problem: Problem,
        options: Options,
        sent: Mapping[int, SentProgram],
        turning: Turning,
    ) -> None:
        self.turning, self.sends_zz = turning, bool(turning.gates) and options.fractional is not False
        self.part, self.problem, self.options, self.twirled = part, problem, options, options.settings.model.twirled
        names = qubit_names(options.backend) if sent else {}
        self._sent = {build: own.on(names) for build, own in sent.items() if not own.patches}
        tiled = {build: own.on(names) for build, own in sent.items() if own.patches}
        self._tilings = {build: Tiling(own.program, own.patches) for build, own in tiled.items()}
        self._last_tiled = next(reversed(tiled.items()), None)
        self.seating: Seating | None = None
        self._seated_build = 0
        self._noise: Noise | None = None

    @cached_property
    @abstractmethod
    def blueprint(self) -> Blueprint: ...

    @property
    def _choices(self) -> int:
        """A checksum of the options that shape its program."""
        home, coupling = self.blueprint.home, self.options.backend.coupling
        choices = self.blueprint.effort.name, home and home.places, coupling and coupling.decoupled
        return zlib.crc32((repr(choices) + ZZ * self.sends_zz).encode())

    @cached_property
    def placed(self) -> Program | None:
        """Its gates on the backend's chip, if that has one. It stays on its qubits while those work."""
        best, last = self.options.placed(self.blueprint, self.sends_zz), next(reversed(self._sent.values()), None)
        if not (chip := self.options.chip) or best is None:
            return best
        stays = last is not None and last.choices == self._choices and chip.still_serves(last.program, best)
        return last.program if last and stays else best

    @property
    def program(self) -> Program:
        return self.placed or self.blueprint.program

    @cached_property
    def build(self) -> int:
        """A number that tells its program from the others that were sent for it. Those met other noise."""
        if not self.is_recorded and (self.options.backend.fused or self.options.backend.noiseless):
            return 0
        same = (build for build, own in self._sent.items() if own.program.is_the_same_as(self.program))
        unused = (build for build in itertools.count(self.program.build) if build not in self._sent)
        return next(itertools.chain(same, unused))

    @property
    def last_tiling(self) -> Tiling | None:
        """That of its last sheets in a journal, unless its options have changed since."""
        if self._last_tiled is None or self._last_tiled[1].choices != self._choices:
            return None
        return self._tilings[self._last_tiled[0]]

    def seat(self, seating: Seating | None) -> None:
        self.seating = seating
        if seating:
            same = (build for build, own in self._tilings.items() if own.is_the_same_as(seating.tiling))
            unused = (
                n for n in itertools.count(seating.tiling.build) if n not in self._tilings and n not in self._sent
            )
            self._seated_build = next(itertools.chain(same, unused))
            self._tilings[self._seated_build] = seating.tiling

    @property
    def next_build(self) -> int:
        return self._seated_build if self.seating else self.build

    @property
    def seats(self) -> tuple[int, ...]:
        """The numbers of its next circuits' patches. A circuit that runs alone has 0."""
        return self.seating.seats if self.seating else (0,)

    @property
    def place(self) -> Hashable:
        """Equal for parts whose next circuits run on the same patches, with the same kinds of gate."""
        return self.seating and (self.seating.tiling.patches, self.seating.seats), self.sends_zz

    def bonds(self) -> list[Bond]:
        """Return the ZZ gates of its next circuits."""
        if not self.sends_zz:
            return []
        programs = map(self.seating.tiling.on, self.seats) if self.seating else [self.program]
        return [Bond(*own, self.wires_of_a_bond(program)) for program in programs for own in program.pair_angles]

    def wires_of_a_bond(self, program: Program) -> tuple[int, ...]:
        return () if self.options.chip else program.wires

    def patch_records(self) -> dict[int, PatchRecord]:
        assert self.seating is not None
        names, patches = qubit_names(self.options.backend), self.seating.tiling.patches
        return {
            number: PatchRecord(
                tuple(names.get(qubit, qubit) for qubit in sorted(patches[number - 1])), round(error, 3)
            )
            for number, error in self.seating.errors.items()
        }

    @property
    def is_recorded(self) -> bool:
        """Whether a journal keeps its program: a job may be read by it later, or a run stay on its qubits."""
        backend = self.options.backend
        return not backend.fused and (self.options.chip is not None or not backend.local)

    def record(self, build: int) -> SentProgram:
        """Return that of its program, or of one of its tilings."""
        tiling, names = self._tilings.get(build), qubit_names(self.options.backend)
        record = SentProgram(
            tiling.program if tiling else self.program, self._choices, {}, tiling.patches if tiling else ()
        )
        return record._replace(names={qubit: names[qubit] for qubit in sorted(record.qubits) if names})

    def _program_of(self, execution: Execution) -> Program | None:
        if execution.patch:
            return self._tilings[execution.build].on(execution.patch)
        is_an_earlier_one = execution.build in self._sent and execution.build != self.build
        return self._sent[execution.build].program if is_an_earlier_one else self.placed

    def can_rebuild(self, execution: Execution) -> bool:
        if execution.patch:
            return execution.build in self._tilings and execution.patch <= len(self._tilings[execution.build].patches)
        return execution.build in self._sent or execution.build == self.build

    def has_its_seat(self, execution: Execution) -> bool:
        """Tell whether an island that an earlier call planned is one that it would plan now."""
        return (
            self.seating is not None and execution.build == self.next_build and execution.patch in self.seating.errors
        )

    def width(self) -> int:
        """Return the wires that it needs. Its gates are built for this only if its light cone might not fit."""
        width, backend, chip = self._widest(), self.options.backend, self.options.chip
        if backend.fused or width <= min(SURELY_SIMULATED, backend.max_wires or width, chip.room if chip else width):
            return width
        return self.blueprint.least_wires if chip else len(self.blueprint.program.wires)

    def _widest(self) -> int:
        """Return the wires that it needs before shortening."""
        return self.problem.width(self.part.terms)

    def most_layers(self, depth: int) -> float:
        """Return its depth limit: the layers or folds that fit into circuits of this depth."""
        program = self.program
        head, layer = self._most_moments(program.forward), self._most_moments(program.layer(1.0, 1.0))
        ending = self._most_moments(()) + 1  # the closing gates, and the measurement
        return max(depth - head - ending, -1) // layer

    @property
    def _pulses_a_gate(self) -> int:
        return 2 if self.twirled else 1

    def _most_moments(self, gates: Gates) -> int:
        """Twirls and native gates can put a one-qubit gate before and after every two-qubit gate."""
        pairs = len(in_moments([gate for gate in gates if len(gate.wires) == 2]))
        return pairs + (pairs + 1) * self._pulses_a_gate

    def layers_within(self, two_qubit_gates: int) -> float:
        """Return the layers or folds that fit into circuits of so many gates.

        Such a limit stands for one on all gates. So in a layer that has none, each wire's pulses count as one.
        """
        head = self.program.two_qubit_gates(0)
        layer = self.program.two_qubit_gates(1) - head or len(self.program.wires)
        return max(two_qubit_gates - head, -1) // layer

    def gates_of(self, design: AnyDesign) -> int:
        return self.program.two_qubit_gates(design.layers)

    def shot_price(self, design: AnyDesign) -> float:
        price = self.options.price
        return price.shot + price.gate * (self.gates_of(design) if price.gate else 0) + price.query * design.cost

    def size(self, design: AnyDesign) -> Size:
        return self.program.size(design.layers)

    def outcome_bits(self, design: AnyDesign) -> int:
        return self.part.outcome_bits(design)

    def alike_when_flipped(self, design: AnyDesign) -> Sequence[int]:
        """Return the parities that the readout's flips must take care to turn: see ``splitting.py``."""
        return ()

    def tariff(self, price: Price) -> Tariff:
        if not price.gate:
            return planning_tariff(price)
        prep_gates = self.program.two_qubit_gates(0)
        return planning_tariff(price, prep_gates, self.program.two_qubit_gates(1) - prep_gates)

    def expected_noise(self) -> Noise:
        """Return what its layers should meet. For a backend that sees no separate gates, none are built."""
        if self._noise is None:
            fused = self.options.backend.fused
            self._noise = typical_noise() if fused else expected_noise(self.program, self.options.chip)
        return self._noise

    def noise_on_its_patches(self) -> Noise:
        noise, error = self.expected_noise(), self.seating.error if self.seating else 1.0
        return Noise(max(noise.layer_fidelity**error, FAINTEST), noise.spam_fidelity)

    def circuit(self, planned: PlannedCircuit) -> Circuit:
        """Return the circuit as it was sent, or is to be."""
        assert isinstance(planned.design, Design)
        program = self._program_of(planned.execution)
        (_, layers, tail), flipped = planned.design, planned.execution.flipped
        given = self.blueprint, layers, tail, planned.shots, planned.seed, flipped, self.twirled, program
        return Circuit(*given, needs_barriers=not self.options.backend.local)


class ElfCircuits(PartCircuits[ElfPart]):
    @cached_property
    def blueprint(self) -> Blueprint:
        return self.problem.unit(self.part.terms)

    def _widest(self) -> int:
        """On a chip, idle qubits take the place of the work wires."""
        return super()._widest() + self.problem.extra_wires - (len(self.problem.work) if self.options.chip else 0)


class SampledCircuits(PartCircuits[SampledPart]):
    @cached_property
    def blueprint(self) -> Blueprint:
        return self.problem.group(self.part.terms)

    def most_layers(self, depth: int) -> float:
        """It has no layers, and so sets no limit on them."""
        return math.inf

    def layers_within(self, two_qubit_gates: int) -> float:
        return math.inf


class FoldedCircuits(PartCircuits[FoldedPart]):
    @cached_property
    def blueprint(self) -> Blueprint:
        return self.problem.for_folding([Word(*word) for word in self.part.layout.words])

    def width(self) -> int:
        return len(self.program.wires)

    @cached_property
    def calibration_keys(self) -> dict[type[Trial], Hashable]:
        return calibration_keys(self.blueprint, self.program, self.options)

    @property
    def lending_keys(self) -> dict[type[Trial], Hashable]:
        """Those of its next circuits."""
        if not self.seating:
            return self.calibration_keys
        keys = calibration_keys(self.blueprint, self.seating.tiling.program, self.options)
        return {kind: (key, self.place) for kind, key in keys.items()}

    def most_layers(self, depth: int) -> float:
        """Each pass of a layer has a one-qubit gate and a two-qubit gate. The readout's flips come after all."""
        a_pass = (1 + self._pulses_a_gate) * len(layered(self.program))
        return max((depth - 1) // a_pass - 1, -1) // 2

    def _untwirled(self, design: AnyDesign) -> FoldedCircuit:
        assert isinstance(design, Trial)
        return folded_circuit(self.blueprint, design, 1, 0, placed=self.placed)

    def gates_of(self, design: AnyDesign) -> int:
        return self._untwirled(design).two_qubit_gates

    def size(self, design: AnyDesign) -> Size:
        depth = sum(len(in_moments(gates)) for gates, _ in self._untwirled(design).blocks())
        return Size(depth, self.gates_of(design))

    def outcome_bits(self, design: AnyDesign) -> int:
        return self._untwirled(design).bits

    def alike_when_flipped(self, design: AnyDesign) -> Sequence[int]:
        of_the_prep = isinstance(design, Trial) and design.starts_with_the_prep
        return [mask for mask, _ in self.blueprint.bit_masks if mask.bit_count() % 2 == 0] if of_the_prep else ()

    def tariff(self, price: Price) -> Tariff:
        return super().tariff(price).shared(self.part.layout.sharers)

    def circuit(self, planned: PlannedCircuit) -> Circuit:
        assert isinstance(planned.design, Trial)
        twirled, flips = self.twirled, planned.execution.flips
        program = self._program_of(planned.execution)
        return folded_circuit(self.blueprint, planned.design, planned.shots, planned.seed, twirled, program, flips)


BY_METHOD: dict[type[Part], Any] = {ElfPart: ElfCircuits, SampledPart: SampledCircuits, FoldedPart: FoldedCircuits}
