"""An exact simulation of noisy gates on a few qubits, for the vendors' offline models.

A state is kept as its 4^n real Pauli coefficients, and a channel as the matrix that acts on those, in the order I, X,
Y, Z with the first qubit the most significant.
"""

import itertools
from collections.abc import Iterable, Sequence
from functools import cache, reduce
from typing import Any

import numpy as np

from elf_pl._jit import compiled
from elf_pl.backends.base import by_bitstring
from elf_pl.circuits.gates import FIXED

_PAULIS = (np.eye(2), FIXED["PauliX"], FIXED["PauliY"], FIXED["PauliZ"])
_ZERO = np.array([1.0, 0, 0, 1])
_MEASURING = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2
_NOTHING = np.eye(4)
_CHUNK = 256  # columns that are worked on together, so that they stay in the processor's cache


@cache
def _words(width: int) -> Any:
    return np.array([reduce(np.kron, word) for word in itertools.product(_PAULIS, repeat=width)])


def transfer_matrix(kraus: Iterable[Any]) -> Any:
    """Return the Pauli transfer matrix of a channel that is given by its Kraus operators.

    Args:
        kraus: their matrices.

    >>> plugin.transfer_matrix([qml.matrix(qml.X(0))]).diagonal()
    array([ 1.,  1., -1., -1.])
    """
    operators = [np.asarray(operator) for operator in kraus]
    words = _words(len(operators[0]).bit_length() - 1)
    images = sum(operator @ words @ operator.conj().T for operator in operators)
    products = words.reshape(len(words), -1).conj() @ np.reshape(images, (len(words), -1)).T
    return np.ascontiguousarray(products.real) / len(operators[0])


@compiled
def act_on_pair(state: Any, channel: Any, first_stride: int, second_stride: int) -> None:
    """Apply a 16 x 16 matrix to the two qubits whose letters change with these strides through the state."""
    low, high = min(first_stride, second_stride), max(first_stride, second_stride)
    columns = min(state.size // 16, _CHUNK)
    starts, rows, moved = np.empty(columns, np.int64), np.empty((16, columns)), np.empty(columns)
    for chunk in range(0, state.size // 16, columns):
        for column in range(columns):  # make room in the index for the two qubits
            index = chunk + column
            index += 3 * (index & -low)
            starts[column] = index + 3 * (index & -high)
        for row in range(16):
            offset = (row >> 2) * first_stride + (row & 3) * second_stride
            for column in range(columns):
                rows[row, column] = state[starts[column] + offset]
        for row in range(16):
            for column in range(columns):
                total = 0.0
                for inner in range(16):
                    total += channel[row, inner] * rows[inner, column]
                moved[column] = total
            offset = (row >> 2) * first_stride + (row & 3) * second_stride
            for column in range(columns):
                state[starts[column] + offset] = moved[column]


def side_by_side(first: Any, second: Any) -> Any:
    """Return the Kronecker product of two square matrices, several times faster than NumPy's own."""
    return (first[:, None, :, None] * second[:, None, :]).reshape(len(first) * len(second), -1)


class MixedState:
    """Starts in |0>. A channel on one qubit waits to be joined with the next wider one there.

    Args:
        width: the number of qubits.

    >>> state = plugin.MixedState(1)
    >>> state.apply(plugin.transfer_matrix([qml.matrix(qml.H(0))]), [0])
    >>> state.chances([0]).round(6)
    array([0.5, 0.5])
    """

    def __init__(self, width: int) -> None:
        self.width = width
        self._coefficients = reduce(np.kron, [_ZERO] * width).copy()
        self._waiting = [_NOTHING] * width

    def apply(self, channel: Any, places: Sequence[int]) -> None:
        """Apply a transfer matrix to the qubits at some places."""
        if len(places) == 1:
            self._waiting[places[0]] = channel.dot(self._waiting[places[0]])
            return
        channel = channel.dot(reduce(side_by_side, [self._waiting[place] for place in places]))
        for place in places:
            self._waiting[place] = _NOTHING
        if len(places) == 2:
            first, second = (4 ** (self.width - 1 - place) for place in places)
            act_on_pair(self._coefficients, channel, first, second)
            return
        front = np.moveaxis(self._coefficients.reshape((4,) * self.width), places, range(len(places)))
        moved = channel @ front.reshape(len(channel), -1)
        self._coefficients = np.moveaxis(moved.reshape(front.shape), range(len(places)), places).ravel()

    def chances(self, places: Sequence[int], confusions: Sequence[Any] | None = None) -> Any:
        """Return the probability of each outcome of measuring some places, the first one highest.

        A place's matrix of ``confusions`` has the chance of each reading (a row) for each true bit (a column).
        """
        table = np.moveaxis(self._coefficients.reshape((4,) * self.width), places, range(len(places)))
        # The other qubits are traced out, which leaves the words with I on them. No channel changes a trace.
        table = table.reshape(*[4] * len(places), -1)[..., 0]
        for place, confusion in zip(places, confusions or itertools.repeat(np.eye(2))):
            table = np.tensordot(table, confusion @ _MEASURING @ self._waiting[place], (0, 1))
        chances = table.ravel().clip(0)
        return chances / chances.sum()


def counts_from(chances: Any, shots: int, seed: int) -> dict[str, int]:
    """Draw the counts of bitstrings that have these chances.

    Args:
        shots, seed: the number of draws, and their seed.

    >>> plugin.counts_from([0, 0, 1, 0], shots=10, seed=0)
    {'10': 10}
    """
    return by_bitstring(np.random.default_rng(seed).multinomial(shots, chances))
