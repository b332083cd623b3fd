"""The sections with the numbers at the model's own values, and with the verdicts on its claims."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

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
    with_interval,
)
from regenpoint.render.manuscript.naming import naming
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.words import cautions, joined, listed
from regenpoint.studies.claims import Verdict

COMPUTED = "computed from the equations of the process, without simulation"
SIMULATED = "estimated by simulating the process"


class Numbers(NamedTuple):
    """One solution of a model."""

    values: Mapping[str, float]
    errors: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]]
    """The 95% confidence interval of each measure that was simulated."""
    warnings: Sequence[str]
    came_quickly: bool
    """Whether the methods that gave them can be afforded at many more points."""


def shown_value(paper: Paper, numbers: Numbers, key: str) -> Cell:
    """Return a measure with the digits that its error, or its confidence interval, supports."""
    if key in numbers.intervals:
        return with_interval(numbers.values[key], *numbers.intervals[key])[0]
    return paper.number(numbers.values[key], numbers.errors[key])


def shown_interval(numbers: Numbers, key: str) -> Cell:
    """Return the confidence interval of a measure, or an empty cell if it was not simulated."""
    if key not in numbers.intervals:
        return ""
    _, low, high = with_interval(numbers.values[key], *numbers.intervals[key])
    return prose("{} to {}", low, high)


def measure_cells(paper: Paper, key: str) -> list[Cell]:
    """Return the words and the symbol with which a measure's row of a table begins."""
    name = naming(paper, key)
    if name.words == "MTSF":
        return ["Mean time to system failure", "MTSF"]
    return [Words(name.title) if name.words else "", "" if name.symbol is None else name.symbol]


def how_obtained(solutions: Sequence[Numbers]) -> Paragraph:
    """Return the one sentence on how some numbers were obtained, and how accurate they are."""
    if not any(numbers.intervals for numbers in solutions):
        return Paragraph(
            f"The values were {COMPUTED}, and their estimated error is at most one unit in the last digit."
        )
    if all(len(numbers.intervals) == len(numbers.values) for numbers in solutions):
        return Paragraph(f"The values were {SIMULATED}, and each is given with its 95% confidence interval.")
    return Paragraph(f"The values with a 95% confidence interval were {SIMULATED}, and the others were {COMPUTED}.")


def result_blocks(paper: Paper, numbers: Numbers) -> list[Block]:
    """Return the section with the measures at the model's own values."""
    header = ["Measure", "Symbol", "Value"]
    rows = [[*measure_cells(paper, key), shown_value(paper, numbers, key)] for key in numbers.values]
    if numbers.intervals:
        header.append("95% confidence interval")
        rows = [[*row, shown_interval(numbers, key)] for row, key in zip(rows, numbers.values, strict=True)]

    values = prose(" for the values in {}", Reference("parameters"))
    has_laws = paper.laws and "cases" in paper.sections and not (paper.program.inventory and paper.refusal)
    laws = ", under the distributions chosen above" if has_laws and _comes_after_cases(paper) else ""
    lead = prose("{} gives the measures of the system{}{}.", Reference("results"), values, laws)
    caption = Caption("Measures of system effectiveness.", "results")
    return [joined([lead, how_obtained([numbers])]), caption, Grid(header, rows), *cautions(numbers.warnings)]


def _comes_after_cases(paper: Paper) -> bool:
    """Tell whether the results follow the particular cases, of which the first has the model's own laws."""
    return paper.sections.index("results") > paper.sections.index("cases")


def claim_blocks(paper: Paper, verdicts: Mapping[str, Verdict], warnings: Sequence[str]) -> list[Block]:
    """Return the section with the verdict on each claim, and the values at which one fails."""
    rows: list[list[Cell]] = []
    refutations: list[Block] = []
    for label, verdict in verdicts.items():
        example = verdict.counterexample
        if not example:
            rows.append([Words(label), "holds", verdict.points, "", ""])
            continue
        rows.append([Words(label), "refuted", verdict.points, paper.number(example.left), paper.number(example.right)])
        if not example.at_model_values:
            values = [
                Setting(paper.symbol(name), float(f"{value:.{paper.digits}g}"))
                for name, value in example.values.items()
            ]
            laws = ", with distributions chosen at random" if example.laws else ""
            refutations.append(prose("The two sides of “{}” are given at {}{}.", Words(label), listed(values), laws))

    template = (
        "Each claimed identity was evaluated at the values of the model and at random ones. {} gives the verdicts."
    )
    table = Grid(["Claim", "Verdict", "Points tested", "Left side", "Right side"], rows)
    lead = prose(template, Reference("claims"))
    return [lead, Caption("Verdicts on the claims.", "claims"), table, *refutations, *cautions(warnings)]
