"""The circuits of a run: from what the estimator asks to what a backend gets."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from elf_pl.backends.base import Backend
from elf_pl.circuits.blueprint import Blueprint, Circuit, Program, Size
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.placement import best_patch, placed
from elf_pl.files.journal import PlannedCircuit
from elf_pl.inference.model.noise import Noise
from elf_pl.inference.planning.cost_model import cost_model
from elf_pl.inference.run import Request
from elf_pl.inference.settings import Settings
from elf_pl.inference.sums.partition import Partition, worth_measuring

TWIRL_SHOTS = 16  # for one random twirl: fewer average better, and are more circuits
MOST_TWIRLS = 64  # of one experiment in a round
DEEP = 100_000  # layers of real gates past which a run is warned of
GOOD_DEVICE = Noise(0.999)  # stands for noise that is yet to be learned, in a guess of the depth
QUERIES_A_LAYER = 10  # a run without noise spends about this many queries for each layer of its deepest circuit
SIZED = 8  # parts whose gates are counted in the search for the largest circuit
MOST_SIZED_WIRES = 7  # a denser matrix takes minutes to turn into gates, so its size is not reported


def partition_for(problem: Problem, settings: Settings, backend: Backend) -> Partition:
    terms, noisy = worth_measuring(problem.coefficients, settings.precision), settings.noise != Noise()
    most_wires = backend.max_wires and backend.max_wires - problem.extra_wires
    units = problem.units(terms, noisy, most_wires)
    several, learning = len(units) > 1, settings.noise is None
    groups = problem.groups(terms, most_wires) if several and not learning and settings.scheme == "af" else []
    sizes = [problem.cnots(unit) for unit in units] if several and learning else []
    return Partition(problem.offset, problem.coefficients, problem.names, units, groups, sizes, problem.mixed_value)


class Workload:
    """Builds each part's circuits for one backend. Creating it checks that the backend can run them."""

    def __init__(
        self, problem: Problem, partition: Partition, backend: Backend, symmetrize: bool = False, twirl: bool = False
    ) -> None:
        self.problem, self.partition, self.backend = problem, partition, backend
        self.symmetrize, self.twirl = symmetrize, twirl
        widths = [
            *(problem.width(unit) + problem.extra_wires for unit in partition.units),
            *map(problem.width, partition.groups),
        ]
        self.width = max(widths, default=0)
        self._patch = best_patch(backend.coupling, self.width) if backend.coupling and self.width else None
        self._blueprints: dict[int, Blueprint] = {}
        self._placed: dict[int, Program] = {}
        self._deepest: dict[int, int] = {}

    def within_depth_limit(self, settings: Settings) -> Settings:
        """Return the settings with ``max_layers`` lowered to what the backend's ``max_depth`` allows."""
        limit, caps = self.backend.max_depth, []
        for unit in range(len(self.partition.units)) if limit else ():
            program = self._routed(unit) or self.blueprint(unit).program
            # Twirls and native gates can put a one-qubit gate beside every two-qubit gate.
            head, layer = 2 * program.size(0).depth + 4, 2 * program.size(1).depth + 2
            caps.append(max((limit or 0) - head, -1) // layer)
        if not caps:
            return settings
        if min(caps) < settings.space.least_layers + (settings.noise is None):
            raise ValueError(f"the prep is too deep for this backend, whose circuits may be {limit:,} gates deep")
        asked = [] if settings.max_layers is None else [settings.max_layers]
        return dataclasses.replace(settings, max_layers=min(caps + asked))

    def _expected_layers(self, settings: Settings) -> int:
        """Return about how deep the run will go: until noise, the precision or the budget stops it."""
        limits: list[float] = [cost_model(settings.space, settings.noise or GOOD_DEVICE).layers]
        largest = max((abs(self.partition.scale(unit)) for unit in range(len(self.partition.units))), default=0)
        if settings.precision is not None or not largest:
            limits.append(largest / (settings.precision or 1) / 2)
        if settings.max_queries is not None:
            limits.append(settings.max_queries / QUERIES_A_LAYER)
        return int(min(limits))

    def check(self, settings: Settings) -> list[str]:
        """Refuse a run that is beyond the backend, and return warnings about one that is close."""
        partition, layers = self.partition, self._expected_layers(settings)
        self.backend.check(self.width, layers)
        notes = []
        if self.problem.unprepared_wires and not any(self.problem.has_gates(unit) for unit in partition.units):
            notes.append(
                f"the prep never touches the observable's wire {self.problem.unprepared_wires[0]!r}; check the labels"
            )
        if self.backend.noiseless and settings.noise not in (None, Noise()):
            notes.append("noise was declared, but this backend has none")
        if layers > DEEP and not self.backend.fused:
            notes.append(
                f"this precision needs circuits of about {layers:.0e} layers of real gates; consider max_layers"
            )
        if self.backend.coherent and not self.twirl and layers:
            notes.append(
                "without twirling, this backend's coherent errors can shift the value with no sign in the counts"
            )
        return notes

    def blueprint(self, part: int) -> Blueprint:
        if part not in self._blueprints:
            units, groups = self.partition.units, self.partition.groups
            made = (
                self.problem.unit(units[part]) if part < len(units) else self.problem.group(groups[part - len(units)])
            )
            self._blueprints[part] = made
        return self._blueprints[part]

    def _routed(self, part: int) -> Program | None:
        if self._patch and self.backend.coupling and part not in self._placed:
            self._placed[part] = placed(self.blueprint(part).program, self.backend.coupling, self._patch)
        return self._placed.get(part)

    def planned(self, requests: Sequence[Request], rng: np.random.Generator) -> list[PlannedCircuit]:
        """Split each request among readout flips, twirls and the backend's shot limit."""
        planned = []
        for part, design, shots in requests:
            pieces = max(
                math.ceil(shots / (self.backend.max_shots or math.inf)),
                min(math.ceil(shots / TWIRL_SHOTS), MOST_TWIRLS) if self.twirl else 1,
            )
            pieces = min(pieces + pieces % 2, shots) if self.symmetrize else pieces
            first = int(rng.integers(2))  # an odd shot is flipped by chance
            for index, seed in enumerate(rng.integers(2**31 - 1, size=pieces).tolist()):
                share = shots // pieces + (index < shots % pieces)
                planned.append(
                    PlannedCircuit(
                        part, design.layers, design.tail, share, seed, self.symmetrize and index % 2 == first
                    )
                )
        return planned

    def note(self, part: int, layers: int) -> None:
        """Remember a circuit that was run, for :meth:`size`."""
        self._deepest[part] = max(layers, self._deepest.get(part, 0))

    def circuit(self, planned: PlannedCircuit) -> Circuit:
        part = planned.part
        return Circuit(
            self.blueprint(part),
            planned.layers,
            planned.tail,
            planned.shots,
            planned.seed,
            planned.flipped,
            self.twirl,
            self._routed(part),
        )

    def size(self) -> dict[str, Any]:
        """Return the depth and two-qubit count of the largest circuit so far, as fields of a result."""

        def rough(part: int) -> int:
            blueprint = self.blueprint(part)
            return (2 * self._deepest[part] + 1) * (len(blueprint.cone.gates) + len(blueprint.basis) + 1)

        sizes = []
        for part in sorted(self._deepest, key=rough)[-SIZED:]:
            blueprint = self.blueprint(part)
            if any(len(gate.wires) > MOST_SIZED_WIRES for gate in (*blueprint.cone.gates, *blueprint.basis)):
                return {}
            sizes.append((self._routed(part) or blueprint.program).size(self._deepest[part]))
        return max(sizes, key=lambda size: size[::-1], default=Size(0, 0))._asdict()
