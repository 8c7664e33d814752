"""The compiled O(L) loops, on the plane spanned by |A> and P|A>.

A state is four rows (re a, im a, re b, im b) with one column for each theta, so that the inner loops vectorise.
``lead`` counts Chebyshev layers that come before ``angles``; they are applied in closed form.

Every compiled function that calls another lives in this file, since Numba's disk cache tracks one file at a time.
"""

import math
from typing import Any

import numpy as np

from elf_pl._checks import Floats
from elf_pl._jit import compiled

MEMORY = 12  # curvature pairs that `maximise` keeps: more take fewer steps, and each step costs more


@compiled
def frame(theta: Floats, lead: int) -> Floats:
    """Return the rows that depend on theta alone: P's axis, P's +1 eigenvector, and the state after ``lead``."""
    rows = np.empty((6, theta.size))
    sign = 1.0 - 2.0 * (lead % 2)
    for i in range(theta.size):
        rows[0, i], rows[1, i] = math.cos(theta[i]), math.sin(theta[i])
        rows[2, i], rows[3, i] = math.cos(theta[i] / 2), math.sin(theta[i] / 2)
        rows[4, i], rows[5, i] = sign * math.cos(lead * theta[i]), -sign * math.sin(lead * theta[i])
    return rows


@compiled
def evolve(rows: Floats, angles: Floats) -> Floats:
    """Return Q|A> for any number of angles."""
    n = rows.shape[1]
    state = np.zeros((4, n))
    z, x, ar, ai, br, bi = rows[0], rows[1], state[0], state[1], state[2], state[3]
    for i in range(n):
        ar[i], br[i] = rows[4, i], rows[5, i]
    for k in range(0, angles.size, 2):
        y = angles[k + 1] if k + 1 < angles.size else 0.0
        c, s, cy, sy = math.cos(angles[k]), math.sin(angles[k]), math.cos(y), math.sin(y)
        for i in range(n):
            u = c * ar[i] + s * (z[i] * ai[i] + x[i] * bi[i])
            v = c * ai[i] - s * (z[i] * ar[i] + x[i] * br[i])
            p = c * br[i] + s * (x[i] * ai[i] - z[i] * bi[i])
            q = c * bi[i] - s * (x[i] * ar[i] - z[i] * br[i])
            ar[i], ai[i], br[i], bi[i] = cy * u + sy * v, cy * v - sy * u, cy * p - sy * q, cy * q + sy * p
    return state


@compiled
def outcomes(rows: Floats, state: Floats, ancilla: bool) -> Floats:
    """Return both outcome probabilities, each from its own amplitude so that a tiny one keeps its digits."""
    chances = np.empty((2, rows.shape[1]))
    for i in range(rows.shape[1]):
        ar, ai, br, bi, c, s = state[0, i], state[1, i], state[2, i], state[3, i], rows[2, i], rows[3, i]
        if ancilla:
            rest = ai * ai + br * br + bi * bi
            zero, one = (1 + ar) * (1 + ar) + rest, (1 - ar) * (1 - ar) + rest
        else:
            u, v, p, q = c * ar + s * br, c * ai + s * bi, c * br - s * ar, c * bi - s * ai
            zero, one = u * u + v * v, p * p + q * q
        chances[0, i], chances[1, i] = zero / (zero + one), one / (zero + one)
    return chances


@compiled
def bias_table(theta: Floats, shapes: Any, angles: Floats) -> Floats:
    """Return the bias of many circuits, a row for each.

    A row of ``shapes`` holds a circuit's (ancilla or not, lead, number of angles). Their ``angles`` lie end to end.
    """
    table, rows, start = np.empty((len(shapes), theta.size)), frame(theta, 0), 0
    for row in range(len(shapes)):
        ancilla, lead, count = shapes[row, 0] != 0, shapes[row, 1], shapes[row, 2]
        sign = 1.0 - 2.0 * (lead % 2)
        if count == 0:
            for i in range(theta.size):
                table[row, i] = sign * math.cos(lead * theta[i]) if ancilla else math.cos((2 * lead + 1) * theta[i])
            continue
        for i in range(theta.size):
            rows[4, i], rows[5, i] = sign * math.cos(lead * theta[i]), -sign * math.sin(lead * theta[i])
        chances = outcomes(rows, evolve(rows, angles[start : start + count]), ancilla)
        for i in range(theta.size):
            table[row, i] = chances[0, i] - chances[1, i]
        start += count
    return table


