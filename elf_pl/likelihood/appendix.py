"""The paper's appendices: string reduction, the sets Theta and Xi, the bit-string expansion, and decompositions.

Bit strings are text, first angle first. Nothing here calls the kernel, so the expansion checks it independently.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from elf_pl import _checks
from elf_pl._checks import Floats

__all__ = [
    "bias_expansion",
    "canonical_form",
    "cosine_sine",
    "cosine_sine_bias",
    "maximize_cosine_sine",
    "maximize_cosine_sine_bias",
    "q00_expansion",
    "q_expansion",
    "reduce_string",
    "theta_set",
    "theta_size",
    "xi_set",
    "xi_size",
    "zeta",
]

MOST_BITS = 18  # 2**18 strings take seconds


def reduce_string(word: str) -> str:
    """Delete ``pp`` and ``qq`` from a word in p and q until none is left.

    >>> elf.appendix.reduce_string("pqqpq")
    'q'
    """
    if set(word) - set("pq"):
        raise ValueError(f"a word holds only p and q, got {word!r}")
    kept: list[str] = []
    for letter in word:
        if kept and kept[-1] == letter:
            kept.pop()
        else:
            kept.append(letter)
    return "".join(kept)


def canonical_form(word: str) -> tuple[int, int, int]:
    """Return the (u, k, v) for which ``word`` reduces to p^u (qp)^k q^v.

    >>> elf.appendix.canonical_form("pqppp")
    (1, 1, 0)
    """
    word = reduce_string(word)
    u, v = int(word.startswith("p")), int(word.endswith("q"))
    return u, (len(word) - u - v) // 2, v


def _classified(length: int) -> Iterator[tuple[str, tuple[int, int, int]]]:
    if _checks.whole("length", length, 1) > MOST_BITS:
        raise ValueError(
            f"2**{length} bit strings would not finish; the limit is {MOST_BITS} bits (L = 4 for 'af', 9 for 'ab'). "
            "fourier_coefficients gives the same series at any L"
        )
    for bits in itertools.product("01", repeat=length):
        word = "".join("qp"[place % 2] for place, bit in enumerate(bits) if bit == "1")
        yield "".join(bits), canonical_form(word[::-1])


def theta_set(length: int, u: int, k: int, v: int) -> list[str]:
    """Return Theta: the bit strings x for which ... p^x2 q^x1 reduces to p^u (qp)^k q^v.

    Args:
        length: the number of bits.

    >>> len(elf.appendix.theta_set(4, 0, 1, 0)) == elf.appendix.theta_size(4, 0, 1, 0)
    True
    """
    return [bits for bits, form in _classified(length) if form == (u, k, v)]


def theta_size(length: int, u: int, k: int, v: int) -> int:
    """Return the size of Theta in closed form, at any length.

    Args:
        u, k, v: as for :func:`theta_set`.

    >>> elf.appendix.theta_size(4, 0, 0, 0)
    3
    """
    if u not in (0, 1) or v not in (0, 1):
        raise ValueError(f"u and v must be 0 or 1, got {u!r} and {v!r}")
    room = (_checks.whole("length", length, 1) - 1) // 2 - u * (length % 2) - k
    return math.comb(length - 1, room) if min(k, room) >= 0 else 0


def xi_set(length: int, order: int) -> list[str]:
    """Return Xi: the bit strings that contribute to cos(order * theta).

    Args:
        length: the number of bits.

    >>> len(elf.appendix.xi_set(5, 1)) == elf.appendix.xi_size(5, 1)
    True
    """
    return [bits for bits, (_, k, v) in _classified(length) if k + v == order]


def xi_size(length: int, order: int) -> int:
    """Return the size of Xi in closed form, at any length.

    Args:
        order: l, the multiple of theta.

    >>> elf.appendix.xi_size(5, 1)  # 6 choose 2
    15
    """
    return sum(theta_size(length, u, order - v, v) for u in (0, 1) for v in (0, 1))


def zeta(bits: str, angles: Any) -> float:
    """Return the product of cos(angle) at each 0 and sin(angle) at each 1.

    Args:
        bits: text, with a character for each angle.
        angles: in the order they are applied.

    >>> round(elf.appendix.zeta("01", [0.0, np.pi / 6]), 6)
    0.5
    """
    return math.prod(math.sin(x) if bit == "1" else math.cos(x) for bit, x in zip(bits, angles, strict=True))


def _terms(angles: Any) -> Iterator[tuple[complex, int, int, int]]:
    angles = _checks.finite("angles", angles).tolist()
    for bits, form in _classified(len(angles)):
        yield (1, -1j, -1, 1j)[bits.count("1") % 4] * zeta(bits, angles), *form


def q_expansion(theta: float, angles: Any) -> Any:
    """Return the 2x2 matrix Q as a sum over bit strings.

    Args:
        theta: arccos <A|P|A>.
        angles: in the order they are applied.

    >>> np.allclose(elf.appendix.q_expansion(0.3, [0.4, 1.1]), elf.theory.q_matrix(0.3, [0.4, 1.1]))
    True
    """
    total = np.zeros((2, 2), complex)
    for weight, u, k, v in _terms(angles):
        c, s = math.cos((k + v) * theta), math.sin((k + v) * theta)
        total += weight * np.array([[c, -((-1) ** v) * s], [(-1) ** u * s, (-1) ** (u + v) * c]])
    return total


def q00_expansion(angles: Any) -> Any:
    """Return the complex coefficients of cos(l theta) in Q00, as sums over bit strings.

    Args:
        angles: in the order they are applied.

    >>> abs(elf.appendix.q00_expansion(elf.chebyshev_angles(1))).round(6)
    array([0., 1.])
    """
    series = np.zeros((len(angles) + 1) // 2 + 1, complex)
    for weight, _, k, v in _terms(angles):
        series[k + v] += weight
    return series


def bias_expansion(angles: Any, scheme: str = "af") -> Floats:
    """Return the coefficients of cos(l theta) in the bias, as sums over bit strings.

    Args:
        angles: in the order they are applied.
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based).

    >>> np.allclose(elf.appendix.bias_expansion([0.4, 1.1]), elf.fourier_coefficients([0.4, 1.1]))
    True
    """
    angles = _checks.finite("angles", angles)
    _checks.layer_count(angles.shape, scheme)
    if scheme == "ab":
        return q00_expansion(angles).real
    return (1j * q00_expansion([*angles, np.pi / 2, *-angles[::-1]])).real


def _along(function: Callable[[Floats], Any], angles: Any, index: int, *places: float) -> list[Any]:
    rows = np.tile(_checks.finite("angles", angles), (len(places), 1))
    rows[:, index] = places
    return [function(row) for row in rows]


def cosine_sine(function: Callable[[Floats], Any], angles: Any, index: int) -> tuple[Any, Any]:
    """Return (C, S) with f = C cos(x) + S sin(x) in angle ``index``, for a multilinear f such as the AB bias.

    Args:
        function: takes all of the angles.
        angles: in the order they are applied.

    >>> np.round(elf.appendix.cosine_sine(lambda x: 2 * np.cos(x[0]) + np.sin(x[0]), [0.4], 0), 6)
    array([2., 1.])
    """
    cosine, sine = _along(function, angles, index, 0, np.pi / 2)
    return cosine, sine


def cosine_sine_bias(function: Callable[[Floats], Any], angles: Any, index: int) -> tuple[Any, Any, Any]:
    """Return (C, S, B) with f = C cos(2x) + S sin(2x) + B, for a multiquadratic f such as the AF bias.

    Args:
        function: takes all of the angles.
        angles: in the order they are applied.
        index: of the angle that varies.

    >>> np.round(elf.appendix.cosine_sine_bias(lambda x: (np.cos(x[0]) + np.sin(x[0])) ** 2, [0.4], 0), 6) + 0
    array([0., 1., 1.])
    """
    first, middle, last = _along(function, angles, index, 0, np.pi / 4, np.pi / 2)
    return (first - last) / 2, middle - (first + last) / 2, (first + last) / 2


def maximize_cosine_sine(cosine: float, sine: float) -> tuple[float, float]:
    """Return the x that maximises C cos(x) + S sin(x), and that maximum.

    Args:
        cosine: C.
        sine: S.

    >>> np.round(elf.appendix.maximize_cosine_sine(3.0, 4.0), 4)
    array([0.9273, 5.    ])
    """
    return math.atan2(sine, cosine), math.hypot(cosine, sine)


def maximize_cosine_sine_bias(cosine: float, sine: float, bias: float) -> tuple[float, float]:
    """Return the x that maximises |C cos(2x) + S sin(2x) + B|, and that maximum.

    Args:
        cosine: C.
        sine: S.
        bias: B.

    >>> np.round(elf.appendix.maximize_cosine_sine_bias(3.0, 4.0, 1.0), 4)
    array([0.4636, 6.    ])
    """
    sign = 1 if bias >= 0 else -1
    return math.atan2(sign * sine, sign * cosine) / 2, math.hypot(cosine, sine) + abs(bias)
