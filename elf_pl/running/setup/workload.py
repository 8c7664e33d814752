"""The circuits of one observable on one backend: their gates, their qubits and their prices."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable
from typing import Any

from elf_pl._trials import Role, Trial
from elf_pl.circuits.blueprint import Blueprint, Circuit
from elf_pl.circuits.folds import FoldedCircuit
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.program import Program, Size
from elf_pl.circuits.synthesis.paulis import Word
from elf_pl.circuits.synthesis.shortening import Effort
from elf_pl.files.journal_rounds import PlannedCircuit
from elf_pl.inference.experiment import AnyDesign
from elf_pl.inference.folding.layout import Layout
from elf_pl.inference.pricing.price import Tariff, planning_tariff
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.sums.partition import Partition
from elf_pl.running.setup.options import Options

SIZED = 4  # parts whose gates are counted in the search for the largest circuit, if none is shortened
MOST_SIZED_WIRES = 7  # a denser matrix takes minutes to turn into gates, so its size is not reported
SURELY_SIMULATED = 10  # wires for which any simulator has the memory
DEPTH_ALLOWANCE = 2  # twirls and native gates can put a one-qubit gate beside every two-qubit gate


class Workload:
    """Builds each part's circuits. Creating it checks that the backend's chip has room for them."""

    def __init__(self, problem: Problem, partition: Partition, options: Options) -> None:
        self.problem, self.partition, self.options, self.backend = problem, partition, options, options.backend
        self._blueprints: dict[int, Blueprint] = {}
        self._deepest: dict[int, int] = {}
        self.parts = [part for part in range(partition.parts) if self._may_run(part)]
        self.width = max(map(self._width, self.parts), default=0)
        if options.chip:
            options.chip.check(self.width)

    def _may_run(self, part: int) -> bool:
        """Tell whether the run may ask for a part's circuits. The others are never built."""
        partition, settings = self.partition, self.options.settings
        if not partition.folded or not settings.may_fold:
            return partition.layout(part) is None
        if part < len(partition.units):
            return settings.method != "folded" and partition.layer_gates[part] is not None
        return True

    def _width(self, part: int) -> int:
        """Return the wires that a part needs. Its gates are built for this only if its light cone might not fit."""
        problem, chip, units = self.problem, self.options.chip, self.partition.units
        if self.partition.layout(part):
            return len(self.program(part).wires)
        if part >= len(units):
            width = problem.width(self.partition.groups[part - len(units)])
        else:
            width = problem.width(units[part]) + problem.extra_wires - (len(problem.work) if chip else 0)
        fits = width <= min(SURELY_SIMULATED, self.backend.max_wires or width, chip.room if chip else width)
        if fits or self.backend.fused:
            return width
        return self.blueprint(part).least_wires if chip else len(self.blueprint(part).program.wires)

    def widest_cone(self) -> int:
        """Return the most wires that a simulation of one part's state takes."""
        return max((len(self.blueprint(part).cone.wires) for part in self.parts), default=0)

    def within_depth_limit(self, settings: Settings) -> Settings:
        """Return the settings with ``max_layers`` lowered to what the backend's ``max_depth`` allows."""
        limit = self.backend.max_depth
        if not limit or not self.partition.units:
            return settings
        most_layers = min(self._layers_within(limit, unit) for unit in self.parts if self._is_layered(unit))
        depths_needed = 2 if settings.noise is None else 1
        if most_layers + 1 - settings.space.least_layers < depths_needed:
            raise ValueError(f"the prep is too deep for this backend, whose circuits may be {limit:,} gates deep")
        asked = most_layers if settings.max_layers is None else settings.max_layers
        return dataclasses.replace(settings, max_layers=min(asked, most_layers))

    def _is_layered(self, part: int) -> bool:
        return part < len(self.partition.units) or self.partition.layout(part) is not None

    def _layers_within(self, depth: int, unit: int) -> int:
        program = self.program(unit)
        head, layer = DEPTH_ALLOWANCE * (program.size(0).depth + 2), DEPTH_ALLOWANCE * (program.size(1).depth + 1)
        return max(depth - head, -1) // layer

    def blueprint(self, part: int) -> Blueprint:
        if part not in self._blueprints:
            units, groups, problem = self.partition.units, self.partition.groups, self.problem
            if layout := self.partition.layout(part):
                self._blueprints[part] = problem.for_folding([Word(*word) for word in layout.words])
            elif part < len(units):
                self._blueprints[part] = problem.unit(units[part])
            else:
                self._blueprints[part] = problem.group(groups[part - len(units)])
        return self._blueprints[part]

    def layouts(self) -> dict[Blueprint, Layout]:
        """Return the folded groups that may run, by their blueprints."""
        return {self.blueprint(part): layout for part in self.parts if (layout := self.partition.layout(part))}

    def key(self, part: int) -> Hashable:
        """Return what is equal for parts, of any observables, whose circuits are the same."""
        return self.blueprint(part).key

    def _on_chip(self, part: int) -> Program | None:
        return self.options.chip.placed(self.blueprint(part)) if self.options.chip else None

    def program(self, part: int) -> Program:
        return self._on_chip(part) or self.blueprint(part).program

    def build(self, part: int) -> int:
        """Return a number that changes when the part's circuits come to meet other noise."""
        return 0 if self.backend.fused or self.backend.noiseless else self.program(part).build

    def two_qubit_gates(self, part: int, layers: int) -> int:
        """Return the gates of one shot, where the price counts them."""
        return self.program(part).two_qubit_gates(layers) if self.options.price.gate else 0

    def shot_price(self, part: int, design: AnyDesign) -> float:
        price, gates = self.options.price, 0
        if price.gate and isinstance(design, Trial):
            gates = self._folded(part, design, 1, 0, 0).two_qubit_gates
        elif price.gate:
            gates = self.two_qubit_gates(part, design.layers)
        return price.shot + price.gate * gates + price.query * design.cost

    def tariffs(self, sharers: int) -> list[Tariff]:
        """Return the tariff that each part is planned for, where so many observables share each round's price."""
        whole = self.options.planning_price
        price = dataclasses.replace(whole, round=whole.round / sharers)
        tariffs = [planning_tariff(price)] * self.partition.parts
        for part in self.parts:
            prep_gates = self.two_qubit_gates(part, 0)
            tariff = planning_tariff(price, prep_gates, self.two_qubit_gates(part, 1) - prep_gates)
            layout = self.partition.layout(part)
            tariffs[part] = tariff.shared(layout.sharers) if layout else tariff
        return tariffs

    def _folded(self, part: int, trial: Trial, shots: int, seed: int, flips: int) -> Circuit:
        blueprint, twirled, placed = self.blueprint(part), self.options.settings.twirled, self._on_chip(part)
        return FoldedCircuit(blueprint, trial.layers, (), shots, seed, False, twirled, placed, trial, flips)

    def circuit(self, planned: PlannedCircuit) -> Circuit:
        part, shots, seed = planned.part, planned.shots, planned.seed
        if trial := planned.trial:
            return self._folded(part, trial, shots, seed, planned.flips)
        twirled = self.options.settings.twirled
        blueprint, placed = self.blueprint(part), self._on_chip(part)
        return Circuit(blueprint, planned.layers, planned.tail, shots, seed, planned.flipped, twirled, placed)

    def note(self, part: int, planned: PlannedCircuit) -> None:
        """Remember a circuit that was run, for :meth:`size`."""
        if planned.role in ("", Role.VALUE):
            self._deepest[part] = max(planned.layers, self._deepest.get(part, 0))

    def _may_be_largest(self, parts: Iterable[int], written_size: Callable[[int], int]) -> list[int]:
        """Return the parts whose gates are worth counting. Shortening can leave nothing of the longest as written."""
        ranked = sorted(parts, key=written_size)
        if self.problem.effort is not Effort.SHORTEN:
            return ranked[-SIZED:]
        return [*filter(self._is_sized, ranked[:-SIZED]), *ranked[-SIZED:]]

    def cone_size(self) -> dict[str, Any]:
        """Return the wires and the two-qubit gates of the largest prep that was run, as fields of a forecast."""
        parts = self._may_be_largest(self._deepest, lambda part: len(self.blueprint(part).cone.gates))
        programs = [self.program(part) for part in parts if self._is_sized(part)]
        if not programs:
            return {}
        largest = max(programs, key=lambda program: program.two_qubit_gates(0))
        return {"cone_wires": len(largest.holding), "cone_gates": largest.two_qubit_gates(0)}

    def _is_sized(self, part: int) -> bool:
        blueprint = self.blueprint(part)
        return all(len(gate.wires) <= MOST_SIZED_WIRES for gate in (*blueprint.cone.gates, *blueprint.basis))

    def size(self, method: str) -> dict[str, Any]:
        """Return the depth and two-qubit count of a method's largest circuit so far, as fields of a result."""

        def rough(part: int) -> int:
            blueprint = self.blueprint(part)
            return (2 * self._deepest[part] + 1) * (len(blueprint.cone.gates) + len(blueprint.basis) + 1)

        used = [part for part in self._deepest if method != "folded" or self.partition.layout(part)]
        parts = self._may_be_largest(used, rough)
        if not all(map(self._is_sized, parts)):
            return {}
        if not parts:
            return Size(0, 0)._asdict()
        largest = max(parts, key=lambda part: (self.program(part).two_qubit_gates(self._deepest[part]), rough(part)))
        return self.program(largest).size(self._deepest[largest])._asdict()
