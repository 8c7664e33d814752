"""The JSON of a CUDA-Q spin operator, which is a bare list of numbers in one of two layouts."""

import json
import re
from collections.abc import Iterator
from typing import Any

from elf_pl.circuits.inputs.pauli_terms import Term, TextError
from elf_pl.circuits.inputs.pauli_text import on_wires

_NUMBERS = r"\[(?:\s*[-+.\deE]+\s*,){3,}+\s*[-+.\deE]+\s*\]"
_JSON = re.compile(rf"\s*(?:{_NUMBERS}|\[\s*{_NUMBERS}\s*,\s*\d+\s*\])\s*")
SPARSE_LETTERS, DENSE_LETTERS = dict(enumerate("IZXY")), dict(enumerate("IXZY"))


def is_cudaq_json(text: str) -> bool:
    return _JSON.fullmatch(text) is not None


def _whole(number: float) -> int:
    if number < 0 or number != int(number):
        raise ValueError(f"{number} is no count")
    return int(number)


def _sparse(numbers: list[float]) -> Iterator[Term]:
    """The number of terms. Then for each: its real and imaginary part, its length, and that many (qubit, letter)."""
    place = 1
    for _ in range(_whole(numbers[0])):
        real, imaginary, length = numbers[place : place + 3]
        end = place + 3 + 2 * _whole(length)
        wires, codes = numbers[place + 3 : end : 2], numbers[place + 4 : end : 2]
        letters = "".join(SPARSE_LETTERS[_whole(code)] for code in codes)
        yield complex(real, imaginary), on_wires(letters, list(map(_whole, wires)))
        place = end
    if place != len(numbers):
        raise ValueError("the length is wrong")


def _dense(numbers: list[float], qubits: int) -> Iterator[Term]:
    """For each term: a letter for every qubit, then its real and imaginary part. Last comes the number of terms."""
    if len(numbers) != numbers[-1] * (qubits + 2) + 1:
        raise ValueError("the length is wrong")
    for place in range(0, len(numbers) - 1, qubits + 2):
        *codes, real, imaginary = numbers[place : place + qubits + 2]
        letters = "".join(DENSE_LETTERS[_whole(code)] for code in codes)
        yield complex(real, imaginary), on_wires(letters, list(range(qubits)))


def cudaq_terms(text: str) -> list[Term]:
    """Return the terms of ``SpinOperator.to_json()``. Older releases write the dense layout and its qubits."""
    try:
        data: Any = json.loads(text)
        return list(_dense(*data) if isinstance(data[0], list) else _sparse(data))
    except (ValueError, KeyError, OverflowError):
        raise TextError(0, "a list of numbers has no Pauli words, and this one is not as CUDA-Q saves them") from None
