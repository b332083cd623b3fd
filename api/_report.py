"""The report: solving what a manuscript needs, drawing its figures, and writing its files."""

import importlib
import math
import pickle
import re
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, Future
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from regenpoint import _solving
from regenpoint._arguments import as_list
from regenpoint._curves import Table
from regenpoint._estimating import Estimate
from regenpoint._part_report import minimal_cuts, ranking
from regenpoint._spread_report import distributions, fuzzy_cuts
from regenpoint._verdicts import verdicts
from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.processes.features import Feature, layout_features
from regenpoint.dsl.diagnostics import wrong_call
from regenpoint.render.document import Block, Figure, rounded
from regenpoint.render.files import REPORT_FORMATS, format_of, write_file
from regenpoint.render.manuscript.cases import Case
from regenpoint.render.manuscript.charts import Chart, Choice, Curve
from regenpoint.render.manuscript.comparison import Rival
from regenpoint.render.manuscript.paper import MOST_STATES, Paper
from regenpoint.render.manuscript.results import Numbers
from regenpoint.render.manuscript.sections import Manuscript, Material, chosen_sections
from regenpoint.render.names import name_in_words
from regenpoint.solver.accuracy import Goal
from regenpoint.solver.evaluation import SIMULATION
from regenpoint.solver.settings import Settings
from regenpoint.studies.claims import Verdict
from regenpoint.studies.graphical.trends import Bounded

_IMAGE_FORMATS = {"docx": "png", "tex": "pdf"}  # HTML takes SVG.
_SETTINGS = Settings(budget=20)  # A report may need several simulations.
_FOR_A_PLOT = Settings(budget=20, goal=Goal(aim=1e-4), judges=False)  # Finer than a line is wide.
_MOST_DIGITS = 10  # Long-run values are promised to a relative 1e-9.

_CURVE_POINTS = 201
_LIVES_SHOWN = 3  # After three mean lives, an exponential R(t) is down to 5%.
_STAND_IN_LIFE = 10  # For a system that never fails.

# A(t) looks like a step if only 1% of its fall is left after 2% of the span, which is four of the 200 steps.
_LEFT_OF_FALL = 0.01
_FIRST_STEPS = 4
_NO_FALL = 1e-14  # Rounding alone moves a curve this much.
_ZOOM = 25  # The fall then takes up to half of the new span.
_MOST_ZOOMS = 4


class Wishes(NamedTuple):
    """What the author asks of a report."""

    sections: Sequence[str] | None
    figures: Sequence[Table]
    tables: Sequence[Table]
    cases: Sequence[Compiled]
    beside: Sequence[Compiled]
    digits: int
    estimate: Estimate | None = None


def write_report(compiled: Compiled, path: Path, wishes: Wishes, executor: Executor | None) -> None:
    """Write the report in the format that the path's ending names. An executor draws while the algebra is done."""
    file_format = format_of(path, REPORT_FORMATS)
    if executor:
        executor.submit(_load_plotting)
    blocks = report_blocks(compiled, wishes, partial(_started, executor, _IMAGE_FORMATS.get(file_format, "svg")))
    if file_format == "docx":
        from regenpoint.render.word import as_word

        write_file(path, as_word(blocks))
    elif file_format == "tex":
        _write_latex(path, blocks)
    else:
        from regenpoint.render.html import as_page

        write_file(path, as_page(blocks))


def report_blocks(compiled: Compiled, wishes: Wishes, start_drawing: Callable[[Figure], Figure]) -> list[Block]:
    """Return the report as a document of no particular format."""
    if wishes.digits not in range(1, _MOST_DIGITS + 1):
        raise wrong_call(f"a report's numbers can have from 1 to {_MOST_DIGITS} digits, not {wishes.digits}")
    solve = _solver_of(compiled)
    material = Material(
        title=_title_of(compiled),
        solve=solve,
        curves=lambda: _curves_over_time(compiled, _horizon(solve())),
        verdicts=partial(_verdicts_on, compiled),
        figures=[chart for table in wishes.figures for chart in _charts_of(table)],
        tables=[chart for table in wishes.tables for chart in _charts_of(table, table._varied[0])],
        cases=[Case(case, _solver_of(case)) for case in wishes.cases],
        rivals=[Rival(_title_of(other), other, _solver_of(other)) for other in wishes.beside],
        fit_blocks=_fit_writer(wishes.estimate),
        fuzzy_cuts=partial(fuzzy_cuts, compiled),
        distributions=partial(distributions, compiled),
        ranking=partial(ranking, compiled),
        minimal_cuts=partial(minimal_cuts, compiled),
        is_markov_with_seasons=_is_markov_with_seasons(compiled),
    )
    sections = chosen_sections(as_list(wishes.sections or []), material)
    return Manuscript(Paper(compiled, sections, int(wishes.digits)), material, start_drawing).blocks()


def _is_markov_with_seasons(compiled: Compiled) -> bool:
    """Tell whether a model has few states and nothing but rates, of which some vary with the time."""
    if compiled.is_modular:
        return False
    layout = compiled.structure.layout
    return layout.size <= MOST_STATES and layout_features(layout) == {Feature.TIMED_WEIGHTS}


def _fit_writer(estimate: Estimate | None) -> Callable[[Paper], list[Block]] | None:
    """Return what writes the section on an estimate, if there is one. Only then is the code for fits loaded."""
    if estimate is None:
        return None
    from regenpoint._fit_report import as_fitted
    from regenpoint.render.manuscript.fits import fit_blocks

    return partial(fit_blocks, fitted=as_fitted(estimate))


def _title_of(compiled: Compiled) -> str:
    """Return a model's title, or else the name of its file in words."""
    return compiled.program.title or name_in_words(Path(compiled.program.source.name).stem)


