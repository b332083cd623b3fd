r"""Labels as mathematics: a user's text such as `N_o, F_{ur}`, parsed into a small tree that every format can set.

| Written | Means |
| --- | --- |
| `N_cs`, `x^2`, `lambda_1`, `10^6` | a script, after a single letter, a Greek name or (only raised) a number |
| `Fr_{1}`, `N_{pm}^{2}`, `λ₁`, `10⁶` | a script in braces or in Unicode's small digits, after any word |
| `\lambda`, `mu1`, or `lambda` with no word beside it | a Greek letter |
| `\bar{A}`, `\overline{AB}`, a letter with a combining bar | an overbar |

Dollar signs directly around one of these are dropped. All else is text, such as `check_valve`, `beta test` and
`\input{x}`. The tree holds no markup, so a writer that escapes each `Text` and `Letter` can be given no command.
"""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

from regenpoint.dsl.console import printable
from regenpoint.dsl.names import GREEK, split_name
from regenpoint.render.escaping import SIGNS, latex_text


@dataclass(frozen=True)
class Text:
    """Words, numbers or signs, which are set upright and as they are."""

    text: str


@dataclass(frozen=True)
class Letter:
    """A Latin or Greek letter that stands for something, and is set as mathematics sets it."""

    text: str


@dataclass(frozen=True)
class Barred:
    """Something with a bar above it."""

    body: "Label"


@dataclass(frozen=True)
class Scripted:
    """Something with a subscript, a superscript or both. The one that it lacks is empty."""

    base: "Label"
    subscript: "Label" = ()
    superscript: "Label" = ()


Piece: TypeAlias = Text | Letter | Barred | Scripted
Label: TypeAlias = tuple[Piece, ...]
"""The pieces of a label, from left to right."""

_GREEK_NAME = "|".join(GREEK)
_LETTER = "[A-Za-zΑ-Ωα-ω]"
_COMBINING_BARS = "\u0304\u0305"
_BRACED = r"\{(?:[^{}]|\{[^{}]*\})+\}"  # Braces may nest once, which also bounds the depth of the tree.
_LOWERED = "[₀-₉]+"
_RAISED = "[⁺⁻]?[⁰¹²³⁴-⁹]+"
_BARE = r"[^\W_₀-₉⁰¹²³⁴-⁹]+"

# Something that may be mathematics: a base and its scripts. Every word matches, so none is entered in its middle.
_CANDIDATE = re.compile(
    rf"""
    (?P<dollar>\$)?
    (?P<base> \\(?:bar|overline){_BRACED} | \\(?:{_GREEK_NAME})(?![A-Za-z]) | {_BARE}[{_COMBINING_BARS}]? )
    (?P<scripts> (?: [_^]{_BRACED} | _\\?{_BARE} | \^[-\\]?{_BARE} | \^\* | {_LOWERED} | {_RAISED} )* )
    (?(dollar)\$)
    """,
    re.VERBOSE,
)
_SCRIPT = re.compile(rf"[_^]{_BRACED}|[_^](?:\*|[-\\]?{_BARE})|{_LOWERED}|{_RAISED}")
_NUMBERED_GREEK = re.compile(rf"(?P<name>{_GREEK_NAME}|[Α-Ωα-ω])(?P<number>[0-9]+)")
_WORD_BEFORE = re.compile(r"[^\W\d][ -]*$")
_WORD_AFTER = re.compile(r"[ -]*[^\W\d]")


def parse_label(text: str) -> Label:
    """Return the pieces of a user's label or description. Any text is a label, so this never fails.

    >>> parse_label("N_cs, check_valve")
    (Scripted(base=(Letter(text='N'),), subscript=(Text(text='cs'),), superscript=()), Text(text=', check_valve'))
    """
    text = printable(text)
    pieces: list[Piece] = []
    done = 0
    for candidate in _CANDIDATE.finditer(text):
        symbol = _symbol(candidate)
        if symbol:
            pieces += [Text(text[done : candidate.start()]), *symbol]
            done = candidate.end()
    pieces.append(Text(text[done:]))
    return joined(pieces)


def joined(pieces: Iterable[Piece]) -> Label:
    """Return the label of these pieces, with neighbouring texts made one and empty ones left out."""
    label: list[Piece] = []
    for piece in pieces:
        if label and isinstance(piece, Text) and isinstance(label[-1], Text):
            label[-1] = Text(label[-1].text + piece.text)
        elif piece != Text(""):
            label.append(piece)
    return tuple(label)


def name_label(name: str) -> Label:
    """Return the pieces of the name of a state, a parameter or a variable, in which `S1` too has a subscript."""
    stem, subscript = split_name(name)
    base = word_label(stem)
    return (Scripted(base, word_label(subscript)),) if subscript else base


def word_label(word: str) -> Label:
    """Return one part of a symbol: a letter or a Greek name as a `Letter`, with its bar if it has one, or else text."""
    if len(word) > 1 and word[-1] in _COMBINING_BARS:
        return (Barred(word_label(word[:-1])),)
    word = GREEK.get(word, word)
    if re.fullmatch(_LETTER, word):
        return (Letter(word),)
    return (Text(word),) if word else ()


