"""How errors in a layer move a circuit's signal, to first order. ``docs/methods.md`` derives the terms.

In the ancilla-free scheme the state is a Bloch vector s in the plane of |A> and P|A>, and the signal is l . s, where
l is P carried backwards to the same point of the circuit. Noise acts on either side of each V. It can

- shrink the plane unevenly, by a symmetric matrix S, which adds the sum of l . S s;
- push the state along a fixed vector g, which adds the sum of l . g;
- leak the state out of the plane, where it keeps a value of P that is linear in s and that fades slowly.

Each term is one entry of those. It is the same on both sides of V, or opposite where its name has ``skew``.

- ``squeeze_z`` is S = zz^T - xx^T, ``squeeze_y`` is yy^T, and ``squeeze_p`` is the first with P's axis in place of z.
  The trace of S is the decay itself.
- ``shear`` is S = xz^T + zx^T, and ``shear_y`` mixes y with x or z.
- ``push_z`` and ``push_x`` are g = z and g = x. ``tilt`` leans the prepared state alone toward x.
- A ``leak`` keeps a constant, or one entry of s. ``offset`` is what has leaked before the first layer.
- ``shift`` is a turn by r^2 in each layer. ``shift_near_ends`` is one by r^2 cot(theta), cut off within r/2 of them.

A Chebyshev layer turns the xz plane by 2 theta. With a vector written z + ix, s is exp(-2ik theta) after layer k, and l
is that times its value after the prep. Every sum is then a geometric series. Before a V, x and y have the other sign.
Engineered layers come last, and are added gate by gate. In the ancilla-based scheme a leaked state gains the phase +-1
in each layer, which gives Dirichlet kernels.

Each function returns one row for each theta, with a column for each entry of ``AF_TERMS`` or ``AB_TERMS``.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from elf_pl._checks import Floats
from elf_pl._jit import compiled

X, Y, Z, ONE = range(4)  # the entries of a Bloch vector, and the constant that a leak appends
BEFORE, AFTER = range(2)  # the sides of V
LEAK_RATES = (0.15, 0.7)  # at which a leaked value of P fades, over the layer error; between them they span the rest
# A skew term is the difference between the two sides of V, which are mirror images but for the order of the errors.
_PLANE = (
    *("squeeze_z", "squeeze_y", "squeeze_p", "squeeze_skew", "shear", "shear_skew", "shear_y", "shear_y", "shear_y"),
    *("push_z", "push_x", "push_x_skew", "tilt", "shift", "shift_near_ends"),
)
_LEAKS = ("leak_constant", "leak_p", "leak_z", "leak_y", "leak_y_skew", "leak_x_skew", "offset")
AF_TERMS = (*_PLANE, *(f"{name}_{speed}" for speed in ("slow", "fast") for name in _LEAKS))
AB_TERMS = ("phase", "shift", "curvature", "mixing", *["leak_wave"] * 2, *["offset", "leak_slow", "leak_fast"] * 2)
_AF_COLUMNS, _PLANE_COLUMNS = len(AF_TERMS), len(_PLANE)


class Sums(NamedTuple):
    """Sums over the layers. Each array's first axis is the side of V; the prep counts as the end of a V.

    Attributes:
        outer: of l s^T. A matrix S adds the sum of its entries times these.
        costate: of l. A push g adds g . this.
        leaked: of (s, 1), for each of ``LEAK_RATES``: with the decay until it leaks, and the fading from then on.
        tilt: l's x just after the prep, which is what a turn of the prepared state toward P|A> adds.
    """

    outer: Floats
    costate: Floats
    leaked: Floats
    tilt: float


@compiled
def _rotation(x: float, z: float, angle: float) -> Floats:
    """Return the Bloch rotation of exp(-i angle (x X + z Z))."""
    c, s = math.cos(2 * angle), math.sin(2 * angle)
    return np.array(
        [
            [c + x * x * (1 - c), -z * s, x * z * (1 - c)],
            [z * s, c, -x * s],
            [x * z * (1 - c), x * s, c + z * z * (1 - c)],
        ]
    )


@compiled
def _turn(rotation: Floats, source: Floats, target: Floats) -> None:
    for i in range(3):
        target[i] = rotation[i, 0] * source[0] + rotation[i, 1] * source[1] + rotation[i, 2] * source[2]


@compiled
def _series(exponent: complex, count: int) -> complex:
    """Return the sum of exp(k * exponent) for k from 1 to ``count``."""
    if abs(cmath.sinh(exponent / 2)) < 1e-9:
        return count + 0j
    return (cmath.exp(count * exponent) - 1) * cmath.exp(exponent / 2) / (2 * cmath.sinh(exponent / 2))


@compiled
def _sweep(theta: float, lead: int, tail: Floats) -> tuple[Floats, Floats]:
    """Return s and l at the end of the Chebyshev ``lead``, and after each gate of the tail."""
    states, costates = np.zeros((len(tail) + 1, 3)), np.zeros((len(tail) + 1, 3))
    axes = (math.sin(theta), math.cos(theta)), (0.0, 1.0)
    states[0, X], states[0, Z] = -math.sin(2 * lead * theta), math.cos(2 * lead * theta)
    costates[-1, X], costates[-1, Z] = axes[0]
    for k in range(len(tail)):
        _turn(_rotation(*axes[k % 2], tail[k]), states[k], states[k + 1])
    for k in range(len(tail) - 1, -1, -1):
        _turn(_rotation(*axes[k % 2], -tail[k]), costates[k + 1], costates[k])
    return states, costates


@compiled
def _sums_over_the_lead(theta: float, lead: int, layers: int, last_costate: Floats, rate: float) -> Sums:
    """Return the sums over the prep and the Chebyshev layers, which are geometric series.

    Write a vector of the plane as z + i x. After layer k, s is exp(-2ik theta), and l is that times ``start``.
    Just before a V both are mirrored, since V flips x and y.
    """
    outer, costate, leaked = np.zeros((2, 3, 3)), np.zeros((2, 3)), np.zeros((2, len(LEAK_RATES), 4))
    start = complex(last_costate[Z], last_costate[X]) * cmath.exp(2j * lead * theta)
    once, twice = _series(-2j * theta, lead), _series(-4j * theta, lead)
    for side in (BEFORE, AFTER):
        mirror = 1 if side == AFTER else -1
        prep = 1 if side == AFTER else 0  # the term with k = 0
        rotating = start * (twice + prep)  # the sum of l s
        steady = start * (lead + prep)  # the sum of l times the conjugate of s
        l_y = mirror * last_costate[Y]  # no Chebyshev layer changes it
        outer[side, Z, Z] = (steady + rotating).real / 2
        outer[side, X, X] = (steady - rotating).real / 2
        outer[side, X, Z] = mirror * (rotating + steady).imag / 2
        outer[side, Z, X] = mirror * (rotating - steady).imag / 2
        outer[side, Y, Z] = l_y * (once.real + prep)
        outer[side, Y, X] = mirror * l_y * once.imag
        in_plane = start * (once + prep)
        costate[side, Z] = in_plane.real
        costate[side, X] = mirror * in_plane.imag
        costate[side, Y] = l_y * (lead + prep)
        for index, share in enumerate(LEAK_RATES):
            # What leaks in layer k has the weight exp(-rate k) exp(-share rate (layers - k)).
            faded, growth = math.exp(-share * rate * layers), (share - 1) * rate
            in_plane = faded * (_series(growth - 2j * theta, lead) + prep)
            leaked[side, index, Z] = in_plane.real
            leaked[side, index, X] = mirror * in_plane.imag
            leaked[side, index, ONE] = faded * (_series(growth + 0j, lead).real + prep)
    return Sums(outer, costate, leaked, start.imag)


@compiled
def _sums(theta: float, layers: int, tail: Floats, rate: float) -> Sums:
    """Return the sums over a whole circuit: those of its lead, and then the tail's gates one by one."""
    lead = layers - len(tail) // 2
    states, costates = _sweep(theta, lead, tail)
    sums = _sums_over_the_lead(theta, lead, layers, costates[0], rate)
    for gate in range(1, len(tail) + 1):
        side = BEFORE if gate % 2 else AFTER  # a layer is U, then V
        layer = lead + (gate + 1) // 2
        for i in (X, Y, Z):
            sums.costate[side, i] += costates[gate, i]
            for j in (X, Y, Z):
                sums.outer[side, i, j] += costates[gate, i] * states[gate, j]
        for index, share in enumerate(LEAK_RATES):
            weight = math.exp(-rate * layer - share * rate * (layers - layer))
            sums.leaked[side, index, ONE] += weight
            for i in (X, Y, Z):
                sums.leaked[side, index, i] += weight * states[gate, i]
    return sums


