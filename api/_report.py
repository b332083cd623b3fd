"""The report: a model's results as a manuscript. A section that cannot be made says why in its place."""

import itertools
import math
import pickle
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from regenpoint import _solving
from regenpoint._arguments import Clocks, as_list
from regenpoint._curves import Table
from regenpoint._results import Result, Solution
from regenpoint._verdicts import verdicts
from regenpoint.compiler.driver import Compiled
from regenpoint.dsl.diagnostics import RelError, listed, suggestion, wrong_call
from regenpoint.dsl.names import pretty_name
from regenpoint.render.description import diagram_blocks, notation_blocks, state_blocks
from regenpoint.render.document import Block, Caption, Figure, Grid, Heading, Paragraph, rounded, supported
from regenpoint.render.files import REPORT_FORMATS, format_of, write_file
from regenpoint.render.manuscript import Derived, attempt
from regenpoint.solver.accuracy import Goal
from regenpoint.solver.settings import Settings

_Section = Callable[[], list[Block]]
"""It makes the blocks of a section, or waits for them."""

_TITLES = {
    "notation": "Notation",
    "states": "States",
    "diagram": "Diagram",
    "kernels": "Kernels and transition probabilities",
    "sojourn": "Mean sojourn times",
    "systems": "Equation systems",
    "transforms": "Laplace transforms",
    "formulas": "Closed forms",
    "kolmogorov": "Forward equations",
    "balance": "Balance equations",
    "supplementary": "Equations with a supplementary variable",
    "exponentials": "Reliability and availability as functions of time",
    "results": "Numerical results",
    "cases": "Particular cases",
    "curves": "Curves",
    "sweeps": "Effects of the parameters",
    "claims": "Claims",
}
_ON_REQUEST = ("transforms", "kolmogorov", "balance", "supplementary", "exponentials")
_USUAL = "usual"
"""It stands for every section but those on request."""

_IMAGE_FORMATS = {"docx": "png", "tex": "pdf"}  # HTML takes SVG.
_SETTINGS = Settings(budget=20)  # A report may need several simulations.
_FOR_A_PLOT = Settings(budget=20, goal=Goal(aim=1e-4), judges=False)  # Finer than a line is wide.
_PLOT_SCALE = 0.72
_CASE_DIGITS = 7  # Several cases must fit side by side.

_CURVE_POINTS = 201
_LIVES_SHOWN = 3  # After three mean lives, an exponential R(t) is down to 5%.
_STAND_IN_LIFE = 10  # For a system that never fails.

# A(t) looks like a step if only 1% of its fall is left after 2% of the span, which is four of the 200 steps.
_LEFT_OF_FALL = 0.01
_FIRST_STEPS = 4
_NO_FALL = 1e-14  # Rounding alone moves a curve this much.
_ZOOM = 25  # The fall then takes up to half of the new span.
_MOST_ZOOMS = 4


class Case(NamedTuple):
    """A particular case: the laws as they were given, and the model with them."""

    laws: Clocks
    compiled: Compiled


class Additions(NamedTuple):
    """What the author adds to the usual report."""

    figures: Sequence[Table]
    tables: Sequence[Table]
    cases: Sequence[Case]


def write_report(
    compiled: Compiled,
    title: str,
    path: Path,
    sections: Sequence[str] | None,
    additions: Additions,
    executor: Executor | None,
) -> None:
    """Write the report in the format that the path's ending names."""
    file_format = format_of(path, REPORT_FORMATS)
    chosen = _chosen_sections(sections, compiled, additions)
    report = _Report(compiled, additions, _IMAGE_FORMATS.get(file_format, "svg"), executor)
    blocks = itertools.chain([Heading(title, 0)], report.blocks(chosen))
    if file_format == "docx":
        from regenpoint.render.word import as_word

        write_file(path, as_word(blocks))
    elif file_format == "tex":
        _write_latex(path, list(blocks))
    else:
        from regenpoint.render.html import as_page

        write_file(path, as_page(list(blocks)))


def _write_latex(path: Path, blocks: list[Block]) -> None:
    """Write a LaTeX document with its figures beside it. Nothing is written until everything has been made."""
    from regenpoint.render.latex import as_latex

    prefix = re.sub("[^A-Za-z0-9-]", "-", path.stem) + "-"
    images = {}
    for block in blocks:
        if isinstance(block, Figure):
            images[f"{prefix}{block.name}.pdf"] = block.image("pdf")
    document = as_latex(blocks, prefix)

    for name, image in images.items():
        write_file(path.with_name(name), image)
    write_file(path, document)


