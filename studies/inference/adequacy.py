"""Whether a law fits: the candidates ranked by AIC, and what the data show by themselves beside the fitted law."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.driver import compile_program
from regenpoint.compiler.names.program import read_program
from regenpoint.data.durations import Column
from regenpoint.dsl.diagnostics import Report
from regenpoint.dsl.source import text_source
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Notes
from regenpoint.stdlib.law import WHOLE, Law
from regenpoint.stdlib.laws import LAWS
from regenpoint.studies.inference.blocks import Unfittable
from regenpoint.studies.inference.estimation import normal_quantile
from regenpoint.studies.inference.fitting import fit
from regenpoint.studies.inference.likelihood import Likelihood
from regenpoint.studies.inference.unknowns import Unknowns

_CLOCK = "c"  # The name of the one clock in a candidate's model.
_STEP = 1e-3  # Of a standard error, for the central differences of a band.
_SHOWN_DIGITS = 6
_SHOWN_DIGITS_OF_UNIFORM = 12  # Enough that the law as it is written still holds the extremes of the data.


class Candidate(NamedTuple):
    """A law fitted to one column, written as `--clock` takes it; or its name, and why it could not be fitted."""

    law: str
    log_likelihood: float
    aic: float
    remark: str = ""

    @property
    def family(self) -> str:
        """The law's name, without its arguments."""
        return self.law.partition("(")[0]


def ranked(column: Column) -> list[Candidate]:
    """Fit every law with a density and free arguments to the column alone, and return them with the best first."""
    merged = column.merged()
    candidates = []
    for name, law in LAWS.items():
        arguments = _valid_arguments(law)
        if arguments:
            candidates.append(_fitted(name, arguments, merged))
    return sorted(candidates, key=lambda candidate: math.inf if candidate.remark else candidate.aic)


def _valid_arguments(law: type[Law]) -> tuple[float, ...] | None:
    """Return any arguments with which to declare a law, or None if it is no candidate. The fit guesses its own."""
    if not law.has_density or WHOLE in law.arguments.values():
        return None
    guesses = law.starts(np.array([1.0, 2.0]), 1.5)
    return guesses[0] if guesses else None


def _fitted(name: str, declared: tuple[float, ...], column: Column) -> Candidate:
    """Fit the law with this name, as that of the only clock in a model of one state."""
    text = f"clock {_CLOCK} ~ {name}({', '.join(map(str, declared))})\nstate A up\nA -> A on {_CLOCK}"
    program = read_program(text_source(text, "<candidate>"), Path(), Report())
    unknowns = Unknowns(compile_program(program, 1, Report()), {_CLOCK: None}, fix=(), notes=Notes())
    likelihood = Likelihood(unknowns, [column])
    try:
        free = fit(likelihood).free
    except Unfittable as refusal:
        without_clock = refusal.reason.replace(f"`{_CLOCK}.", "`")
        return Candidate(name, math.nan, math.nan, remark=without_clock)

    digits = _SHOWN_DIGITS_OF_UNIFORM if name == "uniform" else _SHOWN_DIGITS
    arguments = ", ".join(f"{value:.{digits}g}" for value in unknowns.given(free).values())
    height = likelihood.at(free)
    return Candidate(f"{name}({arguments})", height, aic=2 * len(free) - 2 * height)


class FittedLaw(NamedTuple):
    """A column with the law that was fitted to it."""

    column: Column
    unknowns: Unknowns
    number: int
    """Of the column's source."""
    free: Array
    axes: Array | None
    """Those of the fit, if the normal approximation holds there."""
    is_history: bool
    """Whether the column holds failures under minimal repair."""

    @property
    def law_name(self) -> str:
        """The name of the law's family."""
        return self.unknowns.sources[self.number].definition.name

    @property
    def positions(self) -> tuple[int, ...]:
        """The positions of the unknowns that the law depends on."""
        return tuple(self.unknowns.of_source[self.number])

    @property
    def has_points(self) -> bool:
        """Whether the column has a failure that probability paper can show, which is one after the time 0."""
        return bool((self.column.has_ended & (self.column.high > 0)).any())

    def hazards(self, times: Array, move: Array | float = 0) -> Array:
        """Return the law's cumulative hazard, at the estimates or a little off them."""
        with np.errstate(all="ignore"):
            return self.unknowns.laws(self.free + move)[self.number].cumulative_hazard(times)

    def band(self, times: Array, level: float) -> tuple[Array, Array] | None:
        """Return limits for the cumulative hazard at each time, by the delta method on its logarithm."""
        if self.axes is None:
            return None
        with np.errstate(all="ignore"):
            ratios = [self.hazards(times, move) / self.hazards(times, -move) for move in _STEP * self.axes]
            errors = np.linalg.norm(np.log(ratios), axis=0) / (2 * _STEP)
            factors = np.exp(normal_quantile(level) * errors)
            hazards = self.hazards(times)
            return hazards / factors, hazards * factors


class _Risks(NamedTuple):
    """The times at which durations ended. One between two bounds stands at their midpoint."""

    times: Array
    failures: Array
    at_risk: Array
    """How many were being watched just before each time."""


def kaplan_meier(column: Column) -> tuple[Array, Array]:
    """Return the times and the levels of the corners of the step curve ∏(1 − failures/at risk).

    With late entries, the curve is the survival given that at the first entry.
    """
    times, failures, at_risk = _risks(column)
    levels = np.append(1, np.cumprod(1 - failures / np.maximum(at_risk, failures)))
    corners = np.concatenate([[column.entry.min()], np.repeat(times, 2), [column.rough_times().max()]])
    return corners, np.repeat(levels, 2)


def nelson_aalen(column: Column) -> tuple[Array, Array]:
    """Return the times of the failures, and Σ failures/at risk up to each: the mean number for one machine."""
    times, failures, at_risk = _risks(column)
    return times, np.cumsum(failures / np.maximum(at_risk, 1))


def median_ranks(column: Column) -> tuple[Array, Array]:
    """Return the times of the failures, and the cumulative hazards at which probability paper shows them.

    The failure of rank i among n is at Bernard's median rank, F = (i − 0.3)/(n + 0.4). Johnson's adjustment of the
    ranks for censoring is i = (n + 1)·(1 − ∏(1 − failures/(at risk + 1))), which serves late entries too. Failures
    at one time have one point, at the last of their ranks.
    """
    times, failures, at_risk = _risks(column)
    count = column.copies.sum()
    log_survivals = np.cumsum(np.log1p(-failures / (np.maximum(at_risk, failures) + 1)))
    ranks = -(count + 1) * np.expm1(log_survivals)
    return times, -np.log1p(-(ranks - 0.3) / (count + 0.4))


def _risks(column: Column) -> _Risks:
    """Count the failures at each time, and those at risk of them."""
    has_ended = column.has_ended
    ends = column.rough_times()
    times, positions = np.unique(ends[has_ended], return_inverse=True)
    failures = np.bincount(positions, column.copies[has_ended], len(times))

    # What was watched from new is at risk even at the time 0.
    entries = np.where(column.is_late, column.entry, -np.inf)
    not_yet_ended = _count_from(times, ends, column.copies)
    not_yet_entered = _count_from(times, entries, column.copies)
    return _Risks(times, failures, not_yet_ended - not_yet_entered)


def _count_from(times: Array, values: Array, copies: Array) -> Array:
    """Return for each time how many of the values, each counted with its copies, are at least that time."""
    order = np.argsort(values)
    from_each_on = np.cumsum(copies[order][::-1])[::-1]
    first_reached = np.searchsorted(values[order], times)
    return np.asarray(np.append(from_each_on, 0)[first_reached])