def _write_latex(path: Path, blocks: list[Block]) -> None:
    """Write a LaTeX document with its figures beside it. Nothing is written until everything has been made."""
    from regenpoint.render.latex import as_latex

    prefix = re.sub("[^A-Za-z0-9-]", "-", path.stem) + "-"
    document = as_latex(blocks, prefix)
    images = {}
    for block in blocks:
        if isinstance(block, Figure):
            images[f"{prefix}{block.name}.pdf"] = block.image("pdf")

    for name, image in images.items():
        write_file(path.with_name(name), image)
    write_file(path, document)


def _started(executor: Executor | None, image_format: str, figure: Figure) -> Figure:
    """Hand a figure to the executor, if there is one, and return one that waits for its picture."""
    if not executor:
        return figure
    # Packed now: an executor would do it in another thread, while this one fills the model's caches.
    picture = executor.submit(_drawn, pickle.dumps(figure.image), image_format)
    started = figure._replace(image=partial(_awaited, picture))
    if not figure.cautions:
        return started
    return started._replace(cautions=executor.submit(_cautions, pickle.dumps(figure.cautions)).result)


def _load_plotting() -> None:
    """Import matplotlib, which takes longer than drawing does, while the numbers for the plots are found."""
    importlib.import_module("regenpoint.render.plots")


def _drawn(packed_image: bytes, image_format: str) -> bytes:
    """Draw a picture that has been sent from another process."""
    picture: bytes = pickle.loads(packed_image)(image_format)
    return picture


def _cautions(packed_cautions: bytes) -> Sequence[str]:
    """Return the warnings about a picture that has been sent from another process."""
    cautions: Sequence[str] = pickle.loads(packed_cautions)()
    return cautions


def _awaited(picture: Future[bytes], _: str) -> bytes:
    """Return a picture that is being drawn, in the format that it was begun in."""
    return picture.result()


def _solver_of(compiled: Compiled) -> Callable[[], Numbers]:
    """Return what solves a model for its usual measures, the first time that it is called."""
    return cache(partial(_numbers_of, compiled))


def _numbers_of(compiled: Compiled) -> Numbers:
    """Solve a model for its usual measures."""
    solution = _solving.solution(compiled, None, _SETTINGS, with_states=False)
    simulated = {name: ends for name, ends in solution.intervals.items() if SIMULATION in solution.methods[name]}
    # Only simulation and the densities of the ages give intervals, and those are the slow methods.
    return Numbers(dict(solution), solution.errors, simulated, solution.warnings, came_quickly=not solution.intervals)


def _verdicts_on(compiled: Compiled) -> tuple[Mapping[str, Verdict], Sequence[str]]:
    """Return the verdicts on a model's claims, and the warnings about them."""
    tested = verdicts(compiled, _SETTINGS.seed)
    return tested, tested.warnings


def _charts_of(table: Table, across: str = "") -> list[Chart]:
    """Return a chart for each measure of a table: against the named column, or else the one that a plot would take."""
    across = across or table._horizontal_axis()
    others = [name for name in table._varied if name != across]
    in_order = list(range(len(table[across])))
    if table._is_numeric(across):
        in_order = np.argsort(table[across], kind="stable").tolist()
    groups = list(table._rows_by_label(others, in_order).values())
    if any(len(rows) != len(groups[0]) for rows in groups):
        raise wrong_call("a figure or a table needs values that differ", "give each value once")

    charts = []
    for measure, errors in table.errors.items():
        no_interval = np.full_like(errors, np.nan)
        points = Bounded.of(table[measure], errors, *table.intervals.get(measure, (no_interval, no_interval)))
        curves = []
        for rows in groups:
            choices = [Choice(name, table[name][rows].tolist()[0]) for name in others]
            curves.append(Curve(choices, points.at(np.array(rows))))
        charts.append(Chart(measure, across, table[across][groups[0]], curves, table.method != "exact", table.warnings))
    return charts


def _horizon(numbers: Numbers) -> float:
    """Return a round span of time within which the system has most likely failed."""
    mtsf = numbers.values["mtsf"]
    frequency = numbers.values["failure_frequency"]
    life: float = _STAND_IN_LIFE
    if 0 < mtsf < math.inf:
        life = mtsf
    elif frequency > 0 and 0 < 1 / frequency < math.inf:
        life = 1 / frequency
    return rounded(_LIVES_SHOWN * life, 1)


def _curves_over_time(compiled: Compiled, horizon: float) -> list[Chart]:
    """Return the usual curves up to the horizon; but A(t) over a shorter span if it settles far sooner."""
    table = _solving.curves(compiled, np.linspace(0, horizon, _CURVE_POINTS), None, _FOR_A_PLOT)
    charts = {chart.measure: chart for chart in _charts_of(table)}
    for _ in range(_MOST_ZOOMS):
        if not _looks_like_a_step(table):
            break
        horizon /= _ZOOM
        table = _solving.curves(compiled, np.linspace(0, horizon, _CURVE_POINTS), "availability(t)", _FOR_A_PLOT)
        [charts["availability(t)"]] = _charts_of(table)
    return list(charts.values())


def _looks_like_a_step(table: Table) -> bool:
    """Tell whether A(t) does nearly all of its falling at the very start of the table's span."""
    if table.method != "exact":
        return False
    availability = table["availability(t)"]
    still_to_fall = np.abs(availability - availability[-1])
    as_good_as_settled = _LEFT_OF_FALL * still_to_fall[0]
    return bool(as_good_as_settled > _NO_FALL and still_to_fall[_FIRST_STEPS:].max() < as_good_as_settled)
