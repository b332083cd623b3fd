"""Phrases that many sections need, and the names of laws and our messages in a reader's words."""

import re
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from regenpoint.dsl.diagnostics import RelError
from regenpoint.render.document import Grid, Inline, Paragraph, Words, prose
from regenpoint.render.labels import is_plain, parse_label
from regenpoint.render.names import name_in_words, part_in_words

_SMALL_NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")

_LAW_NAMES = {
    "discrete_weibull": "discrete Weibull",
    "erlang": "Erlang",
    "gompertz": "Gompertz",
    "inverse_gaussian": "inverse Gaussian",
    "lindley": "Lindley",
    "loglogistic": "log-logistic",
    "lomax": "Lomax",
    "normal": "truncated normal",
    "rayleigh": "Rayleigh",
    "weibull": "Weibull",
}
_ARGUMENT_NAMES = {
    "high": "upper end",
    "low": "lower end",
    "mu": "mean of the logarithm",
    "p": "weight",
    "phases": "number of phases",
    "rate1": "first rate",
    "rate2": "second rate",
    "sd": "standard deviation",
    "sigma": "spread",
    "theta": "parameter",
}
_ARGUMENT_NAMES_BY_LAW = {
    ("beta", "a"): "first shape",
    ("beta", "b"): "second shape",
    ("discrete_weibull", "q"): "probability of outlasting the first step",
    ("geometric", "p"): "probability per step",
    ("negative_binomial", "p"): "probability per step",
    ("negative_binomial", "r"): "number of stages",
}
_MOST_NAMES = 3
_MOST_PHRASES = 12


class Wording(NamedTuple):
    """The words that differ between continuous and discrete time."""

    density: str
    kernel: str
    """What q_ij(t) is, with slots for i and j."""
    total: str
    transform: str


IN_CONTINUOUS_TIME = Wording(
    density="density",
    kernel="density of the time from a regeneration in state {} to the next one, in state {}",
    total="integral",
    transform="Laplace transform",
)
IN_STEPS = Wording(
    density="probability mass function",
    kernel="probability that a regeneration in state {} is followed by the next one in state {}, so many steps later",
    total="sum",
    transform="generating function",
)

# The words of the language that messages use, and what a paper would say.
_READERS_WORDS = {
    r"kernels and formulas are not derived for a model with|a report has no formulas for": "the model has",
    r": in \[\S+=.*": "",  # An example that names states by their variables.
    r"\bclock(s?)\b": r"random time\1",
    r"\btag(s?)\b": r"label\1",
    r"`mut`": "the mean up time",
    r"`mdt`": "the mean down time",
    r"`mtsf`": "the MTSF",
    r"`(?:busy|frequency)\((.*?)\)`": r"the measure for “\1”",
    r"`(.*?)`": r"“\1”",
    r"_": " ",
    r"(?<=\w)\[(\d+)\]": r" \1",
    r" -> ": " → ",
}


def joined(parts: Sequence[Inline], separator: str = " ") -> Paragraph:
    """Return some parts one after another. Sentences are joined by the usual space."""
    return prose(separator.join(["{}"] * len(parts)), *parts)


def listed(parts: Sequence[Inline], conjunction: str = "and") -> Paragraph:
    """Return some parts as in "a, b and c"."""
    if len(parts) < 2:
        return joined(parts)
    return prose(", ".join(["{}"] * (len(parts) - 1)) + f" {conjunction} {{}}", *parts)


def capitalised(text: str) -> str:
    """Return a text with a capital first letter, and the others as they are."""
    return text[:1].upper() + text[1:]


def number_word(count: int) -> str:
    """Return a small count as a word, and any other in figures."""
    return _SMALL_NUMBERS[count] if count < len(_SMALL_NUMBERS) else f"{count:,}"


def with_article(phrase: str) -> str:
    """Return a phrase after "a" or "an"."""
    starts_with_vowel = phrase[0].lower() in "aeio"
    return f"an {phrase}" if starts_with_vowel else f"a {phrase}"


def law_in_words(name: str) -> str:
    """Return the name of a law as it is printed."""
    return _LAW_NAMES.get(name, name_in_words(name))


def argument_in_words(name: str, law: str = "") -> str:
    """Return the name of a law's argument as it is printed."""
    return _ARGUMENT_NAMES_BY_LAW.get((law, name)) or _ARGUMENT_NAMES.get(name, name_in_words(name))


def some_names(names: Sequence[str]) -> Paragraph:
    """Return the names of some parts or crews in quotes: all of a few, and else the ends of each run."""
    if len(names) <= _MOST_NAMES:
        return listed([_quoted(name) for name in names])
    phrases = []
    for _, members in groupby(names, lambda name: name.rstrip("[0123456789]")):
        run = list(members)
        if len(run) > 2 and _is_unbroken(run):
            phrases.append(prose("{} to {}", _quoted(run[0]), _quoted(run[-1])))
        else:
            phrases += map(_quoted, run)
    if len(phrases) > _MOST_PHRASES:
        return prose("{} and others, {} in all", joined(phrases[:_MOST_NAMES], ", "), f"{len(names):,}")
    return listed(phrases)


def _is_unbroken(names: Sequence[str]) -> bool:
    """Tell whether some names end in numbers that follow one another."""
    numbers = [int(digits) for name in names for digits in re.findall(r"([0-9]+)\]?$", name)]
    return len(numbers) == len(names) and numbers == list(range(numbers[0], numbers[0] + len(names)))


def _quoted(name: str) -> Paragraph:
    """Return the name of a part or a crew in quotes, which a symbol does not need."""
    words = part_in_words(name)
    return prose("“{}”" if is_plain(parse_label(words)) else "{}", Words(words))


def without_empty_columns(table: Grid) -> Grid:
    """Return a table without the columns that have nothing below their header."""
    kept = [column for column in range(len(table.header)) if any(row[column] != "" for row in table.rows)]
    header = [table.header[column] for column in kept]
    return Grid(header, [[row[column] for column in kept] for row in table.rows])


def in_readers_words(message: str) -> str:
    """Return one of our messages without the words and signs of the language."""
    for pattern, replacement in _READERS_WORDS.items():
        message = re.sub(pattern, replacement, message)
    return message


def left_out(what: str, error: RelError) -> Paragraph:
    """Return the sentence that stands in the place of something that could not be made."""
    return prose(f"{what}, since {{}}.", in_readers_words(error.diagnostics[0].message))


def cautions(warnings: Sequence[str]) -> list[Paragraph]:
    """Return a paragraph for each warning about some numbers. Of those that differ only in figures, one will do."""
    first_of_kind: dict[str, str] = {}
    for warning in warnings:
        first_of_kind.setdefault(re.sub(r"[\d.]+", "", warning), warning)
    return [prose("Note that {}.", in_readers_words(warning)) for warning in first_of_kind.values()]


def in_brackets(symbol: Inline, meaning: str) -> Paragraph:
    """Return a symbol with its meaning after it, if it has one."""
    return prose("{} ({})", symbol, Words(meaning)) if meaning else prose("{}", symbol)
