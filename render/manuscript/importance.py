"""The sections on what to improve first in a model of parts: the importance of each part, and the minimal cut sets."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sympy

from regenpoint.algebra.kernels.notation import t
from regenpoint.render.document import (
    Block,
    Caption,
    Cell,
    Grid,
    Paragraph,
    Reference,
    Setting,
    Words,
    prose,
    rounded,
    supported,
)
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.words import cautions, joined, listed, number_word, some_names, without_empty_columns
from regenpoint.render.names import part_in_words

MOST_ROWS = 20
"""Of either table."""

_DIGITS = 4  # Five columns of more would not fit a page. An author who asks for more than the usual six gets them.
_USUAL_DIGITS = 6
_EQUAL = 1e-9  # Relative. Parts whose measures differ by less, or by less than their errors, rank alike.


class PartImportance(NamedTuple):
    """The chance that a part is out, and its importance measures."""

    unavailability: float
    birnbaum: float
    criticality: float
    fussell_vesely: float
    achievement_worth: float
    reduction_worth: float


class Ranking(NamedTuple):
    """The parts, the most critical first."""

    parts: Mapping[str, PartImportance]
    relative_error: float
    warnings: Sequence[str]


class MinimalCuts(NamedTuple):
    """The likeliest minimal cut sets with their chances, and how many there are of each size."""

    likeliest: Sequence[tuple[Sequence[str], float]]
    orders: Mapping[int, int]
    relative_error: float
    warnings: Sequence[str]


def importance_blocks(paper: Paper, ranking: Ranking, time: float | None) -> list[Block]:
    """Return the section with the importance measures, in the long run or at a time."""
    whole, if_out, if_available = (sympy.Symbol(paper.notation.free_name(name)) for name in ("Q", "Q_F", "Q_A"))
    definitions = prose(
        "Let {} be the unavailability of the system {}. Let {} be its value if a given part counts as failed, and {} "
        "if that part counts as available. The Birnbaum importance of the part is {} − {}, and its criticality is "
        "1 − {}/{}, the share of the unavailability that a perfect part would remove. The risk achievement worth (RAW) "
        "is {}/{}, and the risk reduction worth (RRW) is {}/{}.",
        *(whole, _when(time), if_out, if_available, if_out, if_available, if_available, whole),
        *(if_out, whole, whole, if_available),
    )
    sentences = [definitions]
    if not all(math.isnan(part.fussell_vesely) for part in ranking.parts.values()):
        template = (
            "The Fussell–Vesely importance (FV) is the probability that some minimal cut set with the part is out, "
            "divided by {}."
        )
        sentences.append(prose(template, whole))
    shown = "the parts" if len(ranking.parts) <= MOST_ROWS else f"the {MOST_ROWS} most critical parts"
    sentences.append(prose("{} ranks {}.", Reference("importance"), shown))

    rows: list[list[Cell]] = []
    for name, measures in list(ranking.parts.items())[:MOST_ROWS]:
        rows.append([Words(part_in_words(name)), *(_cell(paper, value, ranking.relative_error) for value in measures)])
    table = Grid(["Part", "Unavailability", "Birnbaum", "Criticality", "FV", "RAW", "RRW"], rows)
    caption = Caption("Importance of the parts.", "importance")
    findings = most_critical(paper, ranking)
    return [joined(sentences), caption, without_empty_columns(table), *findings, *cautions(ranking.warnings)]


def most_critical(paper: Paper, ranking: Ranking) -> list[Paragraph]:
    """Return the sentence on which parts are the most critical, if the numbers tell."""
    highest = next(iter(ranking.parts.values())).criticality
    if not highest > 0:
        return []
    lowest_alike = highest * (1 - max(_EQUAL, 2 * ranking.relative_error))
    leaders = [name for name, part in ranking.parts.items() if part.criticality >= lowest_alike]
    criticality = _cell(paper, highest, ranking.relative_error)
    if len(leaders) == len(ranking.parts):
        return [prose("All parts have the same criticality, {}.", criticality)]
    if len(leaders) > 1:
        return [
            prose("The most critical parts are {}, each with the criticality {}.", some_names(leaders), criticality)
        ]
    return [prose("The most critical part is {}, with the criticality {}.", some_names(leaders), criticality)]


def cut_blocks(paper: Paper, cuts: MinimalCuts, time: float | None) -> list[Block]:
    """Return the section with the minimal cut sets."""
    total = sum(cuts.orders.values())
    sizes = [f"{number_word(count)} of order {order}" for order, count in cuts.orders.items()]
    if len(sizes) == 1:
        counted = prose("The system has {}.", sizes[0])
    else:
        counted = prose("The system has {} of them: {}.", number_word(total), listed(sizes))
    definition = Paragraph(
        "A minimal cut set is a set of parts whose failure makes the system fail, and from which none can be left out. "
        "Its order is the number of its parts."
    )

    has_chances = not any(math.isnan(chance) for _, chance in cuts.likeliest)
    first = f"the {len(cuts.likeliest)} {'likeliest' if has_chances else 'smallest'}"
    all_of_them = "them" if total > 1 else "it"
    shown = first if len(cuts.likeliest) < total else all_of_them
    chance = prose(", with the probability that all parts of a set are out {}", _when(time))
    lead = prose("{} lists {}{}.", Reference("cuts"), shown, chance if has_chances else "")
    rows: list[list[Cell]] = []
    for parts, probability in cuts.likeliest:
        names = joined([Words(part_in_words(name)) for name in parts], ", ")
        rows.append([names, str(len(parts)), _cell(paper, probability, cuts.relative_error)])
    table = without_empty_columns(Grid(["Cut set", "Order", "Probability"], rows))
    return [joined([definition, counted, lead]), Caption("Minimal cut sets.", "cuts"), table, *cautions(cuts.warnings)]


def _when(time: float | None) -> Paragraph:
    """Return the time that the numbers are for."""
    return Paragraph("in the long run") if time is None else prose("at {}", Setting(t, time))


def _cell(paper: Paper, value: float, relative_error: float) -> Cell:
    """Return a number with the digits that its error supports, or nothing if it has no value."""
    if math.isnan(value):
        return ""
    digits = paper.digits if paper.digits > _USUAL_DIGITS else min(paper.digits, _DIGITS)
    shown = supported(value, abs(value) * relative_error, digits)
    is_a_ratio = isinstance(shown, float) and shown > 1  # Unlike a chance, it may be rounded to 1.
    return rounded(float(shown), digits) if is_a_ratio else shown
