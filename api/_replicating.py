"""Simulation studies: how well samples of given sizes would estimate a model's measures."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from regenpoint._arguments import Measures, Names, as_list, grid_axis, parsed_measures
from regenpoint._curves import grid_of_columns
from regenpoint._results import Named
from regenpoint._saving import Tabular
from regenpoint.compiler.driver import Compiled
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import listed, wrong_call
from regenpoint.dsl.names import find_name
from regenpoint.numerics.arrays import Array
from regenpoint.render.document import Block, Grid, Paragraph, rounded
from regenpoint.solver.accuracy import LONG_RUN_TOLERANCE, Notes
from regenpoint.solver.settings import Settings

if TYPE_CHECKING:
    from regenpoint.studies.inference.estimation import Request

_LARGEST_SAMPLE = 1_000_000
_USUAL_MEASURES = ("mtsf", "availability")
_EXACT_DIGITS = 7  # For what no replicate changes, such as the true value.


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Study(Tabular, Named[Array]):
    """The result of `Model.study`: a mapping from names to numpy columns, with a row for each size and measure.

    Attributes
    ----------
    standard_errors : dict
        For each column of results, the standard errors that come from having only so many replicates.
    warnings : tuple of str
        The text of each RelWarning that was issued.
    """

    standard_errors: dict[str, Array]
    _items: dict[str, Array]
    _how: str

    def _grid(self) -> Grid:
        return grid_of_columns({name: column.tolist() for name, column in self.items()})

    def _blocks(self) -> list[Block]:
        columns = {name: column.tolist() for name, column in self.items()}
        for name, errors in self.standard_errors.items():
            columns[name] = list(map(_shown, columns[name], errors.tolist()))
        return [grid_of_columns(columns), Paragraph(self._how)]


def _shown(value: float, error: float) -> float:
    """Round a value to the first digit that the replication leaves open."""
    is_uncertain = math.isfinite(value) and LONG_RUN_TOLERANCE * abs(value) < error < math.inf
    if not is_uncertain:
        return rounded(value, _EXACT_DIGITS)
    # A value that is smaller than its error still shows its own first digit.
    last_digit = min(error, abs(value)) if value else error
    return round(value, -math.floor(math.log10(last_digit)))


def study(
    compiled: Compiled,
    sizes: Iterable[int],
    replicates: int,
    measures: Measures | None,
    request: "Request",
    fix: Names,
    observe: Names,
    settings: Settings,
) -> Study:
    """Draw samples of each size from the model's own laws, estimate the measures from each, and sum up the results."""
    from regenpoint.studies.inference import replication
    from regenpoint.studies.inference.measures import Measures as Functions
    from regenpoint.studies.inference.unknowns import Unknowns

    sample_sizes = _checked_sizes(sizes, replicates)
    wanted = parsed_measures(compiled, measures or _USUAL_MEASURES)
    held = as_list(fix)
    observed = _observed_names(compiled, as_list(observe), held)

    notes = Notes()
    unknowns = Unknowns(compiled, dict.fromkeys(observed), held, notes, request.is_bayesian)
    functions = Functions(unknowns, list(wanted.values()))
    summary = replication.study(functions, sample_sizes.astype(int).tolist(), replicates, request, settings, notes)

    columns: dict[str, Array] = {
        "size": np.repeat(sample_sizes, len(wanted)),
        "measure": np.tile(list(wanted), len(sample_sizes)),
    }
    standard_errors = {}
    # The summary is shaped (size, measure, column, 2), where the last pair is a value and its standard error.
    for index, name in enumerate(replication.COLUMNS):
        columns[name] = summary[:, :, index, 0].ravel()
        standard_errors[name] = summary[:, :, index, 1].ravel()
    how = (
        f"{replicates:,} replicates, each with that many durations of {listed(observed)}; "
        f"{request.level * 100:g}% {request.interval} intervals; seed {request.seed}."
    )
    return Study(standard_errors=standard_errors, warnings=tuple(notes.warnings), _items=columns, _how=how)


def _checked_sizes(sizes: Iterable[int], replicates: int) -> Array:
    """Return the sample sizes as an array, after checking that the study is possible and not too large."""
    axis = grid_axis("sizes", sizes)
    are_whole = not (axis % 1).any()
    are_in_range = axis.min() >= 1 and axis.max() <= _LARGEST_SAMPLE
    if not are_whole or not are_in_range or not 2 <= replicates <= limits.GRID_POINTS / len(axis):
        raise wrong_call(
            "the sizes are whole numbers from 1 to 1,000,000, and there must be 2 to 2,000,000 replicates in all"
        )
    return axis


def _observed_names(compiled: Compiled, asked: list[str], held: list[str]) -> list[str]:
    """Return what samples are drawn of: the names asked for, or else every random clock and rate that is not held."""
    from regenpoint.studies.inference import parts, rates

    if asked:
        known = rates.column_names(compiled, {})
        return [find_name(name, known.released + known.newer) or name for name in asked]

    laws = {name: law.call for name, law in parts.distinct_part_laws(compiled).items()}
    clocks = compiled.values().clocks
    laws |= {name: clocks[name].declaration.law for name in parts.other_clocks(compiled)}
    random_clocks = [name for name, law in laws.items() if law.name != "deterministic"]
    names = [name for name in random_clocks + rates.plain_rates(compiled) if name not in held]
    if not names:
        raise wrong_call("the model has no rate parameter or random clock to observe", "name one with `--observe`")
    return names
