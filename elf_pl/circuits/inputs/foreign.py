"""What the adapters for Cirq and Qiskit share."""

from collections.abc import Iterable, Iterator
from typing import Any

MOST_GATES = 1_000_000  # after expansion; every layer of every shot pays for each of them twice
TOO_MANY_GATES = f"the circuit expands to more than {MOST_GATES:,} gates, which is the limit"
MOST_DENSE_WIRES = 10  # of a gate or an observable that is known only as a matrix


class NotInvertibleError(ValueError):
    """The circuit holds something that is no unitary gate. ``index`` counts its top-level instructions."""

    def __init__(self, what: str, index: int | None = None) -> None:
        super().__init__(f"the prep holds {what}, which cannot be inverted; ELF runs the prep backwards too")
        self.what, self.index = what, index


def is_from(value: Any, package: str) -> bool:
    """Tell whether a value's class comes from a package, without importing that."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(value).__mro__)


def check_repeats(repeats: int, body_size: int) -> None:
    """Refuse a loop that is past the limit, before it is unrolled."""
    if repeats * max(body_size, 1) > MOST_GATES:
        raise ValueError(TOO_MANY_GATES)


def bounded(operations: Iterable[Any]) -> Iterator[Any]:
    for count, operation in enumerate(operations):
        if count == MOST_GATES:
            raise ValueError(TOO_MANY_GATES)
        yield operation
