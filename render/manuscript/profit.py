"""The section on the profit, and on the model's other measures of its own."""

import sympy

from regenpoint.algebra.paper.own_measures import OwnMeasure, Price
from regenpoint.algebra.paper.symbols import MeasureKind
from regenpoint.render.document import SLOT, Block, Inline, Maths, Paragraph, Reference, Words, prose
from regenpoint.render.manuscript.naming import glosses, naming
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.words import joined, listed
from regenpoint.render.names import name_in_words


def profit_blocks(paper: Paper) -> list[Block]:
    """Return each of the model's own measures as an equation, the profit first."""
    blocks: list[Block] = []
    for measure in sorted(paper.own_measures, key=lambda measure: not measure.is_profit):
        equation = [(measure.symbol, measure.value)]
        if measure.is_profit:
            blocks += [_lead_for_profit(measure), Maths(equation, "profit"), *_explanation(paper, measure)]
        else:
            blocks += [prose("The {} is defined as", naming(paper, measure.key).noun), Maths(equation)]
            phrases = glosses(paper, [measure.value])
            if phrases:
                blocks.append(prose("where {}.", joined(phrases, "; ")))
    return blocks


def _lead_for_profit(profit: OwnMeasure) -> Paragraph:
    """Return the words before the profit. Only a sum of shares of time and frequencies is known to be per unit time."""
    is_steady = profit.prices and len(profit.prices) == len(profit.value.as_ordered_terms())
    if is_steady and all(price.measure.kind is not MeasureKind.MTSF for price in profit.prices):
        return Paragraph("In the steady state, the expected profit per unit time is")
    return Paragraph("The expected profit is")


def _explanation(paper: Paper, profit: OwnMeasure) -> list[Block]:
    """Return what each coefficient and each measure in the profit is."""
    descriptions: dict[sympy.Expr, str] = {
        paper.symbol(name): definition.description for name, definition in paper.program.definitions.items()
    }
    phrases: list[Inline] = []
    for price in sorted(profit.prices, key=lambda price: (price.is_cost, str(price.coefficient))):
        meaning = descriptions.get(price.coefficient) or price_in_words(paper, price)
        article = "" if meaning.lower().startswith(("the ", "a ", "an ")) else "the "
        phrases.append(prose("{} is {}{}", price.coefficient, article, Words(meaning)))

    explained = {price.coefficient for price in profit.prices}
    for symbol, description in descriptions.items():
        if description and symbol not in explained and profit.value.has(symbol):
            phrases.append(prose("{} denotes {}", symbol, Words(description)))
    phrases += glosses(paper, [profit.value])

    sentences = [prose("where {}.", joined(phrases, "; "))] if phrases else []
    if profit.prices:
        symbols = listed([price.measure.symbol for price in profit.prices])
        places = [Reference(f"limit-{paper.measures.index(price.measure) + 1}") for price in profit.prices]
        verb = f"measures {SLOT} are" if len(places) > 1 else f"measure {SLOT} is"
        # The references stand in the sentence itself, so that it goes as a whole if the report lacks one.
        sources = listed(places)
        sentences.append(Paragraph(f"The {verb} given by {sources.text}.", [symbols, *sources.symbols]))
    return [joined(sentences)] if sentences else []


def price_in_words(paper: Paper, price: Price) -> str:
    """Return what the coefficient of a measure in a profit is."""
    money = "cost" if price.is_cost else "revenue"
    subject = name_in_words(price.measure.subject)
    meanings = {
        MeasureKind.MTSF: f"{money} per unit of the mean time to system failure",
        MeasureKind.AVAILABILITY: f"{money} per unit time for which the system is operative",
        MeasureKind.BUSY: f"{money} per unit time in the “{subject}” states",
        MeasureKind.COUNT: f"{money} per “{subject}” event",
    }
    if paper.is_crew(price.measure.subject):
        meanings[MeasureKind.BUSY] = f"{money} per unit time for which “{subject}” is busy"
        meanings[MeasureKind.COUNT] = f"{money} per visit of “{subject}”"
    return meanings[price.measure.kind]
