"""The one place where files are opened, unzipped and decoded, and their faults get a file name."""

import codecs
import contextlib
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, TextIO

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_COMPRESSIONS = {"gzip": b"\x1f\x8b", "bz2": b"BZh[1-9](?:1AY&SY|\x17rE8P)"}
_LFS_POINTER = b"version https://git-lfs"
ZIP_MAGIC = b"PK"
BEST_DEFLATE_RATIO = 1032
PADDING = " \t\r\n\x1a\xa0\u200b\ufeff"
"""What editors and copying leave around a value without showing it."""
SAVED_TERMS = (
    "It holds Pauli terms and not a matrix. To check them, name the matrix first:"
    " jax-sparse-pauli verify FILE TERMS."
)


class BadFileError(ValueError):
    """What is wrong with a file's contents, and what to do about it."""


@contextlib.contextmanager
def reading(path: Path) -> Iterator[BinaryIO]:
    """The seekable, unzipped contents of `path`. A fault becomes a ValueError that names it."""
    compression = None
    try:
        with contextlib.ExitStack() as stack:
            stream: Any = stack.enter_context(open(path, "rb"))
            if not stream.seekable():
                stream = io.BytesIO(stream.read())
            start = first_bytes(stream)
            compression = next(
                (k for k, mark in _COMPRESSIONS.items() if re.match(mark, start)), None
            )
            if compression == "gzip":
                stream = stack.enter_context(gzip.open(stream))
            elif compression == "bz2":
                import bz2  # Python can be built without it, and must still read the other files.

                stream = stack.enter_context(bz2.open(stream))
            if not first_bytes(stream):
                raise BadFileError("The file is empty.")
            if first_bytes(stream).startswith(_LFS_POINTER):
                raise BadFileError("This is only a Git LFS pointer. Run git lfs pull.")
            yield stream
    except BadFileError as error:
        raise ValueError(f"{path}: {error}") from error.__cause__
    except (EOFError, OSError, zlib.error) as error:
        # The decompressors' OSErrors have no number, unlike the system's.
        if compression is None or getattr(error, "errno", None) is not None:
            raise
        raise ValueError(f"{path}: {_damage(compression, error)}") from error


def _damage(kind: str, error: Exception) -> str:
    cause = (str(error) or type(error).__name__).splitlines()[0][:160].rstrip(".")
    return f"The {kind} file is truncated or damaged ({cause}). Copy or save it again."


@contextlib.contextmanager
def parsing(kind: str) -> Iterator[None]:
    """For a call to a library's parser, which may answer damaged input with any exception."""
    try:
        yield
    except (BadFileError, MemoryError):
        raise
    except Exception as error:
        raise BadFileError(_damage(kind, error)) from error


def first_bytes(stream: BinaryIO) -> bytes:
    stream.seek(0)
    start = stream.read(256)
    stream.seek(0)
    return start


def _encoding(start: bytes) -> str | None:
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if start.startswith(marks):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 4 and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    return None if even or odd else "utf-8-sig"


def is_text(stream: BinaryIO) -> bool:
    return _encoding(first_bytes(stream)) is not None


@contextlib.contextmanager
def as_text(stream: BinaryIO) -> Iterator[TextIO]:
    """The stream from its start, with every kind of line end as a newline.

    Numbers and labels are ASCII, so a legacy code page matters only to titles and comments. Its
    bytes become a character that no number holds.
    """
    encoding = _encoding(first_bytes(stream))
    if encoding is None:
        raise BadFileError("This is a binary file of an unknown kind, where text was expected.")
    text = io.TextIOWrapper(stream, encoding, errors="replace")
    try:
        yield text
    finally:
        text.detach()


def first_lines(stream: BinaryIO) -> list[str]:
    """Enough of a text to tell its kind, and nothing of a binary file."""
    if not is_text(stream):
        return []
    with as_text(stream) as text:
        return [line.strip(PADDING) for line in text.read(4096).splitlines()]


def listing(names: list[str]) -> str:
    """Names, few enough for a message."""
    return ", ".join(names[:20]) + ", ..." * (len(names) > 20) or "nothing"


def quoted(value: object) -> str:
    """A value from a file, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 48 else f"{text[:44]}...{text[-1]}"
