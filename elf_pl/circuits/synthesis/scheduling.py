"""When each gate runs, and so how long each qubit waits."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence

from elf_pl.circuits.gates import Gate

WAIT, REST = "Wait", "Rest"  # gates whose parameter is a time. A qubit at rest is in |0>, where time does it no harm
DECOUPLING_PULSES = 2  # in one wait
DECOUPLING_ROOM = 3  # a wait is decoupled if it is this many times as long as the pulses, which have errors too


def has_room_to_decouple(wait: float, pulse: float) -> bool:
    return wait >= DECOUPLING_ROOM * DECOUPLING_PULSES * pulse > 0


def timed(
    gates: Sequence[Gate],
    duration: Callable[[Gate], float],
    holding: Collection[int],
    work: Collection[int] = (),
    from_zero: bool = False,
) -> Iterator[Gate]:
    """Yield the gates with the waits between them, so that all wires start together and end together.

    Two-qubit gates run as late as they can. The wires ``holding`` a state have one throughout, or if they start
    ``from_zero``, from their first gate on. Any other wire is at rest before its first gate and after its last.
    """
    durations = [duration(gate) for gate in gates]
    to_go: dict[int, float] = defaultdict(int)  # from the start of the wire's earliest gate so far, to the end
    starts = []
    for gate, time in zip(reversed(gates), reversed(durations)):
        start = max(to_go[wire] for wire in gate.wires) + time
        to_go.update(dict.fromkeys(gate.wires, start))
        starts.append(start)
    length = max(to_go.values(), default=0)
    reached: dict[int, float] = {}  # counted back from the end, as the starts are
    for gate, time, start in zip(gates, durations, reversed(starts)):
        if len(gate.wires) == 1:  # right after the gate before it, so that a work wire is soon at rest again
            start = reached.get(gate.wires[0], start)
        for wire in gate.wires:
            if (gap := reached.get(wire, length) - start) > 0:
                exposed = wire in reached or (wire in holding and not from_zero)
                yield Gate(WAIT if exposed else REST, (wire,), (gap,))
            reached[wire] = start - time
        yield gate
    for wire in sorted({*holding, *work, *reached}):
        if (gap := reached.get(wire, length)) > 0:
            exposed = wire in holding and (wire in reached or not from_zero)
            yield Gate(WAIT if exposed else REST, (wire,), (gap,))


def with_joined_waits(steps: Sequence[Gate]) -> Iterator[Gate]:
    """Join each wire's waits in a row. The wires start in |0>, and so are at rest until their first gate."""
    waited: dict[int, float] = defaultdict(int)
    started: set[int] = set()

    def waits_of(wires: Collection[int]) -> list[Gate]:
        waiting = [wire for wire in wires if wire in waited]
        return [Gate(WAIT if wire in started else REST, (wire,), (waited.pop(wire),)) for wire in waiting]

    for step in steps:
        if step.name in (WAIT, REST):
            waited[step.wires[0]] += step.params[0]
        else:
            yield from (*waits_of(step.wires), step)
            started.update(step.wires)
    yield from waits_of(sorted(waited))


def in_moments(gates: Sequence[Gate]) -> list[list[Gate]]:
    """Put each gate in the first moment after those of the earlier gates on its wires."""
    moments: list[list[Gate]] = []
    free: dict[int, int] = defaultdict(int)
    for gate in gates:
        number = max(free[wire] for wire in gate.wires)
        if number == len(moments):
            moments.append([])
        moments[number].append(gate)
        free.update(dict.fromkeys(gate.wires, number + 1))
    return moments
