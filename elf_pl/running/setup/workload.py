"""The circuits of one observable on one backend, part by part."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any

from elf_pl._trials import Trial, Turning, ValueTrial
from elf_pl.circuits.blueprint import Blueprint
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.program import Size
from elf_pl.circuits.synthesis.detours import detour_of
from elf_pl.circuits.synthesis.shortening import Effort
from elf_pl.files.journal_programs import SentProgram
from elf_pl.inference.device.decay import expected_rate
from elf_pl.inference.experiment import AnyDesign, Design
from elf_pl.inference.folding.fit import MOST_RATE
from elf_pl.inference.pricing.device import TYPICAL_READOUT_ERROR, Offer
from elf_pl.inference.pricing.price import Price, planning_tariff
from elf_pl.inference.run.provenance import PrepSize
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.sums.partition import FoldedPart, Partition
from elf_pl.running.setup.options import Options
from elf_pl.running.setup.part_circuits import BY_METHOD, ElfCircuits, FoldedCircuits, PartCircuits
from elf_pl.running.setup.seating import Seating

SIZED = 4  # parts whose gates are counted in the search for the largest circuit, if none is shortened
MOST_SIZED_WIRES = 7  # a denser matrix takes minutes to turn into gates, so its size is not reported

Circuits = PartCircuits[Any]
Sent = Mapping[int, Mapping[int, SentProgram]]  # the programs of each part that a journal holds, by their builds


class Workload:
    """The run may ask for the ``parts`` that are ``on_offer``. Creating it checks that the chip has room for those."""

    def __init__(self, problem: Problem, partition: Partition, options: Options, sent: Sent | None = None) -> None:
        self.problem, self.partition, self.options, sent = problem, partition, options, sent or {}
        turnings = partition.turnings or [Turning()] * len(partition.parts)
        self.parts: list[Circuits] = [
            BY_METHOD[type(part)](part, problem, options, sent.get(part.index, {}), turning)
            for part, turning in zip(partition.parts, turnings)
        ]
        self.on_offer = [self.parts[part.index] for part in partition.on_offer(options.settings.model)]
        self.width = max((own.width() for own in self.on_offer), default=0)
        self._deepest: dict[Circuits, AnyDesign] = {}
        if options.chip:
            options.chip.check(self.width)

    def widest_cone(self) -> int:
        """Return the most wires that a simulation of one part's state takes."""
        return max((len(own.blueprint.cone.wires) for own in self.on_offer), default=0)

    def detours(self) -> list[str]:
        """Return a warning if broken couplers make its widest circuit much longer. It may take a second placement."""
        chip, coupling = self.options.chip, self.options.backend.coupling
        if not chip or not coupling or not chip.calibration.broken or not self.on_offer:
            return []
        folded = [own for own in self.on_offer if isinstance(own, FoldedCircuits)]
        widest = max(folded or self.on_offer, key=lambda own: own.width())
        return [str(detour)] if (detour := detour_of(widest.blueprint, coupling, chip)) else []

    @cached_property
    def _most_layers(self) -> dict[Circuits, int]:
        """The layers or folds of each part that fit into the backend's limits on a circuit."""
        depth, gates = self.options.backend.max_depth, self.options.backend.max_two_qubit_gates
        found = {
            own: min(own.most_layers(depth) if depth else math.inf, own.layers_within(gates) if gates else math.inf)
            for own in self.on_offer
        }
        return {own: int(layers) for own, layers in found.items() if layers < math.inf}

    def _limits_in_words(self) -> str:
        backend = self.options.backend
        limits = {"be {:,} gates deep": backend.max_depth, "have {:,} two-qubit gates": backend.max_two_qubit_gates}
        return " and ".join(words.format(limit) for words, limit in limits.items() if limit)

    def within_depth_limit(self, settings: Settings) -> Settings:
        """Return the settings for the methods whose circuits fit into the backend's limits, or refuse."""
        if not (most_layers := self._most_layers):
            return settings
        least = settings.model.space.least_layers + (settings.model.noise is None)  # noise is learned from two depths

        def all_fit(kind: type[Circuits]) -> bool:
            own = [part for part in self.parts if isinstance(part, kind)]
            return bool(own) and all(most_layers.get(part, -1) >= least for part in own)

        if not all_fit(FoldedCircuits):
            if not all_fit(ElfCircuits):
                raise ValueError(f"the prep is too deep for this backend, whose circuits may {self._limits_in_words()}")
            settings = settings.changed(method="elf")
        return settings.no_deeper_than(max(most_layers.values()))

    @cached_property
    def folded_parts(self) -> dict[Blueprint, FoldedPart]:
        """The folded groups that may run, by their blueprints."""
        return {own.blueprint: own.part for own in self.on_offer if isinstance(own, FoldedCircuits)}

    def calibration_keys(self, part: int) -> dict[type[Trial], Hashable]:
        own = self.parts[part]
        assert isinstance(own, FoldedCircuits)
        return own.calibration_keys

    def lending_keys(self, part: int) -> dict[type[Trial], Hashable]:
        own = self.parts[part]
        assert isinstance(own, FoldedCircuits)
        return own.lending_keys

    def seat(self, seatings: Mapping[int, Seating]) -> None:
        """Take those of the parts that run side by side, by their indices."""
        for index, own in enumerate(self.parts):
            own.seat(seatings.get(index))

    @property
    def patches(self) -> int:
        """The most on one of its sheets."""
        return max((own.seating.patches for own in self.on_offer if own.seating), default=1)

    @property
    def only_folds(self) -> bool:
        return all(isinstance(own, FoldedCircuits) for own in self.on_offer)

    def expected_difficulty(self) -> float:
        """Return a number that grows with the error that equal shots are expected to leave its folded groups."""
        errors = []
        for layout in (part.layout for part in self.folded_parts.values()):
            norm = math.hypot(*(self.partition.coefficients[term] for term in layout.terms))
            errors.append(
                norm * math.exp(min(expected_rate(layout), MOST_RATE) + layout.bits_a_term * TYPICAL_READOUT_ERROR)
            )
        return math.hypot(*errors)

    def offers(self, sharers: int) -> list[Offer]:
        """Return what the backend offers each part, where so many observables share each round's price."""
        whole = self.options.planning_price
        price = dataclasses.replace(whole, round=whole.round / sharers)
        offered = {own: self._offer(own, price) for own in self.on_offer}
        return [offered.get(own) or Offer(planning_tariff(price)) for own in self.parts]

    def _offer(self, own: Circuits, price: Price) -> Offer:
        chip, most_layers, tariff = self.options.chip, self._most_layers.get(own), own.tariff(price)
        calibrated = chip is not None and chip.calibration.states_errors
        if not (seating := own.seating):
            return Offer(tariff, most_layers, own.expected_noise, calibrated)
        tariff = tariff.on_sheets(seating.patches, seating.parts)
        if most_layers is not None and (gates := self.options.backend.max_two_qubit_gates):
            most_layers = int(min(most_layers, own.layers_within(gates // seating.patches)))
        return Offer(tariff, most_layers, own.noise_on_its_patches, calibrated, seating.error)

    def note(self, part: int, design: AnyDesign) -> None:
        """Remember a circuit that was run, for :meth:`size`."""
        if isinstance(design, Design | ValueTrial):
            own = self.parts[part]
            self._deepest[own] = max(self._deepest.get(own, design), design, key=lambda deepest: deepest.cost)

    @property
    def parts_run(self) -> list[Circuits]:
        return list(self._deepest)

    def _may_be_largest(self, parts: Iterable[Circuits], written_size: Callable[[Circuits], float]) -> list[Circuits]:
        """Return the parts whose gates are worth counting. Shortening can leave nothing of the longest as written."""
        ranked = sorted(parts, key=written_size)
        if self.problem.effort is not Effort.SHORTEN:
            return ranked[-SIZED:]
        return [*filter(_is_sized, ranked[:-SIZED]), *ranked[-SIZED:]]

    def cone_size(self) -> dict[str, Any]:
        """Return the wires and the two-qubit gates of the largest prep that was run, as fields of a forecast."""
        parts = self._may_be_largest(self._deepest, lambda own: len(own.blueprint.cone.gates))
        programs = [own.program for own in parts if _is_sized(own)]
        if not programs:
            return {}
        largest = max(programs, key=lambda program: program.two_qubit_gates(0))
        return {"cone_wires": len(largest.holding), "cone_gates": largest.two_qubit_gates(0)}

    def prep_sizes(self) -> dict[str, Any]:
        """Return the prep's size as it was written and as it was sent, as fields of a provenance."""
        prep, cone = self.problem.prep, self.cone_size()
        return {
            "written": PrepSize(len(prep.labels), prep.entanglers.bit_count()),
            "sent": PrepSize(*cone.values()) if cone else None,
        }

    def size(self, method: str) -> dict[str, Any]:
        """Return the depth and two-qubit count of a method's largest circuit so far, as fields of a result."""

        def rough(own: Circuits) -> float:
            return self._deepest[own].cost * (len(own.blueprint.cone.gates) + len(own.blueprint.basis) + 1)

        used = [own for own in self._deepest if method != "folded" or isinstance(own, FoldedCircuits)]
        parts = self._may_be_largest(used, rough)
        if not all(map(_is_sized, parts)):
            return {}
        if not parts:
            return Size(0, 0)._asdict()
        largest = max(parts, key=lambda own: (own.gates_of(self._deepest[own]), rough(own)))
        return largest.size(self._deepest[largest])._asdict()


def _is_sized(own: Circuits) -> bool:
    return all(len(gate.wires) <= MOST_SIZED_WIRES for gate in (*own.blueprint.cone.gates, *own.blueprint.basis))
