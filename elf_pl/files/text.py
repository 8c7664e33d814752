"""The one place where a user's file becomes text."""

import codecs
import os
import re
from pathlib import Path

from elf_pl.circuits.inputs.pauli_terms import plain_signs

MOST_BYTES = 64 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
SAMPLED_BYTES = 200
_ERROR_CELL = re.compile(r"^[^\S\n]*(#(?:N/A|REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|##+(?=[,;\t])))", re.M)
_ARCHIVES = {b"PK\x03\x04": "zip archive or a spreadsheet", b"\x1f\x8b": "gzip archive"}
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


def _opened(path: PathLike, size: int) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"expected a file's path, got {path!r}")
    try:
        with Path(path).open("rb") as file:
            return file.read(size)
    except FileNotFoundError:
        raise MissingFileError(path, None, "no such file") from None
    except OSError as error:
        raise FileError(path, None, f"cannot be read: {error.strerror}") from None


def starts_with(path: PathLike, magic: bytes) -> bool:
    """Tell whether a file opens with these bytes. A pipe is not looked at, as it could not be read again."""
    return isinstance(path, str | os.PathLike) and os.path.isfile(path) and _opened(path, len(magic)) == magic


def read_bytes(path: PathLike) -> bytes:
    data = _opened(path, MOST_BYTES + 1)
    if len(data) > MOST_BYTES:
        raise FileError(path, None, f"larger than the limit of {MOST_BYTES // 2**20} MiB")
    return data


def _encoding(data: bytes) -> str:
    """Go by the byte-order mark. In UTF-16 without one, ASCII letters leave every other byte zero."""
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return marked
    even, odd = data[:SAMPLED_BYTES:2], data[1:SAMPLED_BYTES:2]
    if 2 * max(even.count(0), odd.count(0)) > len(even) > 1:
        return "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    return "utf-8"


def _unfenced(path: PathLike, text: str) -> str:
    """Blank the two lines of a Markdown fence. What stands outside it is still read, as a title or as content."""
    fences = list(_FENCE.finditer(text))
    if len(fences) > 2:
        raise FileError(path, text.count("\n", 0, fences[2].start()) + 1, "a second fenced block; keep only one")
    return _FENCE.sub("", text)


def read_text(path: PathLike) -> str:
    """Return a file's text with plain line ends, spaces, digits and signs.

    Bytes that are not UTF-8 become U+FFFD. In a comment or a title that is harmless, and anywhere else the parser
    stops at it, so no code page is ever guessed.
    """
    data = read_bytes(path)
    if packed := next((kind for magic, kind in _ARCHIVES.items() if data.startswith(magic)), None):
        raise FileError(path, None, f"this is a {packed}; unpack it, or save its content as text")
    text = data.decode(_encoding(data), errors="replace").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise FileError(path, text.count("\n", 0, text.index("\0")) + 1, "a NUL byte; this is not a text file")
    if "#" in text and (cell := _ERROR_CELL.search(text)):  # it would pass for a comment, and its row would be lost
        raise FileError(path, text.count("\n", 0, cell.start()) + 1, f"the spreadsheet's error {cell[1]} is no value")
    if not text.strip():
        raise FileError(path, None, "the file is empty")
    return _unfenced(path, text if text.isascii() else plain_signs(text.translate(_SPACES)))
