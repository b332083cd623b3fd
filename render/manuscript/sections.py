"""The sections of a report: their names, their order, and how they are put together."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

from regenpoint.algebra.paper.symbols import MeasureKind
from regenpoint.compiler.values.fuzzy import is_fuzzy
from regenpoint.dsl.diagnostics import RelError, listed, suggestion, wrong_call
from regenpoint.render.document import Block, Caption, Figure, Heading, Inline, Maths, Paragraph, Reference, rounded
from regenpoint.render.manuscript import additions, description, further, measures, transitions
from regenpoint.render.manuscript.assumptions import assumption_blocks
from regenpoint.render.manuscript.cases import Case, case_blocks
from regenpoint.render.manuscript.charts import Chart
from regenpoint.render.manuscript.comparison import Compared, Rival, comparison_of
from regenpoint.render.manuscript.conclusion import conclusion_blocks
from regenpoint.render.manuscript.importance import MinimalCuts, Ranking, cut_blocks, importance_blocks, most_critical
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.parts import part_blocks
from regenpoint.render.manuscript.profit import profit_blocks
from regenpoint.render.manuscript.results import Numbers, claim_blocks, result_blocks
from regenpoint.render.manuscript.spreads import Distributions, FuzzyCuts, fuzzy_blocks, uncertainty_blocks
from regenpoint.render.manuscript.study import Plotted, graphical_study, study_blocks, usual_measures
from regenpoint.render.manuscript.words import left_out
from regenpoint.studies.claims import Verdict
from regenpoint.studies.graphical.families import FULL, SPARING, Effort


class Section(NamedTuple):
    """What is known of a section before it is written. One that has nothing to say is left out."""

    title: str
    is_usual: bool = True
    needs_derivation: bool = False
    has_figures: bool = False
    """If so it is made first, so that they can be drawn while the algebra is done."""
    joins: str = ""
    """The section whose heading it shares, if that stands directly before it."""


SECTIONS = {
    "assumptions": Section("System description and assumptions"),
    "notation": Section("Notation"),
    "parts": Section("Structure of the system", has_figures=True),
    "states": Section("States of the system"),
    "diagram": Section("Transition diagram", has_figures=True, joins="states"),
    "kernels": Section("Transition probabilities", needs_derivation=True),
    "sojourn": Section("Mean sojourn times", needs_derivation=True),
    "reliability": Section("Reliability and mean time to system failure", needs_derivation=True),
    "availability": Section("Availability analysis", needs_derivation=True),
    "busy": Section("Busy period analysis", needs_derivation=True),
    "counts": Section("Expected number of events", needs_derivation=True),
    "systems": Section("Equation systems", is_usual=False, needs_derivation=True),
    "transforms": Section("Laplace transforms", is_usual=False, needs_derivation=True),
    "formulas": Section("Closed forms", is_usual=False, needs_derivation=True),
    "kolmogorov": Section("Forward equations", is_usual=False),
    "balance": Section("Balance equations", is_usual=False),
    "supplementary": Section("Equations with a supplementary variable", is_usual=False),
    "exponentials": Section("Reliability and availability as functions of time", is_usual=False),
    "profit": Section("Profit analysis"),
    "cases": Section("Particular cases"),
    "estimation": Section("Estimation from data"),
    "results": Section("Numerical results"),
    "importance": Section("Importance of the parts"),
    "cuts": Section("Minimal cut sets"),
    "curves": Section("Behaviour over time", is_usual=False, has_figures=True),
    "study": Section("Graphical study", has_figures=True),
    "sweeps": Section("Effects of the parameters", has_figures=True, joins="study"),
    "fuzzy": Section("Fuzzy measures", has_figures=True),
    "uncertainty": Section("Effect of uncertain parameters", has_figures=True),
    "comparison": Section("Comparison of the models", has_figures=True),
    "claims": Section("Claims"),
    "conclusion": Section("Conclusion"),
}

_USUAL = "usual"
_WITHIN_USUAL = ("systems", "formulas")  # The usual sections on each measure hold all that these do.
_TITLE_WITHOUT_FORMULAS = "Measures of system effectiveness"
_OF_EVENTS = ("mtsf", "failure_frequency", "mut", "mdt")  # They mean nothing where no state ever changes.
_QUICK_STATES = 2000  # Up to this size, a model that is solved without ages or simulation gets the full study.


class Material(NamedTuple):
    """What a report needs beyond its model: the author's additions, and ways to get numbers."""

    title: str
    solve: Callable[[], Numbers]
    curves: Callable[[], list[Chart]]
    verdicts: Callable[[], tuple[Mapping[str, Verdict], Sequence[str]]]
    """It returns the verdict on each claim, and any warnings."""
    figures: Sequence[Chart] = ()
    tables: Sequence[Chart] = ()
    cases: Sequence[Case] = ()
    rivals: Sequence[Rival] = ()
    fit_blocks: Callable[[Paper], list[Block]] | None = None
    """It writes the section on a fit to data."""
    fuzzy_cuts: Callable[[Mapping[str, str]], FuzzyCuts] | None = None
    """It takes the text of each measure, by its key. So does the next."""
    distributions: Callable[[Mapping[str, str]], Distributions] | None = None
    ranking: Callable[[float | None], Ranking] | None = None
    """It takes a time, or None for the long run. So does the next."""
    minimal_cuts: Callable[[float | None], MinimalCuts] | None = None
    is_markov_with_seasons: bool = False
    """Whether the forward equations are the only ones that hold, and so are a usual section."""