def _chosen_sections(sections: Sequence[str] | None, compiled: Compiled, additions: Additions) -> list[str]:
    """Return the sections to write. With `usual` among them, all stand in the usual order.

    Cases and sweeps that were given are never left out, and a section with nothing to say always is.
    """
    asked = as_list(sections) if sections else [_USUAL]
    for name in asked:
        if name not in _TITLES and name != _USUAL:
            hint = suggestion(name, _TITLES, f"it has {listed(_TITLES, len(_TITLES))}")
            raise wrong_call(f"a report has no section `{name}`", hint)
    if _USUAL in asked:
        asked = [name for name in _TITLES if name in asked or name not in _ON_REQUEST]

    has_content = {
        "cases": bool(additions.cases),
        "sweeps": bool(additions.figures or additions.tables),
        "claims": bool(compiled.program.claims),
    }
    distinct = dict.fromkeys([*asked, "cases", "sweeps"])
    return [name for name in distinct if has_content.get(name, True)]


class _Report:
    """The sections of one model's report. With an executor, figures are drawn there while the algebra is done here."""

    def __init__(self, compiled: Compiled, additions: Additions, image_format: str, executor: Executor | None) -> None:
        self._compiled = compiled
        self._structure = compiled.for_algebra()
        self._additions = additions
        self._image_format = image_format
        self._executor = executor

    @cached_property
    def _solution(self) -> Solution:
        """The usual measures at the model's own values."""
        return _solve(self._compiled)

    def blocks(self, names: list[str]) -> Iterator[Block]:
        """Yield the named sections under their headings. A figure is waited for only when its turn has come."""
        derived = Derived(self._compiled, self._structure, names)
        sections: dict[str, _Section] = {
            "notation": partial(notation_blocks, self._structure),
            "states": partial(state_blocks, self._structure, self._compiled.warnings),
            "results": self._results,
            "cases": partial(self._cases, derived),
            "sweeps": self._sweeps,
            "claims": self._claims,
        }
        if "diagram" in names:
            sections["diagram"] = self._start(partial(diagram_blocks, self._structure))
        if "curves" in names:
            sections["curves"] = self._start_curves()
        algebra = {name: attempt(partial(derived.section, name)) for name in names if name not in sections}

        previous: list[Block] = []
        for name in names:
            blocks = attempt(sections[name]) if name in sections else algebra[name]
            # One reason for leaving out several sections in a row stands once.
            repeats_reason = len(blocks) <= 1 and blocks == previous
            if not repeats_reason:
                yield Heading(_TITLES[name])
                yield from blocks
            previous = blocks

    def _start(self, section: _Section) -> _Section:
        """Hand a section with a figure to the executor, if there is one."""
        if not self._executor:
            return section
        # Packed now: an executor would do it in another thread, while this one fills the model's caches.
        packed = pickle.dumps(section)
        return self._executor.submit(_drawn, packed, self._image_format).result

    def _start_curves(self) -> _Section:
        """Start the section with the curves over time, whose span comes from the numerical results."""
        try:
            horizon = _horizon(self._solution)
        except RelError:
            # That section says why there are no numbers.
            return self._results
        return self._start(partial(_curve_blocks, self._compiled, horizon))

    def _results(self) -> list[Block]:
        """Return the section with the measures at the model's own values."""
        return [
            Paragraph("At the values and laws of the model, the measures are as follows."),
            Caption("The measures of the system."),
            *self._solution._blocks(),
            *_cautions(self._solution),
        ]

    def _cases(self, derived: Derived) -> list[Block]:
        """Return the section with each particular case's formulas, and a table of all their numbers."""
        blocks: list[Block] = [Paragraph("The results hold for any laws. These are some particular choices.")]
        for number, case in enumerate(self._additions.cases, 1):
            choice = " and ".join(f"`{clock}` has the law `{law}`" for clock, law in case.laws.items())
            blocks.append(Heading(f"Case {number}", 2))
            blocks.append(Paragraph(f"Here {choice}."))
            blocks += attempt(partial(derived.case, case.compiled))
        return blocks + attempt(self._cases_side_by_side)

    def _cases_side_by_side(self) -> list[Block]:
        """Return the table with a column for each case, and a row for each measure that they all have."""
        solutions = {}
        if self._compiled.declared:
            solutions["as declared"] = self._solution
        for number, case in enumerate(self._additions.cases, 1):
            solutions[f"case {number}"] = _solve(case.compiled)

        rows = []
        for measure in _shared_measures(solutions.values()):
            cells = [supported(solved[measure], solved.errors[measure], _CASE_DIGITS) for solved in solutions.values()]
            rows.append([measure, *cells])
        blocks: list[Block] = [Caption("The measures in each case."), Grid(["measure", *solutions], rows)]
        for name, solved in solutions.items():
            if solved.method != "exact":
                blocks.append(Paragraph(f"{name.capitalize()}. {solved._how}"))
        for solved in solutions.values():
            blocks += _cautions(solved)
        return blocks

    def _sweeps(self) -> list[Block]:
        """Return the section with the figures and tables that the author has added."""
        blocks: list[Block] = [Paragraph("The parameters that are not varied keep the values of the model.")]
        for number, table in enumerate(self._additions.figures, 1):
            blocks += _plot_blocks(table, f"sweep{number}", _caption(table))
        for table in self._additions.tables:
            arranged = table.two_way() if len(table._varied) > 1 else table
            grid = arranged._shown_grid()
            blocks.append(Caption(_caption(table)))
            blocks.append(Grid([pretty_name(heading) for heading in grid.header], grid.rows))
            blocks += _remarks(table)
        return blocks

    def _claims(self) -> list[Block]:
        """Return the section with the verdicts on the claims."""
        tested = verdicts(self._compiled, _SETTINGS.seed)
        return [
            Paragraph("Each claim was compared with the solver, at the model's values and at random ones."),
            Caption("Verdicts on the claims."),
            *tested._blocks(),
            *_cautions(tested),
        ]