def _symbol(candidate: re.Match[str]) -> Label:
    """Return the mathematics that a candidate stands for, or nothing if it is ordinary text."""
    if candidate.string[: candidate.start()].endswith("_") or candidate.string.startswith("_", candidate.end()):
        return ()
    base = _base(candidate["base"])
    scripts = _SCRIPT.findall(candidate["scripts"])
    if not scripts:
        return _unscripted_symbol(candidate, base)

    lowered = [script for script in scripts if re.match(f"_|{_LOWERED}", script)]
    raised = [script for script in scripts if script not in lowered]
    if len(lowered) > 1 or len(raised) > 1 or not _takes_script(base, scripts[0]):
        return ()
    subscript = _script(lowered[0]) if lowered else ()
    superscript = _script(raised[0]) if raised else ()
    return (Scripted(base, subscript, superscript),)


def _base(written: str) -> Label:
    """Return what stands before the scripts."""
    if written.endswith("}"):
        body = written[written.index("{") + 1 : -1]
        return (Barred(word_label(body) if body.isalpha() else parse_label(body)),)
    return word_label(written.removeprefix("\\"))


def _unscripted_symbol(candidate: re.Match[str], base: Label) -> Label:
    """Return the mathematics that a candidate without scripts stands for, or nothing if it is an ordinary word."""
    written = candidate["base"]
    numbered = _NUMBERED_GREEK.fullmatch(written)
    if numbered:
        return (Scripted(word_label(numbered["name"]), (Text(numbered["number"]),)),)

    match base:
        case (Barred(body),):
            # A combining bar at the end of a word is an accent of its language.
            return base if written.startswith("\\") or isinstance(body[0], Letter) else ()
        case (Letter(),) if candidate["dollar"] or written.startswith("\\"):
            return base
        case (Letter(),) if written in GREEK:
            before = candidate.string[: candidate.start()]
            is_in_prose = _WORD_BEFORE.search(before) or _WORD_AFTER.match(candidate.string, candidate.end())
            return () if is_in_prose else base
    return ()


def _takes_script(base: Label, script: str) -> bool:
    """Tell whether this is a script of that base, rather than the rest of a word such as `check_valve`."""
    is_explicit = script.endswith("}") or script[0] not in "_^"
    if is_explicit or not isinstance(base[0], Text):
        return True
    return base[0].text.isdigit() and script.startswith("^")


def _script(written: str) -> Label:
    """Return the pieces of a script, given with the sign before it. Latin letters in a subscript are abbreviations."""
    if written[0] not in "_^":
        return (Text(unicodedata.normalize("NFKC", written)),)
    body = written[2:-1] if written.endswith("}") else written[1:]
    if written.startswith("^"):
        body = body.replace("-", "−")
        if re.fullmatch(_LETTER, body):
            return (Letter(body),)
    return parse_label(body)


def is_plain(label: Label) -> bool:
    """Tell whether a label is all text, with no mathematics in it."""
    return all(isinstance(piece, Text) for piece in label)


def label_text(label: Label) -> str:
    """Return a label for a place that can set no scripts, such as `N_pm` or `λ_1^2`."""
    parts = []
    for piece in label:
        match piece:
            case Text(text) | Letter(text):
                parts.append(text)
            case Barred(body):
                parts += [character + "\u0305" for character in label_text(body)]
            case Scripted(base, subscript, superscript):
                parts.append(label_text(base))
                if subscript:
                    parts.append("_" + label_text(subscript))
                if superscript:
                    parts.append("^" + label_text(superscript))
    return "".join(parts)


def label_length(label: Label) -> int:
    """Return about how many letters wide a label is. Scripts count half, and stand one above the other."""
    letters = 0
    for piece in label:
        match piece:
            case Text(text) | Letter(text):
                letters += len(text)
            case Barred(body):
                letters += label_length(body)
            case Scripted(base, subscript, superscript):
                letters += label_length(base) + (1 + max(label_length(subscript), label_length(superscript))) // 2
    return letters


def label_latex(label: Label) -> str:
    """Return a label as LaTeX for maths mode, where it needs amsmath."""
    return "".join(map(_piece_latex, label))


def label_latex_text(label: Label) -> str:
    """Return a label as LaTeX for running text, in which its words can break across lines."""
    parts = [latex_text(piece.text) if isinstance(piece, Text) else f"${_piece_latex(piece)}$" for piece in label]
    return "".join(parts)


def _piece_latex(piece: Piece) -> str:
    """Return one piece as LaTeX for maths mode."""
    match piece:
        case Letter(letter) if letter in SIGNS:
            return SIGNS[letter] + " "
        case Letter(letter) if letter.isascii():
            return letter
        case Text(text) if text.isascii() and text.isalnum():
            return text if text.isdigit() else rf"\mathrm{{{text}}}"
        case Text(text) | Letter(text):
            return rf"\text{{{latex_text(text)}}}"
        case Barred(body):
            return rf"\overline{{{label_latex(body)}}}"
        case Scripted(base, subscript, superscript):
            latex = f"{{{label_latex(base)}}}"
            if subscript:
                latex += f"_{{{label_latex(subscript)}}}"
            if superscript:
                latex += f"^{{{label_latex(superscript)}}}"
            return latex