def chosen_sections(asked: Sequence[str], material: Material) -> list[str]:
    """Return the sections to write. With `usual` among those asked for, all stand in the usual order.

    What the author has added is never left out, and goes before a conclusion at the end.
    """
    for name in asked:
        if name not in SECTIONS and name != _USUAL:
            hint = suggestion(name, SECTIONS, f"it has {listed(SECTIONS, len(SECTIONS))}")
            raise wrong_call(f"a report has no section `{name}`", hint)
    if not asked or _USUAL in asked:
        further_ones = set(asked).difference(_WITHIN_USUAL)
        if material.is_markov_with_seasons:
            further_ones.add("kolmogorov")
        asked = [name for name, section in SECTIONS.items() if section.is_usual or name in further_ones]
        if material.fit_blocks and "uncertainty" not in further_ones:
            asked.remove("uncertainty")  # The priors have then gone into the estimates.
    added = {
        "cases": material.cases,
        "sweeps": material.figures or material.tables,
        "comparison": material.rivals,
        "estimation": material.fit_blocks,
    }
    missing = [name for name, content in added.items() if content and name not in asked]
    end = len(asked) - 1 if asked[-1] == "conclusion" else len(asked)
    return list(dict.fromkeys([*asked[:end], *missing, *asked[end:]]))


