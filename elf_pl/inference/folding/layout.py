"""Terms that share folded circuits. This is all that the statistics know of those circuits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from elf_pl._checks import Amount, Count, Whole
from elf_pl._trials import CopyTrial, Trial, TwinTrial, watched_wires
from elf_pl.inference.device.carried import Carried


class Product(NamedTuple):
    """A function of the measured bits, which are given as masks.

    It is ``coefficient``, times +-1 by the parity of the bits in ``parity``, where those in ``zeros`` are all 0 and
    those in ``ones`` all 1. Elsewhere it is 0.
    """

    coefficient: float
    parity: Whole = 0
    zeros: Whole = 0
    ones: Whole = 0

    @property
    def support(self) -> int:
        return self.parity | self.zeros | self.ones

    @property
    def mixed_value(self) -> float:
        """Its mean over all outcomes, to which noise draws it."""
        return 0.0 if self.parity else self.coefficient / 2 ** self.support.bit_count()

    def at(self, outcome: int) -> float:
        if outcome & self.zeros or ~outcome & self.ones:
            return 0.0
        return self.coefficient * (-1) ** (outcome & self.parity).bit_count()

    def on_zeros(self, coefficient: float) -> "Product":
        """Return the product on the same bits that is ``coefficient`` where all of them are 0."""
        return Product(coefficient, self.parity, self.zeros | self.ones)


@dataclass(frozen=True)
class Layout:
    """Some terms of an observable, and the circuits that measure them together.

    Attributes:
        products: for each of the ``terms``, the products whose sum is its value in one shot.
        words: all that the circuits serve, of this observable and others, as (X mask, Z mask) over the prep's wires.
        bits: that are measured.
        wires: that the circuits use.
        pairs: of those, on which the initial state is tested.
        gates: two-qubit gates in one pass of the prep.
        gates_met: those in which an error changes a typical term.
        gate_error: the error that each of them brings about by the device's calibration, if it has one.
        sharers: observables that use these circuits.
        layers: of two-qubit gates in the prep.
        own_gates: those on a typical term's own wires. No path meets far fewer.
        twin_gates: those on a typical wire that the twin reads.
        carried: what a front end's earlier calls have shown of the same qubits.
    """

    terms: Sequence[Whole]
    products: Sequence[Sequence[Product]]
    words: Sequence[Sequence[Whole]]
    bits: Count
    wires: Count
    pairs: Whole
    gates: Whole
    gates_met: Amount
    gate_error: Amount | None = None
    sharers: Count = 1
    layers: Whole = 0
    own_gates: Amount = 0.0
    twin_gates: Amount = 0.0
    carried: Carried | None = None

    @property
    def bits_a_term(self) -> float:
        """The mean number of bits that a term is read from."""
        return sum(max(product.support.bit_count() for product in own) for own in self.products) / len(self.products)

    @property
    def has_an_even_word(self) -> bool:
        """Whether some word, of any observable that shares the circuits, stays as it is when every bit is flipped."""
        supports = [*(x | z for x, z in self.words), *(product.parity for own in self.products for product in own)]
        return any(support and support.bit_count() % 2 == 0 for support in supports)

    def outcome_bits(self, trial: Trial) -> int:
        if isinstance(trial, TwinTrial):
            return watched_wires(self.wires)
        return 2 * self.pairs if isinstance(trial, CopyTrial) else self.bits
