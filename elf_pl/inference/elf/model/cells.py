"""The compiled steps on theta's cells. A posterior takes each several times a round, on arrays too small for NumPy."""

import math
from typing import Any

import numpy as np

from elf_pl._checks import Floats
from elf_pl._jit import compiled

MOST_CELL_MASS = 1 / 24  # no cell holds more mass than this, which sets the accuracy of quantiles
MOST_CELL_PHASE = 0.8  # no cell spans more radians than this of the fastest bias
# A cell is halved if the log density changes by more than a step beside it, and it may hold more than a log mass.
STEEP = ((1.0, -8.0), (4.0, -14.0))
NARROWEST = 1e-14  # of a cell; doubles cannot tell finer ones apart
UNDERFLOW = -60.0  # an entry this far below its cell's largest is taken as that far, which saves its exponential


@compiled
def normalised(log_joint: Floats) -> tuple[Floats, Floats]:
    """Return the probability of each (cell, noise point), and the log mass of each cell."""
    cells, points = log_joint.shape
    joint, top, sums, least = np.empty((cells, points)), np.empty(cells), np.zeros(cells), math.exp(UNDERFLOW)
    for cell in range(cells):
        top[cell] = log_joint[cell].max()
        for point in range(points):
            below = log_joint[cell, point] - top[cell]
            joint[cell, point] = math.exp(below) if below > UNDERFLOW else least
            sums[cell] += joint[cell, point]
    top -= top.max()
    scales = np.exp(top)
    total = (sums * scales).sum()
    for cell in range(cells):
        for point in range(points):
            joint[cell, point] *= scales[cell] / total
    return joint, top + np.log(sums / total)


@compiled
def too_coarse(left: Floats, width: Floats, log_mass: Floats, fastest: int) -> tuple[Any, Floats]:
    """Return which cells must be halved, and the log mass that a narrow peak between midpoints could give each."""
    density, steep = log_mass - np.log(width), np.zeros(left.size)
    for cell in range(left.size - 1):
        if left[cell + 1] - left[cell] < 1.5 * width[cell]:  # no dropped cell lies between them
            steep[cell + 1] = abs(density[cell + 1] - density[cell])
            steep[cell] = max(steep[cell], steep[cell + 1])
    most_mass, split = log_mass + steep, np.zeros(left.size, np.bool_)
    for cell in range(left.size):
        coarse = width[cell] * fastest > MOST_CELL_PHASE or log_mass[cell] > math.log(MOST_CELL_MASS)
        for step, least_mass in STEEP:
            coarse = coarse or (steep[cell] > step and most_mass[cell] > least_mass)
        split[cell] = coarse and width[cell] > NARROWEST
    return split, most_mass


@compiled
def halved(left: Floats, width: Floats, split: Any) -> tuple[Floats, Floats, Any]:
    """Return the cells with those in ``split`` halved, and the old cell that each came from."""
    count = left.size + split.sum()
    new_left, new_width, source = np.empty(count), np.empty(count), np.empty(count, np.int64)
    place = 0
    for cell in range(left.size):
        pieces = 2 if split[cell] else 1
        for piece in range(pieces):
            new_width[place], source[place] = width[cell] / pieces, cell
            new_left[place] = left[cell] + piece * new_width[place]
            place += 1
    return new_left, new_width, source
