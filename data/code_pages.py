"""The text of a data file that is not in Unicode.

Digits and separators are the same in every code page, so a wrong one can spoil only headings, status words and notes.
A detector ranks the code pages. It has little to go on in a table of numbers, so one under which more cells have a
meaning wins over its choice.
"""

import codecs
import re
from collections.abc import Callable

from regenpoint.dsl.source import decode

_WESTERN = "cp1252"
# Those of Windows, in which Excel saves CSV; then those of DOS, of the old Macintosh, and of Russian Unix.
_CODE_PAGES = (
    *(_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874"),
    *("cp932", "gbk", "cp949", "cp950"),
    *("cp850", "cp852", "cp866", "mac_roman", "koi8_r"),
)
_SAMPLED_LINES = 200  # Of those that are not ASCII. This is a rough limit on the work.
_PADDING = b"\x1a\x00"
_BETWEEN_CELLS = re.compile('[;,\t|\r\n"]')


def decoded(data: bytes, name: str, has_meaning: Callable[[str], bool]) -> str:
    """Return the text of the file called `name`. `has_meaning` tells whether the reader would understand a cell."""
    is_wide = b"\0" in data.rstrip(_PADDING)
    if is_wide or _decodes(data, "utf-8"):
        return decode(data, name)
    data = data.removeprefix(codecs.BOM_UTF8)

    lines = [line for line in data.splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:_SAMPLED_LINES])

    def cells_understood(encoding: str) -> int:
        """Count the different cells with letters outside ASCII that have a meaning."""
        cells = set(_BETWEEN_CELLS.split(sample.decode(encoding, errors="replace")))
        return sum(has_meaning(cell.strip()) for cell in cells if not cell.strip().isascii())

    # The last is for a file in UTF-8 into which a note was pasted from elsewhere.
    encodings = [*(page for page in _ranked_code_pages(sample) if _decodes(data, page)), "utf-8"]
    return data.decode(max(encodings, key=cells_understood), errors="replace")


def _ranked_code_pages(sample: bytes) -> list[str]:
    """Return every code page, the likeliest for this text first. Windows-1252 leads wherever it is plausible."""
    from charset_normalizer import from_bytes

    plausible: list[str] = []
    for match in from_bytes(sample, cp_isolation=list(_CODE_PAGES)):
        plausible += match.could_be_from_charset
    if _WESTERN in plausible:
        plausible.insert(0, _WESTERN)
    return list(dict.fromkeys([*plausible, *_CODE_PAGES]))


def _decodes(data: bytes, encoding: str) -> bool:
    """Tell whether some bytes are text in an encoding."""
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