@compiled
def ancilla_free(thetas: Floats, layers: int, tail: Floats, rate: float) -> Floats:
    """Return the change of the signal for each term at the size ``rate``, which is the layer error."""
    table = np.empty((len(thetas), _AF_COLUMNS))
    decay = math.exp(-rate * layers)
    for row, theta in enumerate(thetas):
        outer, costate, leaked, tilt = _sums(theta, layers, tail, rate)
        sine, cosine = math.sin(theta), math.cos(theta)
        both, skew = outer[AFTER] + outer[BEFORE], outer[AFTER] - outer[BEFORE]
        squeeze, shear = both[Z, Z] - both[X, X], both[X, Z] + both[Z, X]
        shift = rate * (skew[X, Z] - skew[Z, X])  # as a change of theta would, which no error does at first order
        plane = (
            squeeze,  # squeeze_z
            both[Y, Y],  # squeeze_y
            squeeze * math.cos(2 * theta) + shear * math.sin(2 * theta),  # squeeze_p
            skew[Z, Z] - skew[X, X],  # squeeze_skew
            shear,
            skew[X, Z] + skew[Z, X],  # shear_skew
            both[X, Y] + both[Y, X],  # shear_y, three times
            both[Y, Z] + both[Z, Y],
            skew[X, Y] + skew[Y, X],
            costate[AFTER, Z] + costate[BEFORE, Z],  # push_z
            costate[AFTER, X] + costate[BEFORE, X],  # push_x
            costate[AFTER, X] - costate[BEFORE, X],  # push_x_skew
            tilt,
            shift,
            shift * cosine * sine / (sine**2 + (rate / 2) ** 2 + 1e-300),  # shift_near_ends
        )
        for column in range(_PLANE_COLUMNS):
            table[row, column] = rate * decay * plane[column]
        for index, share in enumerate(LEAK_RATES):
            leak = leaked[AFTER, index] + leaked[BEFORE, index]
            leak_skew = leaked[AFTER, index] - leaked[BEFORE, index]
            along_p = sine * leak[X] + cosine * leak[Z]
            offset = math.exp(-share * rate * layers)
            terms = leak[ONE], along_p, leak[Z], leak[Y], leak_skew[Y], leak_skew[X], offset  # as in _LEAKS
            for column in range(len(terms)):
                table[row, _PLANE_COLUMNS + index * len(terms) + column] = rate * terms[column]
    return table


def ancilla_based(thetas: Floats, layers: int, rate: float) -> Floats:
    """The same for Chebyshev layers in a Hadamard test. A state that has left the plane gains +-1 in each layer."""
    parity, decay, ones = (-1) ** layers, math.exp(-rate * layers), np.ones_like(thetas)

    def dirichlet(angle: Floats) -> Floats:
        return np.sin(layers * angle) / np.sin(angle) if layers else 0 * angle

    inside = np.clip(thetas, 1e-9, np.pi - 1e-9)
    wave = parity * decay * np.sin(layers * thetas)
    offsets = decay, *(math.exp(-share * rate * layers) - decay for share in LEAK_RATES)
    columns = (
        rate * wave,
        rate * layers * wave,
        (rate * layers) ** 2 * parity * decay * np.cos(layers * thetas),
        rate * parity * decay * dirichlet(inside),
        rate * parity * decay * dirichlet(inside / 2) * np.cos(layers * inside / 2),
        rate * decay * dirichlet((np.pi - inside) / 2) * np.cos(layers * (np.pi - inside) / 2),
        *(sign * size * offset * ones for sign in (1, parity) for size, offset in zip((rate, 1, 1), offsets)),
    )
    return np.stack(columns, axis=1)
