"""One set of circuits that may get patches, with all the values that are read from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from elf_pl.circuits.synthesis.tiling import StatedErrors, Tiling, stated_errors
from elf_pl.inference.device.decay import expected_rate
from elf_pl.inference.folding.fit import MOST_RATE
from elf_pl.inference.pricing.patch_worth import NEIGHBOURS, Worth, price_on, worth_of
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

    @property
    def _rate(self) -> float:
        own = self.circuits
        return min(expected_rate(own.part.layout), MOST_RATE) if isinstance(own, FoldedCircuits) else 0.0

    def _misreading(self, patch: int) -> float:
        own = self.circuits
        bits: float = own.part.layout.bits_a_term if isinstance(own, FoldedCircuits) else len(own.program.measured)
        return bits * self.stated[patch].readout

    def worth(self, patches: Sequence[int]) -> Worth:
        return worth_of(list(map(self.error, patches)), list(map(self._misreading, patches)), self.method, self._rate)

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
        prices = {own: price_on(self.error(own), self._misreading(own), self.method, self._rate) for own in self.stated}
        patches = sorted(prices, key=prices.__getitem__)[: self.most_patches]
        worth = self.worth(patches) if patches else None
        return patches[: min(outlook.patches(worth) for outlook, _ in self.users)] if worth else []
