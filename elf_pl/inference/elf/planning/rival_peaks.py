"""Shots that rule out a far peak of the posterior.

After n shots of a design, the odds of a rival theta are expected to fall as B^n, where B is the Bhattacharyya
coefficient of its outcomes and the main peak's: sqrt(p p') + sqrt((1 - p)(1 - p')).
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.experiment import Design
from elf_pl.inference.pricing.price import Tariff

INCREMENTS = 2 ** np.arange(15)  # numbers of shots that are compared
MOST_STEPS = 4


def rule_out(
    designs: Sequence[Design],
    signals: Floats,
    weights: Floats,
    rival: Any,
    tolerated: float,
    tariff: Tariff,
    planned: Counter[Design],
) -> Counter[Design]:
    """Return the shots, beyond those ``planned``, that should leave the ``rival`` particles the ``tolerated`` mass.

    ``signals`` has a row for each design and a column for each particle.
    """
    shots: Counter[Design] = Counter()
    if weights[rival].sum() <= tolerated or rival.all():
        return shots
    main = weights[~rival] / weights[~rival].sum()
    mean = signals[:, ~rival] @ main
    # The main peak's own spread blurs the comparison, so many shots are worth only so much.
    blur = (signals[:, ~rival] - mean[:, None]) ** 2 @ main / (1 - mean**2 + 1e-3)
    overlap = (
        np.sqrt((1 + mean[:, None]) * (1 + signals[:, rival])) + np.sqrt((1 - mean[:, None]) * (1 - signals[:, rival]))
    ) / 2
    exponent = -np.log(overlap.clip(1e-3, 1))

    def effective(counts: Any) -> Floats:
        return counts / (1 + counts * blur)

    so_far = np.array([planned[design] for design in designs])
    mass = weights[rival] * np.exp(-effective(so_far) @ exponent)
    shot_price = tariff.shot_price(np.array([design.layers for design in designs]))
    for _ in range(MOST_STEPS):
        if mass.sum() <= tolerated:
            break
        gained = effective(so_far + INCREMENTS[:, None]) - effective(so_far)
        left = np.exp(-gained[:, :, None] * exponent) @ mass
        progress = np.log(mass.sum() / np.maximum(left, tolerated / 2))
        prices = INCREMENTS[:, None] * shot_price + np.where(so_far == 0, tariff.circuit, 0.0)
        score = progress / prices
        increment, pick = divmod(int(np.argmax(score)), len(designs))
        if not score[increment, pick] > 0:
            break
        count = int(INCREMENTS[increment])
        mass = mass * np.exp(-gained[increment, pick] * exponent[pick])
        so_far[pick] += count
        shots[designs[pick]] += count
    return shots
