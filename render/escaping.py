"""Users' text in LaTeX, so that it stays text and compiles with pdflatex.

pylatexenc knows the commands for accents, signs and raised digits. No character is replaced by one of another meaning:
what pdflatex cannot set is shown by its code.
"""

import re
import unicodedata
from functools import cache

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
    "\u00a0": "~",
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
    "©": r"\copyright",
    "⊛": r"\circledast",
    "∗": r"\ast",
    "ς": r"\varsigma",
}
"""The command in maths mode for each Greek letter and sign."""

# pylatexenc has commands for these, but not ones that LaTeX, amsmath or amssymb have. A test compiles the rest.
_BEYOND_STANDARD_LATEX = set("ŉƕƞəɛɸʔʞΐϒ⁄ℋℐℒℛℬℰℱℳ↜↝⇅⇵∟∯∰∱∻∾≆≋≌≙≛≸≹⊧⊨⊫⊶⊷⊹⊾⋘⋙⋨⋰⌆⌕♩♭♮♯⨏⨖")
_CYRILLIC = range(0x400, 0x530)
_BASIC_PLANE = range(0x10000)  # Beyond it lie the mathematical alphabets, several of which need further packages.

_LONE_HYPHEN = re.compile(r"-\{\}(?=[^-])")
_SHOWN_BY_CODE = re.compile(r"\{\[\}U\+([0-9A-F]+)\{\]\}")


def latex_text(text: str) -> str:
    """Return LaTeX that shows a text. A character that pdflatex's standard fonts lack is shown as, say, [U+4E2D]."""
    escaped = "".join(map(_escaped, unicodedata.normalize("NFC", printable(text))))
    return _LONE_HYPHEN.sub("-", escaped)


def _escaped(char: str) -> str:
    """Return the LaTeX for one character in text mode."""
    if char in SIGNS:
        return rf"\ensuremath{{{SIGNS[char]}}}"
    if char in _TEXT:
        return _TEXT[char]
    if char.isascii():
        return char
    return _encodings().get(char) or f"{{[}}U+{ord(char):04X}{{]}}"


def command_for(char: str) -> str:
    """Return pylatexenc's command for a character, whatever package that needs, or nothing."""
    from pylatexenc.latexencode import get_builtin_uni2latex_dict

    return str(get_builtin_uni2latex_dict().get(ord(char), ""))


@cache
def _encodings() -> dict[str, str]:
    """Return the LaTeX for each character beyond ASCII that standard packages can set."""
    from pylatexenc.latexencode import get_builtin_uni2latex_dict

    encodings = {}
    for code, command in get_builtin_uni2latex_dict().items():
        char = chr(code)
        is_standard = code in _BASIC_PLANE and code not in _CYRILLIC and char not in _BEYOND_STANDARD_LATEX
        if command.startswith(r"\textfrac"):  # Nor is this one standard, but a plain fraction will do.
            command = r"\ensuremath{" + command.replace(r"\textfrac", r"\frac") + "}"
        if is_standard and not char.isascii():
            encodings[char] = f"{{{command}}}"
    return encodings


def coded_characters(latex: str) -> list[str]:
    """Return the characters that some LaTeX shows by their codes, each once."""
    return sorted({chr(int(code, 16)) for code in _SHOWN_BY_CODE.findall(latex)})


def without_codes(latex: str) -> str:
    """Return LaTeX with the characters themselves in place of their codes."""
    return _SHOWN_BY_CODE.sub(lambda code: chr(int(code[1], 16)), latex)


def unescaped(latex: str) -> str:
    """Return the text that `latex_text` made this from, for a browser, which can show any character."""
    if "\\" not in latex and "{" not in latex:
        return latex
    pattern, originals = _way_back()
    return pattern.sub(lambda escaped: originals[escaped[0]], without_codes(latex))


@cache
def _way_back() -> tuple[re.Pattern[str], dict[str, str]]:
    """Return the pattern of the commands and groups that `latex_text` writes, and the character for each.

    Plain dashes and quotation marks could have been the user's own, and are left as they are.
    """
    originals = {latex: char for char, latex in reversed(_encodings().items())}
    originals |= {latex: char for char, latex in _TEXT.items() if "\\" in latex or "{" in latex}
    originals |= {rf"\ensuremath{{{command}}}": char for char, command in SIGNS.items()}
    longest_first = sorted(originals, key=len, reverse=True)
    return re.compile("|".join(map(re.escape, longest_first))), originals
