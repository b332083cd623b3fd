"""Users' text in LaTeX, so that it stays text and compiles with pdflatex."""

import re
import unicodedata

from regenpoint.dsl.console import printable
from regenpoint.dsl.names import GREEK

# How text mode writes the characters that TeX would take for markup, join with the next one, or not know.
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
"""The command in maths mode for each Greek letter and sign."""

# What the T1 fonts have beyond ASCII: the letters of Latin-1, and these others.
_LATIN = {chr(code) for code in range(0xC0, 0x100)} - {"÷"}
_LATIN |= set("ČčĆćĎďĚěĘęĄąĞğİıŁłŃńŇňŐőŘřŚśŞşŠšŤťŮůŰűŹźŻżŽžŒœ£§")

_SHOWN_BY_CODE = re.compile(r"\{\[\}U\+([0-9A-F]+)\{\]\}")
# The way back, for commands and groups. Plain dashes and quotation marks could have been the user's own.
_ORIGINALS = {latex: char for char, latex in _TEXT.items() if "\\" in latex or "{" in latex}
_ORIGINALS |= {rf"\ensuremath{{{command}}}": char for char, command in SIGNS.items()}
_ESCAPED = re.compile("|".join(map(re.escape, _ORIGINALS)))


def latex_text(text: str) -> str:
    """Return LaTeX that shows a text. A character that pdflatex's standard fonts lack is shown as, say, [U+4E2D]."""
    return "".join(map(_escaped, unicodedata.normalize("NFKC", printable(text))))


def _escaped(char: str) -> str:
    """Return the LaTeX for one character in text mode."""
    if char in SIGNS:
        return rf"\ensuremath{{{SIGNS[char]}}}"
    if char in _TEXT:
        return _TEXT[char]
    if char.isascii() or char in _LATIN:
        return char
    return f"{{[}}U+{ord(char):04X}{{]}}"


def unescaped(latex: str) -> str:
    """Return the text that `latex_text` made this from, for a browser, which can show any character."""
    text = _SHOWN_BY_CODE.sub(lambda code: chr(int(code[1], 16)), latex)
    return _ESCAPED.sub(lambda escaped: _ORIGINALS[escaped[0]], text)
