"""Writing results to files: whole or not at all."""

import csv
import io
import math
import os
import secrets
from collections.abc import Iterable, Sequence
from pathlib import Path

from regenpoint.dsl.diagnostics import fault, wrong_call


def format_of(path: Path, formats: Sequence[str]) -> str:
    if (suffix := path.suffix.lower().lstrip(".")) not in formats:
        raise wrong_call(f"cannot tell the format of {path}", f"end the name with .{', .'.join(formats)}")
    return suffix


def write_file(path: Path, content: str | bytes) -> None:
    data = content.encode("utf-8", "replace") if isinstance(content, str) else content
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)
            return
        target = path.resolve()
        draft = target.with_name(f".rel-{secrets.token_hex(4)}.tmp")
        try:
            draft.write_bytes(data)
            if target.exists():
                draft.chmod(target.stat().st_mode)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        hint = "check that the folder exists, and that no other program has the file open"
        raise fault(f"cannot write {path}: {error.strerror}", None, hint) from None


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Numbers at full precision, an undefined one as an empty cell, and no text that passes for a formula."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return "" if math.isnan(value) else repr(value)
        return "'" * str(value).lstrip().startswith(("=", "+", "-", "@")) + str(value)

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(cell, row) for row in [header, *rows])
    return out.getvalue()
