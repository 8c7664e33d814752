"""Spreading the way to a precision over the rounds.

Progress is counted in log(std). The *distance* is how far that must still fall, and a round's *stride* is how far
it is planned to fall in that round.
"""

from elf_pl.inference.planning.tuning import TUNING


def stride(distance: float, rounds_left: int | None) -> float:
    """Return the next round's stride.

    Early rounds are cheap, so they take long strides and leave short ones for the rounds that cost. Short strides
    waste least, since each round can use what the last one found. With g = ``stride_growth``, every stride is the
    same multiple of 1 + g * distance, so that quantity falls geometrically to 1.
    """
    distance = max(distance, 0.0)
    scale = 1 + TUNING.stride_growth * distance
    if rounds_left is None:
        return min(TUNING.stride * scale, distance + TUNING.least_stride)
    if rounds_left == 1:
        return distance + TUNING.last_margin * _uncertainty(distance)
    planned_rounds = rounds_left - TUNING.spare_rounds - TUNING.spare_share * (rounds_left - 2)
    geometric = scale * (1 - scale ** (-1 / planned_rounds)) / TUNING.stride_growth
    overshoot = TUNING.overshoot / rounds_left**1.5
    return min(max(geometric, TUNING.least_stride, overshoot), distance + TUNING.least_stride + overshoot)


def _uncertainty(distance: float) -> float:
    """Return how widely, relative to a stride of 1, the outcome of a round of this length scatters."""
    shortest, slope, longest = 0.7, 0.3, 1.5
    return min(shortest + slope * distance, longest)
