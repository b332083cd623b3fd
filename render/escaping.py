"""Users' text in LaTeX, so that it stays text and compiles with pdflatex."""

import re
import unicodedata

from regenpoint.dsl.diagnostics import printable
from regenpoint.dsl.names import GREEK

_TEXT = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "-": "-{}",
    "–": "--",
    "—": "---",
    "…": r"\dots{}",
    "“": "``",
    "”": "''",
    "‘": "`",
    "’": "'",
}
SIGNS = {letter: "\\" + name for name, letter in GREEK.items()} | {
    "→": r"\to",
    "−": "-",
    "×": r"\times",
    "·": r"\cdot",
    "±": r"\pm",
    "≤": r"\le",
    "≥": r"\ge",
    "≠": r"\ne",
    "∞": r"\infty",
    "′": "'",
    "°": r"\circ",
    "©": r"\copyright",
    "ς": r"\varsigma",
}
_LATIN = set(map(chr, range(0xC0, 0x100))) | set("ČčĆćĎďĚěĘęĄąĞğİıŁłŃńŇňŐőŘřŚśŞşŠšŤťŮůŰűŹźŻżŽžŒœ£§")


def latex_text(text: str) -> str:
    """A character that pdflatex's standard fonts lack is shown by its code, such as [U+4E2D]."""

    def escaped(char: str) -> str:
        if char in SIGNS:
            return rf"\ensuremath{{{SIGNS[char]}}}"
        if char.isascii() or char in _TEXT or (char in _LATIN and char != "÷"):
            return _TEXT.get(char, char)
        return f"{{[}}U+{ord(char):04X}{{]}}"

    return "".join(map(escaped, unicodedata.normalize("NFKC", printable(text))))


def unescaped(text: str) -> str:
    """The text that `latex_text` made this from, for a browser, which can show any character."""
    text = re.sub(r"\{\[\}U\+([0-9A-F]+)\{\]\}", lambda found: chr(int(found[1], 16)), text)
    back = {escaped: char for char, escaped in _TEXT.items() if "\\" in escaped or "{" in escaped}
    back |= {rf"\ensuremath{{{command}}}": char for char, command in SIGNS.items()}
    return re.sub("|".join(map(re.escape, back)), lambda found: back[found[0]], text)
