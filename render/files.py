"""Writing results to files: whole or not at all."""

import csv
import io
import math
import os
import secrets
import stat
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from regenpoint.dsl.console import printable
from regenpoint.dsl.diagnostics import fault, wrong_call

IMAGE_FORMATS = ("svg", "png", "pdf")
REPORT_FORMATS = ("docx", "html", "htm", "tex")
# The most rows that an Excel sheet holds, its heading included.
_SHEET_ROWS = 2**20
# A spreadsheet reads a CSV cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")
# The seconds between attempts to replace a file that is held open. They are a rough choice: long enough for a virus
# scanner to let go, and short enough that the user soon hears of a document that is still open in Word.
_RETRY_PAUSES = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8)


def format_of(path: Path, formats: Sequence[str]) -> str:
    """Return the ending of a file's name, in lower case and without its dot. It must be one of `formats`."""
    suffix = path.suffix.lower().lstrip(".")
    if suffix not in formats:
        raise wrong_call(f"cannot tell the format of {path}", f"end the name with .{', .'.join(formats)}")
    return suffix


def write_file(path: Path, content: str | bytes, *, durable: bool = False) -> None:
    """Write a file so that it is either whole or as it was before. Text is written as UTF-8.

    With `durable`, wait until the content is on the disk, so that it outlives a power cut. That is for what a user has
    typed, which cannot be computed again.
    """
    data = content.encode("utf-8", "replace") if isinstance(content, str) else content
    try:
        if path.exists() and not path.is_file():
            # A device or a pipe, such as /dev/stdout, must be written to and not replaced.
            path.write_bytes(data)
        else:
            _write_beside_and_replace(path, data, durable=durable)
    except OSError as error:
        hint = "check that the folder exists, and that no other program has the file open"
        raise fault(f"cannot write {path}: {error.strerror}", None, hint) from None


def _write_beside_and_replace(path: Path, data: bytes, *, durable: bool) -> None:
    """Write a temporary file and move it into place. A link is followed, and the permissions stay as they were."""
    target = path.resolve()
    temporary = target.with_name(f".rel-{secrets.token_hex(4)}.tmp")
    try:
        with temporary.open("wb") as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        _replace_patiently(temporary, target, shown=path)
    except BaseException:
        with suppress(OSError):
            # Windows does not delete a file that is marked as read-only.
            temporary.chmod(stat.S_IREAD | stat.S_IWRITE)
        with suppress(OSError):
            temporary.unlink()
        raise


def _replace_patiently(temporary: Path, target: Path, shown: Path) -> None:
    """Move a file into place, and try again for a moment if that is refused. Messages call the file `shown`.

    Windows refuses while any program has either file open. A virus scanner does so briefly after each write, and Word
    for as long as it shows the document.
    """
    for pause in _RETRY_PAUSES:
        with suppress(PermissionError):
            os.replace(temporary, target)
            return
        time.sleep(pause)

    try:
        os.replace(temporary, target)
    except PermissionError:
        if target.exists() and not os.access(target, os.W_OK):
            cause = "it is read-only"
            hint = "allow writing to it, or choose another name"
        else:
            cause = "another program has it open"
            hint = "close it in Word or whatever shows it, or wait for the virus scanner, and try again"
        raise fault(f"cannot write {shown}: {cause}", None, hint) from None


def csv_text(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Return a table as CSV, with its numbers at full precision and an undefined one as an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in [header, *rows]:
        writer.writerow(map(_csv_cell, row))
    return text.getvalue()


def _csv_cell(value: object) -> str:
    """Return the text of a cell. Text that would pass for a formula gets an apostrophe in front."""
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(value)
    text = str(value)
    if text.lstrip().startswith(_FORMULA_STARTS):
        return f"'{text}"
    return text


def xlsx_bytes(header: Sequence[object], rows: Sequence[Sequence[object]]) -> bytes:
    """Return a table as an Excel workbook of one sheet, in which text stays text whatever it starts with."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(rows) >= _SHEET_ROWS:
        raise wrong_call(f"{len(rows):,} rows are more than an Excel sheet holds", "write a .csv file")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("results")

    def cell(value: object) -> object:
        """Return what the sheet holds for a value. Excel has no infinite number, so that becomes text."""
        if isinstance(value, float) and not math.isinf(value):
            return None if math.isnan(value) else value
        text = WriteOnlyCell(sheet, printable(str(value)))
        text.data_type = "s"
        return text

    for row in [header, *rows]:
        sheet.append([cell(value) for value in row])
    workbook = io.BytesIO()
    book.save(workbook)
    return workbook.getvalue()