@compiled
def pull_back(rows: Floats, state: Floats, angles: Floats, ancilla: bool, weights: Floats) -> Floats:
    """Return the gradient in the angles of ``sum(weights * bias)``, from one backward sweep.

    With <l| the bias's derivative in the final state, an angle's derivative is Im <l|H|state> for its generator H.
    Those three numbers (H = X, Y, Z) form a real vector that each undone gate rotates, so nothing is stored.
    """
    n = rows.shape[1]
    z, x = rows[0], rows[1]
    mx, my, mz = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        ar, ai, br, bi, w = state[0, i], state[1, i], state[2, i], state[3, i], weights[i]
        if ancilla:
            mx[i], my[i], mz[i] = w * bi, -w * br, w * ai
        else:
            rx, ry, rz = 2 * (ar * br + ai * bi), 2 * (ar * bi - ai * br), ar * ar + ai * ai - br * br - bi * bi
            mx[i], my[i], mz[i] = 2 * w * ry * z[i], 2 * w * (rz * x[i] - rx * z[i]), -2 * w * ry * x[i]
    gradient = np.empty(angles.size)
    for k in range(angles.size - 2, -1, -2):
        c, s = math.cos(2 * angles[k]), math.sin(2 * angles[k])
        cy, sy = math.cos(2 * angles[k + 1]), math.sin(2 * angles[k + 1])
        by_x = by_y = 0.0
        for i in range(n):
            by_y += mz[i]
            u, v = cy * mx[i] + sy * my[i], cy * my[i] - sy * mx[i]
            along, across = u * x[i] + mz[i] * z[i], u * z[i] - mz[i] * x[i]
            by_x += along
            across, my[i] = c * across + s * v, c * v - s * across
            mx[i], mz[i] = along * x[i] + across * z[i], along * z[i] - across * x[i]
        gradient[k], gradient[k + 1] = by_x, by_y
    return gradient


@compiled
def objective(
    rows: Floats, weights: Floats, tilts: Floats, angles: Floats, ancilla: bool, fidelity: float
) -> tuple[float, Floats]:
    """Return the variance reduction factor under a quadrature rule, and its gradient in the angles."""
    state = evolve(rows, angles)
    chances = outcomes(rows, state, ancilla)
    zero = one = tilt_zero = tilt_one = 0.0
    for i in range(weights.size):
        zero += weights[i] * chances[0, i]
        one += weights[i] * chances[1, i]
        tilt_zero += tilts[i] * chances[0, i]
        tilt_one += tilts[i] * chances[1, i]
    chi = 2 * tilt_zero if zero < one else -2 * tilt_one  # the rarer outcome cancels least
    f2 = fidelity * fidelity
    spread = (1 - f2) + 4 * f2 * zero * one
    if spread <= 0:
        return 0.0, np.zeros(angles.size)
    value = f2 * chi * chi / spread
    pulls = np.empty(weights.size)
    for i in range(weights.size):
        pulls[i] = 2 * f2 / spread * (chi * tilts[i] + value * (zero - one) * weights[i])
    return value, pull_back(rows, state, angles, ancilla, pulls)


@compiled
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@compiled
def _add(target: Floats, scale: float, source: Floats) -> None:
    for i in range(target.size):
        target[i] += scale * source[i]


