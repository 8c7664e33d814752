"""The one place where a user's file becomes text."""

import codecs
import os
import re
from pathlib import Path

MOST_BYTES = 64 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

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


def read_text(path: PathLike) -> str:
    """Return a file's text with plain line ends and spaces.

    Bytes that are not UTF-8 become U+FFFD. In a comment or a title that is harmless, and anywhere else the parser
    stops at it, so no code page is ever guessed.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"expected a file's path, got {path!r}")
    try:
        with Path(path).open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except FileNotFoundError:
        raise MissingFileError(path, None, "no such file") from None
    except OSError as error:
        raise FileError(path, None, f"cannot be read: {error.strerror}") from None
    if len(data) > MOST_BYTES:
        raise FileError(path, None, f"larger than the limit of {MOST_BYTES // 2**20} MiB")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:200]:  # UTF-16 with no mark: ASCII letters leave every other byte zero
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    text = data.decode(encoding or "utf-8", errors="replace").rstrip("\x1a")
    if "\0" in text:
        raise FileError(path, None, "not a text file")
    if not text.strip():
        raise FileError(path, None, "the file is empty")
    spaces = {0xA0: " ", 0x202F: " ", 0xFEFF: None, 0x200B: None}
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").translate(spaces)


def json_part(text: str) -> str | None:
    """Return the text with its title and comment lines blanked, if what follows them opens as JSON does."""
    text = re.sub(r"^[^\S\n]*(#|//).*", "", text, flags=re.M)
    start = re.search(r'^[^\S\n]*(\{|\[\s*["\[{])', text, re.M)
    head = text[: start.start()] if start else ""
    if start is None or re.search(r"[;\[]|\b[IXYZ]+\d*\b", head):  # a statement or a term is no title
        return None
    return "\n" * head.count("\n") + text[start.start() :]
