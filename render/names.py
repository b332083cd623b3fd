"""A model's own names and numbers as print has them, which a report and its diagram share."""

import re

from regenpoint.dsl.names import GREEK, split_name

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SIGNS = {">=": "≥", "<=": "≤", "==": "=", "!=": "≠", "*": "×", "-": "−"}


def name_in_words(name: str) -> str:
    """Return one of the model's names as words.

    >>> name_in_words("minor_repair"), name_in_words("phase1"), name_in_words("crew[2]")
    ('minor repair', 'phase 1', 'crew 2')
    """
    spaced = re.sub(r"[_.\[\]]|(?<=[a-z]{2})(?=[0-9])", " ", name)
    return " ".join(spaced.split()) or name


def part_in_words(name: str) -> str:
    """Return the name of a part or a block for `labels.py`, which sets a single letter as mathematics.

    >>> part_in_words("feed_pump[2]"), part_in_words("p[3]"), part_in_words("a")
    ('feed pump 2', 'p_{3}', '$a$')
    """
    stem, subscript = split_name(name)
    if len(stem) > 1 or not (stem.isascii() or stem in GREEK.values()) or not stem.isalpha():
        return name_in_words(name)
    return f"{stem}_{{{name_in_words(subscript)}}}" if subscript else f"${stem}$"


def formula_in_words(text: str) -> str:
    """Return a short expression as the author wrote it, with the names and the signs that print has.

    >>> formula_in_words("2 * sound(feed_pump[1]) >= load")
    '2 × sound feed pump 1 ≥ load'
    """
    text = re.sub(r"\bsound\((\w+(?:\[\w+\])?)\)", r"sound \1", text)
    text = re.sub(r"[^\W\d]\w*(?:\[\w+\])?", lambda name: name_in_words(name[0]), text)
    return re.sub(r"[<>=!]=|[*-]", lambda sign: _SIGNS[sign[0]], text)


def power_of_ten(factor: str, exponent: int) -> str:
    """Return a number as print has it, without a factor of 1.

    >>> power_of_ten("1", 30), power_of_ten("2.5", -7)
    ('10³⁰', '2.5 × 10⁻⁷')
    """
    power = "10" + str(exponent).translate(_RAISED)
    return power if factor == "1" else f"{factor} × {power}"


def clock_in_words(clock_name: str) -> str:
    """Return the short name that a diagram has for a clock.

    >>> clock_in_words("minor_repair"), clock_in_words("repair_a"), clock_in_words("life[2]")
    ('minor repair', 'repair (a)', 'life (2)')
    """
    phrase, marks = _phrase_and_marks(clock_name)
    return phrase + marks


def time_in_words(clock_name: str) -> str:
    """Return what a paper calls the duration that a clock measures.

    >>> time_in_words("repair"), time_in_words("life_a"), time_in_words("lead_time[2]")
    ('repair time', 'lifetime (a)', 'lead time (2)')
    """
    phrase, marks = _phrase_and_marks(clock_name)
    if phrase.endswith(" standby"):
        return phrase + " lifetime" + marks
    if not phrase.endswith("time"):
        phrase += "time" if phrase.endswith("life") else " time"
    return phrase + marks


def _phrase_and_marks(clock_name: str) -> tuple[str, str]:
    """Return the words of a clock's name, and any single letters and numbers at its end, as in " (a, 2)"."""
    words = name_in_words(clock_name).split()
    marks: list[str] = []
    while len(words) > 1 and (len(words[-1]) == 1 or words[-1].isdigit()):
        marks.insert(0, words.pop())
    bracketed = f" ({', '.join(marks)})" if marks else ""
    return " ".join(words), bracketed
