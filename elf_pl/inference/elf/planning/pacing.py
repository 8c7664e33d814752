"""Spreading the way to a precision over the rounds.

Progress is counted in log(std). The *distance* is how far that must still fall, and a round's *stride* is how far
it is planned to fall in that round.
"""

from collections.abc import Callable

from elf_pl.inference.tuning import TUNING

LONGEST = 25.0  # the distance from knowing nothing to the finest precision


def stride(distance: float, rounds_left: int | None, factor: float = 1.0, bold: bool = False) -> float:
    """Return the next round's stride. Where rounds are not limited, it is ``factor`` times as long.

    Early rounds are cheap, so they take long strides and leave short ones for the rounds that cost. Short strides
    waste least, since each round can use what the last one found. With g = ``stride_growth``, every stride is the
    same multiple of 1 + g * distance, so that quantity falls geometrically to 1. A ``bold`` run, on a fixed budget,
    holds back fewer rounds against bad luck.
    """
    distance = max(distance, 0.0)
    scale = 1 + TUNING.stride_growth * distance
    if rounds_left is None:
        return min(factor * TUNING.stride * scale, distance + factor * TUNING.least_stride)
    if rounds_left == 1:
        return distance + TUNING.last_margin * _uncertainty(distance)
    spare = TUNING.bold_spare if bold else TUNING.spare_rounds + TUNING.spare_share * (rounds_left - 2)
    planned_rounds = rounds_left - spare
    geometric = scale * (1 - scale ** (-1 / planned_rounds)) / TUNING.stride_growth
    overshoot = TUNING.overshoot / rounds_left**1.5
    return min(max(geometric, TUNING.least_stride, overshoot), distance + TUNING.least_stride + overshoot)


def allocated_stride(distance: float, rounds_left: int | None) -> float:
    """Return the stride of a round whose shots are allocated, where short strides save less."""
    unhurried = TUNING.allocated_stride * (1 + TUNING.allocated_growth * min(distance, LONGEST))
    return unhurried if rounds_left is None else max(unhurried, stride(min(distance, LONGEST), rounds_left))


def rounds_for(distance: float, pace: Callable[[float, None], float]) -> float:
    """Return the rounds that a distance takes at one of these paces, with the last one counted in part."""
    rounds, distance = 0.0, min(distance, LONGEST)
    while distance > 0:
        step = pace(distance, None)
        rounds, distance = rounds + min(distance / step, 1), distance - step
    return rounds


def _uncertainty(distance: float) -> float:
    """Return how widely, relative to a stride of 1, the outcome of a round of this length scatters."""
    shortest, slope, longest = 0.7, 0.3, 1.5
    return min(shortest + slope * distance, longest)
