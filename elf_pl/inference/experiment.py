"""One circuit to run, as the estimator sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from elf_pl import _checks
from elf_pl._checks import Floats, Positive, Whole
from elf_pl._trials import Trial
from elf_pl.likelihood import kernel
from elf_pl.likelihood.bias import degree


class Design(NamedTuple):
    """A choice of angles. Only the last ``tail`` angles are stored; those before them are all pi/2."""

    scheme: str
    layers: int
    tail: tuple[float, ...] = ()

    @property
    def lead(self) -> int:
        return self.layers - len(self.tail) // 2

    @property
    def degree(self) -> int:
        return degree(self.layers, self.scheme)

    @property
    def cost(self) -> int:
        return 2 * self.layers + 1

    def bias(self, theta: Floats) -> Floats:
        return biases([self], theta)[0]


AnyDesign = Design | Trial  # ELF's and sampling's, or folding's


class Request(NamedTuple):
    """Shots asked of one part of the observable, to be spread over so many circuits: twirls and readout flips."""

    part: int
    design: AnyDesign
    shots: int
    circuits: int = 1


Qubits = tuple[Whole | str, ...]  # of a patch, by number or by name


class PatchRecord(NamedTuple):
    """Where a circuit of a sheet ran, and the ``error`` that was expected there, over that of the best qubits alone."""

    qubits: Qubits = ()
    error: Positive = 1.0


class Origin(NamedTuple):
    """Whose circuits some counts are. Values that are told counts of the same ``name`` share their errors.

    Attributes:
        study: names the call, or the journal.
        name: of one part's circuits in one round.
        receivers: the parts that get these counts.
        is_lent: they are a calibration that serves several preps.
        twin_gates: for another prep's twin, the gates on one of its wires.
        patch: for a circuit of a sheet. The same part has so many ``copies`` on that sheet.
    """

    study: str = ""
    name: str = ""
    receivers: int = 1
    is_lent: bool = False
    twin_gates: float = 0.0
    patch: PatchRecord = PatchRecord()
    copies: int = 1


class Execution(NamedTuple):
    """How a design was run.

    Attributes:
        flipped: all measured bits were read upside down.
        build: changes when its gates do.
        flips: for a trial, the mask of the bits that were.
        bits: how many a twin or a copy read. That can change when a run moves to other qubits.
        patch: the number of its patch among those of the build, from 1. A circuit that ran alone has 0.
    """

    flipped: bool = False
    build: int = 0
    flips: int = 0
    bits: int | None = None
    origin: Origin = Origin()
    patch: int = 0


DIRECT = Design("af", 0)  # plain sampling of the prep
PLAIN = Execution()


def packed(designs: Sequence[Design]) -> tuple[Any, Floats]:
    """Return the designs as ``kernel.bias_table`` takes them."""
    shapes: list[int] = []
    angles: list[float] = []
    for scheme, layers, tail in designs:
        shapes += scheme == "ab", layers - len(tail) // 2, len(tail)
        angles += tail
    return np.array(shapes, np.int64).reshape(-1, 3), np.array(angles, float)


def biases(designs: Sequence[Design], theta: Floats) -> Floats:
    """Return the bias of each design (a row) at each theta."""
    return kernel.bias_table(np.array(theta, float).ravel(), *packed(designs))


def queries_of(shots: Mapping[Design, int]) -> int:
    return sum(design.cost * count for design, count in shots.items())


@dataclass(frozen=True, init=False, repr=False)
class Experiment:
    """A circuit to run, given by its ``scheme`` and ``angles``, and the ``shots`` asked of it.

    >>> elf.Experiment("af", [0.3, 1.2], shots=10).layers
    1
    """

    design: Design
    shots: int

    def __init__(self, scheme: str = "af", angles: Any = (), shots: int = 1) -> None:
        angles = _checks.finite("angles", angles)
        layers = _checks.layer_count(angles.shape, scheme)
        tuned = np.flatnonzero(angles != np.pi / 2)
        tail = tuple(angles[tuned[0] // 2 * 2 :].tolist()) if tuned.size else ()
        object.__setattr__(self, "design", Design(scheme, layers, tail))
        object.__setattr__(self, "shots", _checks.whole("shots", shots, 1))

    @property
    def scheme(self) -> str:
        return self.design.scheme

    @property
    def layers(self) -> int:
        return self.design.layers

    @property
    def angles(self) -> Floats:
        return np.concatenate([np.full(2 * self.design.lead, np.pi / 2), self.design.tail])

    def __repr__(self) -> str:
        kind = "engineered" if self.design.tail else "Chebyshev"
        return f"<Experiment {self.scheme}, layers={self.layers}, {kind} angles, shots={self.shots}>"


def experiment_for(design: Design, shots: int) -> Experiment:
    """Return the experiment without spelling out its angles, of which there may be millions."""
    experiment = object.__new__(Experiment)
    object.__setattr__(experiment, "design", design)
    object.__setattr__(experiment, "shots", shots)
    return experiment
