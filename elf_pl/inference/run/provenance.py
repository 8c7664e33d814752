"""What ran, where and when."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple


class PrepSize(NamedTuple):
    """Of one pass of a prep."""

    wires: int
    two_qubit_gates: int


class SentCircuits:
    """Builds a run's circuits when they are asked for. It belongs to this process, and is not pickled or saved."""

    def __init__(self, build: Callable[[], Sequence[Any]] | None = None) -> None:
        self.build = build

    def __deepcopy__(self, memo: Any) -> "SentCircuits":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return SentCircuits, ()


@dataclass(frozen=True)
class Provenance:
    """The record of a run.

    Attributes:
        backend: its name.
        qubits: the physical qubits of all circuits, by number or by name. Empty if the backend has no coupling.
        patches: the qubits of each patch, where circuits ran side by side.
        written: the prep's wires and two-qubit gates, once its operations are decomposed.
        sent: the same for the largest prep that was run, after shortening, the change of basis and routing.
        twirls: the circuits that were each twirled anew.
        jobs: the service's ids of the jobs, if it has any.
        started, ended: when the first round was sent and the last was back, in UTC, as ISO 8601.
        seed: repeats the run on a simulator, also if none was given.
        version: of elf-pl.
        journal: the file that was made for a run on a paid backend, if its call named none.

    A field is None if a journal does not hold it, as for a run that has not ended.

    >>> record = elf.estimate(qml.RY(1.0, 0), "Z0", 0.1, seed=7).provenance
    >>> record.backend, record.seed
    ('cirq', 7)
    """

    backend: str
    qubits: tuple[int | str, ...] = ()
    written: PrepSize | None = None
    sent: PrepSize | None = None
    twirls: int = 0
    jobs: tuple[str, ...] = ()
    started: str | None = None
    ended: str | None = None
    seed: int | None = None
    version: str | None = None
    journal: str | None = None
    patches: tuple[tuple[int | str, ...], ...] = ()
    _circuits: SentCircuits = field(default_factory=SentCircuits, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as plain data."""
        sizes = {"written": self.written, "sent": self.sent}
        return {own.name: getattr(self, own.name) for own in fields(self) if own.compare} | {
            name: size and size._asdict() for name, size in sizes.items()
        }

    def circuits(self) -> list[Any]:
        """Return the :class:`Circuit` objects whose counts the value has, in the order of their sending.

        Of a sheet it gives the value's own islands.
        """
        if self._circuits.build is None:
            raise ValueError(
                "a saved or analysed result has no circuits. Make its call again with its journal, which buys nothing"
            )
        return list(self._circuits.build())