def _solve(compiled: Compiled) -> Solution:
    """Solve a model for its usual measures."""
    return _solving.solution(compiled, None, _SETTINGS, with_states=False)


def _shared_measures(solutions: Iterable[Solution]) -> list[str]:
    """Return the measures that all the solutions have."""
    first, *others = solutions
    return [measure for measure in first if all(measure in other for other in others)]


def _caption(table: Table) -> str:
    """Say what a sweep's figure or table shows."""
    first, *others = map(pretty_name, table._varied)
    measures = " and ".join("MTSF" if name == "mtsf" else name for name in table.errors)
    if not others:
        return f"The {measures} against {first}."
    return f"The {measures} against {first}, for each {' and '.join(others)}."


def _cautions(result: Result) -> list[Block]:
    """Return a paragraph for each of a result's warnings."""
    return [Paragraph(f"Warning: {warning}.") for warning in result.warnings]


def _remarks(table: Table) -> list[Block]:
    """Return what a reader must know about a table's numbers, if anything."""
    if table._is_plain:
        return _cautions(table)
    return [Paragraph(table._how), *_cautions(table)]


def _drawn(packed_section: bytes, image_format: str) -> list[Block]:
    """Make a section with its images already drawn, so that it can be sent from one process to another."""
    blocks = []
    for block in attempt(pickle.loads(packed_section)):
        if isinstance(block, Figure):
            images = {image_format: block.image(image_format)}
            block = block._replace(image=images.__getitem__)
        blocks.append(block)
    return blocks


def _horizon(solution: Solution) -> float:
    """Return a round span of time within which the system has most likely failed."""
    frequency = solution["failure_frequency"]
    life: float = _STAND_IN_LIFE
    if 0 < solution["mtsf"] < math.inf:
        life = solution["mtsf"]
    elif frequency > 0 and 0 < 1 / frequency < math.inf:
        life = 1 / frequency
    return rounded(_LIVES_SHOWN * life, 1)


def _curve_blocks(compiled: Compiled, horizon: float) -> list[Block]:
    """Return the section with the curves up to the horizon, and with A(t) again if it settles far sooner."""
    table = _solving.curves(compiled, np.linspace(0, horizon, _CURVE_POINTS), None, _FOR_A_PLOT)
    blocks: list[Block] = [Paragraph("The figure follows the system over time from its initial state.")]
    blocks += _plot_blocks(table, "curves", "The measures over time.")
    if not _looks_like_a_step(table):
        return blocks

    for _ in range(_MOST_ZOOMS):
        horizon /= _ZOOM
        table = _solving.curves(compiled, np.linspace(0, horizon, _CURVE_POINTS), "availability(t)", _FOR_A_PLOT)
        if not _looks_like_a_step(table):
            break
    lead = "The availability settles much sooner than the system fails, so it is shown again at its own scale."
    return [*blocks, Paragraph(lead), *_plot_blocks(table, "start", "The availability at first.")]


def _looks_like_a_step(table: Table) -> bool:
    """Tell whether A(t) does nearly all of its falling at the very start of the table's span."""
    if table.method != "exact":
        return False
    availability = table["availability(t)"]
    still_to_fall = np.abs(availability - availability[-1])
    as_good_as_settled = _LEFT_OF_FALL * still_to_fall[0]
    return bool(as_good_as_settled > _NO_FALL and still_to_fall[_FIRST_STEPS:].max() < as_good_as_settled)


def _plot_blocks(table: Table, name: str, caption: str) -> list[Block]:
    """Return a table's plot as a figure, with what a reader must know about it."""
    from regenpoint.render.plots import fonts_for

    def image(image_format: str) -> bytes:
        """Draw the plot."""
        drawing, _ = table._plotted(image_format)
        return drawing

    _, font_warnings = fonts_for(table)
    return [Figure(name, caption, image, _PLOT_SCALE), *_remarks(table), *map(Paragraph, font_warnings)]
