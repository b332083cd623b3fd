"""Reading text files however they were saved."""

import codecs
import re
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path

from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Source, Span, fault, suggestion

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# The first bytes of a zip archive such as .docx, of PDF, of RTF, and of Word's older .doc.
_DOCUMENT_SIGNATURES = (b"PK\x03\x04", b"%PDF", b"{\\rtf", b"\xd0\xcf\x11\xe0")
# In UTF-16, half the bytes of Latin text are zero; in the other encodings, none.
_LEAST_ZEROS_IN_UTF16 = 0.25
_END_OF_FILE_PADDING = "\x1a\x00"  # Old Windows programs end a file with Ctrl-Z.

LINE_END = re.compile("\r\n?|[\n\x0b\x0c\x85\u2028\u2029]")

files_read: ContextVar[Callable[[Path], object]] = ContextVar("files_read", default=lambda path: None)
"""Told of each file just before it is read, so that `--watch` knows what to watch and the workbench can refuse it."""


def read_source(path: Path, wanted_at: Span | None = None) -> Source:
    """Read a model file. `wanted_at` is the statement that names it, if any."""
    data = read_bytes(path, limits.FILE_BYTES, wanted_at)
    return text_source(decode(data, str(path)), str(path))


def text_source(text: str, name: str) -> Source:
    """Make a source of a model's text, with every line ending in a plain newline."""
    if len(text) > limits.FILE_BYTES:
        raise fault(f"the model is larger than the limit of {limits.FILE_BYTES:,} characters", file_start(name))
    return Source(name, LINE_END.sub("\n", text).rstrip(_END_OF_FILE_PADDING))


def read_bytes(path: Path, most: int, wanted_at: Span | None = None) -> bytes:
    """Read a file of at most `most` bytes. `wanted_at` is the statement that names it, if any."""
    tell_listener = files_read.get()
    tell_listener(path)
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
    except FileNotFoundError:
        neighbours = [neighbour.name for neighbour in path.parent.glob("*")]
        hint = suggestion(path.name, neighbours, "check the name and the folder")
        raise fault(f"there is no file {path}", wanted_at, hint) from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise fault(f"cannot read {path}: {cause}", wanted_at) from None
    if len(data) > most:
        raise fault(f"the file is larger than the limit of {most:,} bytes", wanted_at or file_start(str(path)))
    return data


def decode(data: bytes, name: str) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and drop a byte order mark."""
    return data.decode(encoding_of(data, name)).removeprefix("\ufeff")


def encoding_of(data: bytes, name: str) -> str:
    """Return the encoding of a file's contents.

    It is one that keeps a byte order mark as the first character, so that the text encodes to the same bytes again.
    """
    if data.startswith(_DOCUMENT_SIGNATURES):
        raise fault("this is a formatted document, not plain text", file_start(name), "save it as plain text (UTF-8)")
    for encoding in _likely_encodings(data):
        try:
            data.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    raise fault("the file is not text in UTF-8, UTF-16 or Windows-1252", file_start(name), "save it as UTF-8")


def _likely_encodings(data: bytes) -> list[str]:
    """Return the encodings that are worth trying, the likeliest first."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return [encoding]
    if data.count(0) <= _LEAST_ZEROS_IN_UTF16 * len(data):
        return ["utf-8", "cp1252"]
    zeros_come_second = data[1::2].count(0) > data[::2].count(0)
    return ["utf-16-le"] if zeros_come_second else ["utf-16-be"]


def file_start(name: str) -> Span:
    """Return the place for a message about a whole file."""
    return Span(Source(name, ""), 0, 0)
