"""One set of circuits that may get patches, with all the values that are read from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from elf_pl.circuits.synthesis.tiling import StatedErrors, Tiling, stated_errors
from elf_pl.inference.device.decay import expected_rate
from elf_pl.inference.folding.fit import MOST_RATE
from elf_pl.inference.pricing.patch_worth import NEIGHBOURS, Worth, worth_of
from elf_pl.running.filling.outlooks import Outlook
from elf_pl.running.setup.part_circuits import FoldedCircuits, PartCircuits

LEAST_LAYERS, MOST_LAYERS = 3, 100  # that a limit on a sheet's gates must leave room for


@dataclass(eq=False)
class Tenant:
    """``stated`` has the errors of the patches of its ``tiling`` that are fit for use."""

    users: list[tuple[Outlook, PartCircuits[Any]]] = field(default_factory=list)
    tiling: Tiling | None = None
    stated: dict[int, StatedErrors] = field(default_factory=dict)

    @property
    def circuits(self) -> PartCircuits[Any]:
        return self.users[0][1]

    @property
    def method(self) -> str:
        return self.users[0][0].method

    @property
    def load(self) -> float:
        """About what its shots cost alone. Each value that shares folded circuits has its share of that price."""
        prices = [outlook.shots_price / len(outlook.parts) for outlook, _ in self.users]
        return sum(prices) if self.method == "folded" else max(prices)

    def take(self, tiling: Tiling | None) -> None:
        chip = self.circuits.options.chip
        assert chip is not None
        self.tiling = tiling
        self.stated = stated_errors(tiling, self.circuits.program, chip.calibration) if tiling else {}

    def error(self, patch: int) -> float:
        return NEIGHBOURS * self.stated[patch].gates if self.circuits.options.settings.model.gate_noise else 1.0

    def worth(self, patches: Sequence[int]) -> Worth:
        own, rate = self.circuits, 0.0
        bits: float = len(own.program.measured)
        if isinstance(own, FoldedCircuits):
            bits, rate = own.part.layout.bits_a_term, min(expected_rate(own.part.layout), MOST_RATE)
        misreadings = [bits * self.stated[patch].readout for patch in patches]
        return worth_of([self.error(patch) for patch in patches], misreadings, self.method, rate)

    @property
    def most_patches(self) -> int:
        """How many fit into the limits on one circuit."""
        own, options, backend = self.circuits, self.circuits.options, self.circuits.options.backend
        room = len(options.chip.graph) if options.chip else 0
        most = min(options.max_patches, (backend.max_sheet_wires or backend.max_wires or room) / len(own.program.wires))
        if backend.max_two_qubit_gates:
            useful = 1 / max(-math.log(own.expected_noise().layer_fidelity), 1 / MOST_LAYERS)
            gates = own.program.two_qubit_gates(max(round(useful), LEAST_LAYERS))
            most = min(most, backend.max_two_qubit_gates / max(gates, len(own.program.wires) * MOST_LAYERS))
        return int(most)

    @property
    def may_gain(self) -> bool:
        """Whether it is worth looking for patches. A prep that its user laid out stays where it is."""
        if self.circuits.blueprint.home is not None or not all(own.may_gain for own, _ in self.users):
            return False
        return self.most_patches > 1

    def best_patches(self) -> list[int]:
        """Return as many as the most demanding of its values should have."""
        patches = list(self.stated)[: self.most_patches]
        worth = self.worth(patches) if patches else None
        return patches[: min(outlook.patches(worth) for outlook, _ in self.users)] if worth else []
