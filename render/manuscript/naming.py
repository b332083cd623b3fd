"""What a report calls each measure, in words and in symbols."""

from typing import NamedTuple

import sympy

from regenpoint.algebra.paper.own_measures import Mention, OwnMeasure
from regenpoint.algebra.paper.symbols import Measure, MeasureKind
from regenpoint.dsl.diagnostics import RelError
from regenpoint.render.document import Inline, Paragraph, Words, prose
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.words import capitalised, in_readers_words, listed
from regenpoint.render.names import name_in_words
from regenpoint.render.text import cell_text

_BUILT_IN = {
    "unavailability": "unavailability",
    "failure_frequency": "failure frequency",
    "mut": "mean up time",
    "mdt": "mean down time",
    "reliability(t)": "reliability",
    "unreliability(t)": "unreliability",
    "availability(t)": "point availability",
    "unavailability(t)": "point unavailability",
    "uptime(t)": "expected up time",
    "downtime(t)": "expected down time",
}
_WITHOUT_SYMBOL = ("failure_frequency", "mut", "mdt")

_MENTIONS = {
    ("failure_frequency", 0): "the expected number of system failures per unit time",
    ("mut", 0): "the mean up time between two failures",
    ("mdt", 0): "the mean down time after a failure",
    ("availability", 1): "the probability that the system is operative at {}",
    ("unavailability", 1): "the probability that the system is not operative at {}",
    ("reliability", 2): "the probability that the system is operative at {} and does not fail within a further {}",
    ("unreliability", 2): "the probability that the system is not operative at {} or fails within a further {}",
    ("uptime", 1): "the expected up time until {}",
    ("downtime", 1): "the expected down time until {}",
    ("busy", 1): "the long-run fraction of time with {}",
    ("busy", 2): "the probability of {} at {}",
    ("busy_time", 2): "the expected time with {} until {}",
    ("frequency", 1): "the expected number of {} per unit time",
    ("events", 2): "the expected number of {} until {}",
    ("average", 1): "the long-run mean of {}",
    ("average", 2): "the mean of {} at {}",
    ("accumulated", 2): "the expected integral of {} over the time until {}",
    ("variance", 1): "the variance of the time to {}",
    ("quantile", 2): "the time by which {} has occurred with probability {}",
    ("discounted", 2): "the total {} over all time, discounted at the rate {}",
    ("discounted", 3): "the present value of {}, as it accrues and is discounted at the rate {}, until {}",
    ("sound", 1): "the number of sound units of {}",
    ("available", 1): "1 while {} is available, and 0 otherwise",
    ("derivative", 2): "the derivative of {} with respect to {}",
    ("p_next", 2): "the probability that a regeneration in {} is followed by one in {}",
    ("sojourn", 1): "the mean sojourn time in {}",
    ("period", 1): "the mean time from {} to the next regeneration",
}
"""The meaning of each built-in measure, by its name and its number of arguments."""


class Naming(NamedTuple):
    """How one measure is spoken of."""

    words: str
    """A noun phrase without its article, which is empty if the symbol is all that there is."""
    symbol: sympy.Basic | None = None
    more_is_better: bool = False

    @property
    def noun(self) -> Inline:
        """The measure as it stands after "the"."""
        if self.words or self.symbol is None:
            return Words(self.words)
        return prose("measure {}", self.symbol)

    @property
    def title(self) -> str:
        """The measure as plain text, for an axis or a row of a table."""
        if self.words or self.symbol is None:
            return capitalised(self.words)
        return cell_text(self.symbol).replace("_", "")


def naming(paper: Paper, key: str) -> Naming:
    """Return the naming of the measure that a solution or a table has under this key."""
    key = key.strip()
    for own in paper.own_measures:
        if own.key == key:
            return _of_own(own)
    for measure in paper.measures:
        if measure.key == key.replace(" ", ""):
            return of_usual(paper, measure)
    if key in _WITHOUT_SYMBOL:
        return Naming(_BUILT_IN[key])
    try:
        symbol = paper.writer.value(paper.compiled.measure(key))
    except RelError:  # It is of another model's table.
        return Naming(in_readers_words(key))
    return Naming(_BUILT_IN.get(key, ""), symbol)


def of_usual(paper: Paper, measure: Measure) -> Naming:
    """Return the naming of a measure that has a system of its own."""
    subject = name_in_words(measure.subject)
    match measure.kind:
        case MeasureKind.MTSF:
            return Naming("MTSF", more_is_better=True)
        case MeasureKind.AVAILABILITY:
            return Naming("availability", measure.symbol, more_is_better=True)
        case MeasureKind.BUSY:
            return Naming(f"busy fraction for “{subject}”", measure.symbol)
        case MeasureKind.COUNT if paper.is_crew(measure.subject):
            return Naming(f"frequency of visits of “{subject}”", measure.symbol)
        case MeasureKind.COUNT:
            return Naming(f"frequency of “{subject}”", measure.symbol)


def _of_own(measure: OwnMeasure) -> Naming:
    """Return the naming of one of the model's own measures."""
    if measure.is_profit:
        return Naming("profit", measure.symbol, more_is_better=True)
    is_a_word = len(measure.key) > 2
    words = measure.description or (f"measure “{name_in_words(measure.key)}”" if is_a_word else "")
    return Naming(words, measure.symbol)


def glosses(paper: Paper, expressions: list[sympy.Basic]) -> list[Paragraph]:
    """Return a phrase for each symbol in some expressions that was made up for a measure, as "L_1 is the …"."""
    phrases = []
    used = set(sympy.Tuple(*expressions).free_symbols)
    for symbol, mention in reversed(paper.writer.mentions.items()):
        if symbol in used:
            phrases.append(prose("{} is {}", symbol, _meaning(paper, mention)))
            used.update(sympy.Tuple(*(part for part in mention.arguments if not isinstance(part, str))).free_symbols)
    return phrases[::-1]


def _meaning(paper: Paper, mention: Mention) -> Paragraph:
    """Return what a built-in measure is, in words."""
    arguments: list[Inline] = []
    for argument in mention.arguments:
        if isinstance(argument, str):
            arguments.append(f"“{name_in_words(argument)}”" if argument else "the first failure")
        else:
            arguments.append(argument)
    subject = mention.arguments[0] if mention.arguments else None
    if mention.name in ("frequency", "events") and isinstance(subject, str):
        arguments[0] = paper.events(subject)
    template = _MENTIONS.get((mention.name, len(arguments)))
    if template:
        return prose(template, *arguments)
    if mention.name == "p":
        return prose("the probability of passing through {} in turn", listed(arguments))
    return prose("the {} of {}", name_in_words(mention.name), listed(arguments))
