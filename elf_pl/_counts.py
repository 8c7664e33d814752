"""The one check of counts, whether a backend, a journal, a table or a caller gives them."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

from elf_pl import _checks

MOST_SHOTS = 2**63 - 1  # of one circuit. No device comes near, and NumPy's integers end here


class TooManyShots(ValueError):
    """Counts that add up to more than was asked. If they are scaled, they claim a precision that they lack."""


def checked_shots(name: str, value: Any, least: int = 0) -> int:
    """Return a number of shots as an int."""
    if (shots := _checks.whole(name, value, least)) > MOST_SHOTS:
        raise ValueError(f"{name} must be at most {MOST_SHOTS:.1e}, which is more shots than any device has run")
    return shots


def checked_counts(counts: Any, bits: int, shots: int) -> dict[str, int]:
    """Return a copy of the counts of a circuit that reads so many ``bits``, and was asked for so many ``shots``."""
    if not isinstance(counts, Mapping):
        raise TypeError(f"{counts!r:.60} as counts; expected a mapping such as {{{'0' * bits!r}: {shots}}}")
    for key, count in counts.items():
        is_bitstring = isinstance(key, str) and len(key) == bits and not key.strip("01")
        is_count = isinstance(count, Integral) and not isinstance(count, bool) and 0 <= int(count) <= MOST_SHOTS
        if not is_bitstring or not is_count:
            raise ValueError(f"{key!r:.200}: {count!r:.40}; expected a bitstring of length {bits} and a count")
    checked = {str(key): int(count) for key, count in counts.items() if count}
    if (total := sum(checked.values())) > shots:
        raise TooManyShots(f"{total:,} shots of a circuit that was asked for {shots:,}")
    return checked