class Manuscript:
    """Writes the sections of one report. `start_drawing` is given each figure as soon as it is known."""

    def __init__(self, paper: Paper, material: Material, start_drawing: Callable[[Figure], Figure]) -> None:
        self._paper = paper
        self._material = material
        self._start_drawing = start_drawing

    def blocks(self) -> list[Block]:
        """Return the whole document."""
        names = self._paper.sections
        written = {}
        for name in names:
            if SECTIONS[name].has_figures:
                blocks = self._attempt(name)
                written[name] = [self._start_drawing(block) if isinstance(block, Figure) else block for block in blocks]

        document: list[Block] = [Heading(self._material.title, 0)]
        previous = ""
        for name, title in self._titles():
            blocks = written[name] if name in written else self._attempt(name)
            if blocks and not (previous and SECTIONS[name].joins == previous):
                document.append(Heading(title))
            document += blocks
            previous = name if blocks else previous
        return _without_loose_references(_with_cautions(document))

    def _titles(self) -> Iterator[tuple[str, str]]:
        """Yield the name and the title of each section. Without a derivation, one stands for all that need it."""
        has_said_why = False
        for name in self._paper.sections:
            section = SECTIONS[name]
            if section.needs_derivation and self._paper.refusal:
                if not has_said_why:
                    yield name, _TITLE_WITHOUT_FORMULAS
                has_said_why = True
            elif name == "profit" and not self._paper.profit:
                yield name, "Further measures"
            elif name == "cases" and not self._material.cases:
                yield name, "Particular case"
            elif name == "transforms" and self._paper.notation.in_steps:
                yield name, "Generating functions"
            else:
                yield name, section.title

    def _attempt(self, name: str) -> list[Block]:
        """Return the blocks of a section or, if it cannot be made, a sentence that says why."""
        paper = self._paper
        if SECTIONS[name].needs_derivation and paper.refusal:
            return measures.definition_blocks(paper, paper.refusal)
        try:
            return self._writers()[name]()
        except RelError as error:
            return [left_out("This part is left out", error)]

    def _writers(self) -> dict[str, Callable[[], list[Block]]]:
        """Return what writes each section."""
        paper = self._paper
        material = self._material
        return {
            "assumptions": partial(assumption_blocks, paper),
            "notation": partial(description.notation_blocks, paper),
            "parts": partial(part_blocks, paper),
            "states": partial(description.state_blocks, paper),
            "diagram": partial(description.diagram_blocks, paper),
            "kernels": partial(transitions.kernel_blocks, paper),
            "sojourn": partial(transitions.sojourn_blocks, paper),
            "reliability": partial(measures.analysis_blocks, paper, MeasureKind.MTSF),
            "availability": partial(measures.analysis_blocks, paper, MeasureKind.AVAILABILITY),
            "busy": partial(measures.analysis_blocks, paper, MeasureKind.BUSY),
            "counts": partial(measures.analysis_blocks, paper, MeasureKind.COUNT),
            "systems": partial(measures.system_blocks, paper),
            "transforms": partial(further.transform_blocks, paper),
            "formulas": partial(measures.formula_blocks, paper),
            "kolmogorov": partial(further.state_equation_blocks, paper, "kolmogorov"),
            "balance": partial(further.state_equation_blocks, paper, "balance"),
            "supplementary": partial(further.state_equation_blocks, paper, "supplementary"),
            "exponentials": partial(further.exponential_blocks, paper),
            "profit": partial(profit_blocks, paper),
            "cases": partial(case_blocks, paper, Case(paper.compiled, material.solve), material.cases),
            "estimation": lambda: material.fit_blocks(paper) if material.fit_blocks else [],
            "results": self._results,
            "importance": self._importance,
            "cuts": self._cuts,
            "curves": self._curves,
            "study": lambda: study_blocks(paper, self._studies),
            "sweeps": self._sweeps,
            "fuzzy": self._fuzzy,
            "uncertainty": self._uncertainty,
            "comparison": lambda: self._compared.blocks,
            "claims": self._claims,
            "conclusion": self._conclusion,
        }

    @cached_property
    def _numbers(self) -> Numbers | RelError:
        """The measures at the model's own values, or why there are none."""
        try:
            numbers = self._material.solve()
        except RelError as error:
            return error
        if not self._paper.is_static:
            return numbers
        return numbers._replace(values={key: value for key, value in numbers.values.items() if key not in _OF_EVENTS})

    def _effort(self, solutions: Sequence[Numbers]) -> Effort:
        """Return how finely models with these solutions can be studied."""
        models = [self._paper.compiled, *(rival.compiled for rival in self._material.rivals)]
        is_small = all(not model.is_modular and model.structure.layout.size <= _QUICK_STATES for model in models)
        return FULL if is_small and all(numbers.came_quickly for numbers in solutions) else SPARING

    @cached_property
    def _studies(self) -> list[Plotted]:
        """The charts of the graphical study, if the report has one."""
        if isinstance(self._numbers, RelError) or "study" not in self._paper.sections:
            return []
        return graphical_study(self._paper, self._effort([self._numbers]))

    @cached_property
    def _compared(self) -> Compared:
        """The comparison with other models, if there are any."""
        material = self._material
        if not material.rivals:
            return Compared([], [])
        rivals = [Rival(material.title, self._paper.compiled, material.solve), *material.rivals]
        return comparison_of(self._paper, rivals, self._effort([rival.solve() for rival in rivals]))

    def _results(self) -> list[Block]:
        """Return the section with the numbers."""
        if isinstance(self._numbers, RelError):
            return [left_out("No numerical values are given", self._numbers)]
        return result_blocks(self._paper, self._numbers)

    @property
    def _has_several_parts(self) -> bool:
        """Whether there are parts to rank."""
        inventory = self._paper.program.inventory
        return inventory is not None and len(inventory.parts) > 1

    @cached_property
    def _time_of_ranking(self) -> float | None:
        """None for the long run; but about the MTSF for a system that is then down for ever."""
        if isinstance(self._numbers, RelError) or self._numbers.values.get("availability") != 0:
            return None
        mtsf = self._numbers.values.get("mtsf", 0)
        return rounded(mtsf, 1) if 0 < mtsf < math.inf else None

    @cached_property
    def _ranking(self) -> Ranking | RelError | None:
        """The parts by their importance, or why they cannot be ranked; or None if the report does not rank any."""
        if not self._material.ranking or not self._has_several_parts or "importance" not in self._paper.sections:
            return None
        try:
            return self._material.ranking(self._time_of_ranking)
        except RelError as error:
            return error

    def _importance(self) -> list[Block]:
        """Return the section with the importance measures."""
        if isinstance(self._ranking, RelError):
            raise self._ranking
        return importance_blocks(self._paper, self._ranking, self._time_of_ranking) if self._ranking else []

    def _cuts(self) -> list[Block]:
        """Return the section with the minimal cut sets."""
        if not self._material.minimal_cuts or not self._has_several_parts:
            return []
        return cut_blocks(self._paper, self._material.minimal_cuts(self._time_of_ranking), self._time_of_ranking)

    def _curves(self) -> list[Block]:
        """Return the section with the curves over time. Where there are no numbers, the results say why."""
        if isinstance(self._numbers, RelError):
            return [] if "results" in self._paper.sections else self._results()
        return additions.curve_blocks(self._paper, self._material.curves())

    def _sweeps(self) -> list[Block]:
        """Return the section with the author's figures and tables."""
        figures = self._material.figures
        tables = self._material.tables
        return additions.sweep_blocks(self._paper, figures, tables) if figures or tables else []

    def _main_measures(self) -> dict[str, str]:
        """Return the text of the MTSF, the availability and any profit, if they have finite values."""
        if isinstance(self._numbers, RelError):
            return {}
        values = self._numbers.values
        measures = usual_measures(self._paper, self._paper.compiled)
        return {key: expr.span.text for key, expr in measures.items() if math.isfinite(values.get(key, math.inf))}

    def _fuzzy(self) -> list[Block]:
        """Return the section on the fuzzy parameters, if there are any."""
        cuts_of = self._material.fuzzy_cuts
        if not cuts_of or not any(map(is_fuzzy, self._paper.program.definitions.values())) or not self._main_measures():
            return []
        return fuzzy_blocks(self._paper, cuts_of(self._main_measures()))

    def _uncertainty(self) -> list[Block]:
        """Return the section on the parameters that have priors, if there are any."""
        distributions_of = self._material.distributions
        if not distributions_of or not self._paper.priors or not self._main_measures():
            return []
        return uncertainty_blocks(self._paper, distributions_of(self._main_measures()))

    def _claims(self) -> list[Block]:
        """Return the section with the verdicts."""
        return claim_blocks(self._paper, *self._material.verdicts()) if self._paper.program.claims else []

    def _conclusion(self) -> list[Block]:
        """Return the conclusion. A part that could not be made has said so in its own place."""
        numbers = None if isinstance(self._numbers, RelError) else self._numbers
        critical = most_critical(self._paper, self._ranking) if isinstance(self._ranking, Ranking) else []
        try:
            return conclusion_blocks(self._paper, numbers, self._studies, [*critical, *self._compared.verdicts])
        except RelError:
            return conclusion_blocks(self._paper, numbers, [], critical)


def _with_cautions(blocks: list[Block]) -> list[Block]:
    """Return a document with each figure's warnings after it. They are asked for last, as it may be drawn elsewhere."""
    document: list[Block] = []
    for block in blocks:
        document.append(block)
        if isinstance(block, Figure) and block.cautions:
            document += [Paragraph(f"Warning: {caution}.") for caution in block.cautions()]
    return document


def _without_loose_references(blocks: list[Block]) -> list[Block]:
    """Return a document without the phrases that refer to something which it does not have.

    An author may leave out any section. A phrase such as " in Table 1" is therefore a paragraph within its sentence.
    """
    keys = {block.key for block in blocks if isinstance(block, Caption | Maths)}
    keys |= {block.name for block in blocks if isinstance(block, Figure)}

    def is_loose(part: Inline) -> bool:
        return isinstance(part, Reference) and part.key not in keys

    def mended(paragraph: Paragraph) -> Paragraph:
        if any(map(is_loose, paragraph.symbols)):
            return Paragraph("")
        parts = [mended(part) if isinstance(part, Paragraph) else part for part in paragraph.symbols]
        return paragraph._replace(symbols=parts)

    return [mended(block) if isinstance(block, Paragraph) else block for block in blocks]
