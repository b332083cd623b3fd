"""Making any text safe to print."""

import sys
import unicodedata

_SPELLINGS = {
    "−": "-",
    "·": "*",
    "→": "->",
    "∞": "inf",
    "∫": "integral",
    "√": "sqrt",
    "±": "+-",
    "\u0305": "bar",
    "≠": "!=",
    "≤": "<=",
    "≥": ">=",
    "©": "(c)",
    "′": "'",
}
_CONTROLS_AND_SURROGATES = ("Cc", "Cs")  # Unicode's names for these categories.
_FORBIDDEN_IN_XML = "\ufffe\uffff"


def printable(text: str) -> str:
    """Blank out control characters, which would otherwise act on a terminal or break a document."""
    return "".join(map(_blanked, text))


def _blanked(character: str) -> str:
    """Return a space for a character that must not be printed, and any other as it is."""
    if unicodedata.category(character) in _CONTROLS_AND_SURROGATES or character in _FORBIDDEN_IN_XML:
        return " "
    return character


def for_console(text: str) -> str:
    """Spell out what the standard output cannot encode, so that printing never fails on an old code page."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if _can_encode(text, encoding):
        return text
    return "".join(_spelt(character, encoding) for character in text)


def _can_encode(text: str, encoding: str) -> bool:
    """Tell whether a text survives an encoding unchanged."""
    return text.encode(encoding, "ignore").decode(encoding) == text


def _spelt(character: str, encoding: str) -> str:
    """Return the most faithful spelling of a character that an encoding has; as a last resort, its escape code."""
    spellings = (
        character,
        _SPELLINGS.get(character, character),
        unicodedata.normalize("NFKC", character),
        _greek_name(character),
    )
    for spelling in spellings:
        if _can_encode(spelling, encoding):
            return spelling
    return character.encode("ascii", "backslashreplace").decode()


def _greek_name(character: str) -> str:
    """Return `lambda` for λ and `Lambda` for Λ, and a character that is not Greek as it is."""
    words = unicodedata.name(character, "").split()
    if not words or words[0] != "GREEK":
        return character
    name = words[-1].replace("LAMDA", "LAMBDA")  # Unicode spells it without the b.
    return name.lower() if character.islower() else name.title()