@compiled
def maximise(
    rows: Floats, weights: Floats, tilts: Floats, start: Floats, ancilla: bool, fidelity: float, steps: int
) -> tuple[float, Floats]:
    """Run L-BFGS uphill from ``start``. SciPy's spends a hundred kernel calls' time on each step."""
    angles = start.copy()
    value, gradient = objective(rows, weights, tilts, angles, ancilla, fidelity)
    moves, turns = np.zeros((MEMORY, angles.size)), np.zeros((MEMORY, angles.size))
    curvature, share = np.zeros(MEMORY), np.zeros(MEMORY)
    kept, stalled, scale = 0, 0, 0.1 / (math.sqrt(_dot(gradient, gradient)) + 1e-300)
    for _ in range(steps):
        rest, direction = gradient.copy(), np.zeros(angles.size)
        for j in range(kept - 1, max(kept - MEMORY, 0) - 1, -1):
            share[j % MEMORY] = _dot(moves[j % MEMORY], rest) / curvature[j % MEMORY]
            _add(rest, -share[j % MEMORY], turns[j % MEMORY])
        _add(direction, scale, rest)
        for j in range(max(kept - MEMORY, 0), kept):
            back = _dot(turns[j % MEMORY], direction) / curvature[j % MEMORY]
            _add(direction, share[j % MEMORY] - back, moves[j % MEMORY])
        slope = _dot(gradient, direction)
        if not slope > 1e-14 * value:
            break
        length = min(1.0, 1.0 / math.sqrt(_dot(direction, direction)))
        while True:
            trial = angles.copy()
            _add(trial, length, direction)
            reached, onward = objective(rows, weights, tilts, trial, ancilla, fidelity)
            if reached >= value + 1e-4 * length * slope or length < 1e-12:
                break
            length *= 0.3
        if not reached > value:
            break
        _add(gradient, -1.0, onward)
        bend = length * _dot(direction, gradient)
        if bend > 0:
            for i in range(angles.size):
                moves[kept % MEMORY, i], turns[kept % MEMORY, i] = length * direction[i], gradient[i]
            curvature[kept % MEMORY], scale, kept = bend, bend / _dot(gradient, gradient), kept + 1
        else:  # convex along this line: the stored curvature misleads, and longer steps are safe
            kept, scale = 0, 2 * length * math.sqrt(_dot(direction, direction) / (_dot(onward, onward) + 1e-300))
        stalled = stalled + 1 if reached - value < 1e-8 * value else 0
        angles, value, gradient = trial, reached, onward
        if stalled == 3:
            break
    return value, angles


@compiled
def taylor(theta: Floats, angles: Floats, ancilla: bool, order: int) -> Floats:
    """Return the bias's Taylor coefficients about each theta, up to ``order``, by carrying series through the gates."""
    series = np.zeros((theta.size, order + 1))
    z, x = np.empty(order + 1), np.empty(order + 1)
    for i in range(theta.size):
        z[0], x[0] = math.cos(theta[i]), math.sin(theta[i])
        for m in range(1, order + 1):
            z[m], x[m] = -x[m - 1] / m, z[m - 1] / m
        a, b = np.zeros(order + 1, np.complex128), np.zeros(order + 1, np.complex128)
        pa, pb = a.copy(), b.copy()
        a[0] = 1
        for k in range(0, angles.size + 1, 2):
            for m in range(order + 1):
                pa[m] = pb[m] = 0
                for j in range(m + 1):
                    pa[m] += z[j] * a[m - j] + x[j] * b[m - j]
                    pb[m] += x[j] * a[m - j] - z[j] * b[m - j]
            if k == angles.size:
                break
            c, s = math.cos(angles[k]), -1j * math.sin(angles[k])
            phase = complex(math.cos(angles[k + 1]), -math.sin(angles[k + 1]))
            for m in range(order + 1):
                a[m], b[m] = phase * (c * a[m] + s * pa[m]), phase.conjugate() * (c * b[m] + s * pb[m])
        for m in range(order + 1):
            if ancilla:
                series[i, m] = a[m].real
            else:
                for j in range(m + 1):
                    series[i, m] += (a[j].conjugate() * pa[m - j] + b[j].conjugate() * pb[m - j]).real
    return series
