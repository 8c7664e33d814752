"""The one place where a user's file becomes text."""

import codecs
import io
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from elf_pl.circuits.inputs.pauli_terms import plain_signs

MOST_BYTES = 64 * 2**20
BYTE_ORDER_MARK = codecs.BOM_UTF8
NO_TEXT = "this is not a text file. If it is a spreadsheet or an archive, save its content as text"
_SPACES = {0xA0: " ", 0x202F: " ", 0x2009: " ", 0xFEFF: None, 0x200B: None}
_FENCE = re.compile(r"^[^\S\n]*(?:```|~~~)[`~]*[\w+-]*[^\S\n]*$", re.M)

PathLike = str | os.PathLike[str]


class FileError(ValueError):
    """A file that cannot be used. The message gives the file, the line if there is one, and the cause."""

    def __init__(self, path: PathLike, line: int | None, cause: str) -> None:
        super().__init__(path, line, cause)
        self.path, self.line, self.cause = path, line, cause

    def __str__(self) -> str:
        return f"{os.fspath(self.path)}{f', line {self.line}' if self.line else ''}: {self.cause}"


class MissingFileError(FileError, FileNotFoundError):
    """A file that is not there."""


class UnwritableFileError(FileError, OSError):
    """A file that is read-only, or on a full disk."""


@contextmanager
def refusing_damage(path: PathLike, line: int | None) -> Iterator[None]:
    """Turn what goes wrong with a stored record into an error that names the file."""
    try:
        yield
    except KeyError as error:
        raise FileError(path, line, f"damaged: the key {error} is missing") from None
    except (ArithmeticError, AttributeError, IndexError, RecursionError, TypeError, ValueError) as error:
        raise FileError(path, line, f"damaged: {error}") from None


def opened(path: PathLike, size: int = -1) -> bytes:
    """Return a file's first bytes, or all."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"expected a file's path, got {path!r:.60}")
    try:
        with Path(path).open("rb") as file:
            return file.read(size)
    except FileNotFoundError:
        raise MissingFileError(path, None, "no such file") from None
    except OSError as error:
        raise FileError(path, None, f"cannot be read: {error.strerror}") from None


def starts_with(path: PathLike, magic: bytes) -> bool:
    """Tell whether a file opens with these bytes. A pipe is not looked at, as it could not be read again."""
    return isinstance(path, str | os.PathLike) and os.path.isfile(path) and opened(path, len(magic)) == magic


def read_bytes(path: PathLike) -> bytes:
    data = opened(path, MOST_BYTES + 1)
    if len(data) > MOST_BYTES:
        raise FileError(path, None, f"larger than the limit of {MOST_BYTES // 2**20} MiB")
    return data


def _unfenced(path: PathLike, text: str) -> str:
    """Blank the two lines of a Markdown fence. What stands outside it is still read, as a title or as content."""
    fences = list(_FENCE.finditer(text))
    if len(fences) > 2:
        raise FileError(path, text.count("\n", 0, fences[2].start()) + 1, "a second fenced block; keep only one")
    return _FENCE.sub("", text)


def read_text(path: PathLike) -> str:
    """Return a file's text with plain line ends, spaces, digits and signs.

    Bytes that are not Unicode become U+FFFD. In a comment or a title that is harmless, and anywhere else the parser
    stops at it. No code page is guessed, since that misreads short files.
    """
    data = read_bytes(path)
    text = io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data), errors="replace").read()
    if "\0" in text:
        raise FileError(path, text.count("\n", 0, text.index("\0")) + 1, f"a NUL byte: {NO_TEXT}")
    if not text.strip():
        raise FileError(path, None, "the file is empty")
    return _unfenced(path, text if text.isascii() else plain_signs(text.translate(_SPACES)))
