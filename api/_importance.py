"""What to improve first in a model of parts: the importance of each part, and the minimal cut sets."""

import math
import numbers
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from regenpoint._results import Result
from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.plants.composing import Entangled
from regenpoint.compiler.states.explore import TooManyStates
from regenpoint.dsl.diagnostics import fault, wrong_call
from regenpoint.render.document import Block, Cell, Grid, Paragraph, supported
from regenpoint.render.text import cell_text
from regenpoint.solver.accuracy import TOLERANCE, Goal, Notes, TooLarge

if TYPE_CHECKING:
    from regenpoint.solver.plants.census import Group
    from regenpoint.solver.plants.cuts import CutSets

USUAL_TOP = 20
"""How many cuts are listed, unless the caller says otherwise."""

_MOST_LISTED = 100_000
_DIGITS = 6  # More would only hide the ranking.
_DOWN_FOR_EVER = "in the long run the system is down for ever; ask for a time, with `--at`"
_CANDIDATES = 2000
"""Where parts depend on one another, so many cuts more than are wanted are ranked by their exact chances."""


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Importance(Result):
    """The result of `Model.importance`. Each measure is a dict by part, with the most critical part first.

    U is the unavailability. U₁ is what it would be if a part counted as out, and U₀ if it counted as available.

    Attributes
    ----------
    unavailability : float
        U, in the long run or at the time that was asked for.
    birnbaum : dict
        U₁ − U₀: the chance that the part decides whether the system works.
    criticality : dict
        (U − U₀)/U: the share of the unavailability that a perfect part would remove.
    fussell_vesely : dict
        The chance that some minimal cut with the part is out, over U. Without cuts it is NaN, with a warning.
    raw : dict
        The risk achievement worth U₁/U.
    rrw : dict
        The risk reduction worth U/U₀.
    warnings : tuple of str
        The text of each RelWarning that was issued.
    """

    unavailability: float
    birnbaum: dict[str, float]
    criticality: dict[str, float]
    fussell_vesely: dict[str, float]
    raw: dict[str, float]
    rrw: dict[str, float]
    _chances: dict[str, float]
    """That each part is out."""
    _relative_error: float
    _at: float | None

    def _grid(self) -> Grid:
        columns = [self._chances, self.birnbaum, self.criticality, self.fussell_vesely, self.raw, self.rrw]
        rows: list[list[Cell]] = [[part, *(column[part] for column in columns)] for part in self.criticality]
        return Grid(["part", "unavailability", "birnbaum", "criticality", "fussell_vesely", "raw", "rrw"], rows)

    def _blocks(self) -> list[Block]:
        grid = self._grid()
        rows = [[part, *(_shown(value, self._relative_error) for value in values)] for part, *values in grid.rows]
        unavailability = cell_text(_shown(self.unavailability, self._relative_error))
        remark = (
            f"The system's unavailability {_when(self._at)} is {unavailability}. "
            "A part's criticality is the share of it that a perfect part would remove."
        )
        return [Grid(grid.header, rows), Paragraph(remark)]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Cuts(Result):
    """The result of `Model.cuts`.

    Attributes
    ----------
    cuts : list of list of str
        The likeliest minimal cut sets, each as the names of its parts.
    chances : list of float
        For each of them, the chance that all its parts are out. It is NaN, with a warning, if that cannot be found.
    orders : dict
        For each size, how many minimal cut sets there are in all.
    warnings : tuple of str
        The text of each RelWarning that was issued.
    """

    cuts: list[list[str]]
    chances: list[float]
    orders: dict[int, int]
    _relative_error: float
    _at: float | None

    def _grid(self) -> Grid:
        rows: list[list[Cell]] = [
            [", ".join(cut), len(cut), chance] for cut, chance in zip(self.cuts, self.chances, strict=True)
        ]
        return Grid(["cut", "parts", "chance"], rows)

    def _blocks(self) -> list[Block]:
        grid = self._grid()
        rows = [[cut, size, _shown(chance, self._relative_error)] for cut, size, chance in grid.rows]
        total = sum(self.orders.values())
        sizes = ", ".join(f"{number:,} of size {size}" for size, number in self.orders.items())
        counted = "There is 1 minimal cut set" if total == 1 else f"There are {total:,} minimal cut sets"
        remark = f"{counted}: {sizes}. A cut's chance is that of all its parts being out {_when(self._at)}."
        if len(self.cuts) < total:
            remark += f" The first {len(self.cuts):,} are shown."
        return [Grid(grid.header, rows), Paragraph(remark)]


def importance(compiled: Compiled, at: float | None = None) -> Importance:
    """Rank the parts of a model, for the long run or at one time."""
    from regenpoint.solver.plants.importance import effects

    _check_call(compiled, "importance measures", at)
    notes = Notes()
    with _refusing("the importance measures"):
        groups = _census(compiled, at, notes)
        unavailability, error, of_parts = effects(compiled.plant, groups)
    if not unavailability:
        notes.warn(f"the system is never unavailable {_when(at)}, so only the Birnbaum measure has values")
    if unavailability == 1 and at is None:
        notes.warn(_DOWN_FOR_EVER)
    if error > TOLERANCE * unavailability:
        notes.warn(f"the accuracy of 1e-6 was not reached: the error of the unavailability may be {error:.0e}")

    assert compiled.program.inventory
    ranked = sorted(compiled.program.inventory.parts, key=lambda part: -_ranking_key(of_parts[part].avoidable))
    own_cuts = _chances_of_own_cuts(compiled, groups, notes)
    return Importance(
        unavailability=unavailability,
        birnbaum={part: of_parts[part].birnbaum for part in ranked},
        criticality={part: _ratio(of_parts[part].avoidable, unavailability) for part in ranked},
        fussell_vesely={part: _ratio(own_cuts[part], unavailability) for part in ranked},
        raw={part: _ratio(of_parts[part].if_out, unavailability) for part in ranked},
        rrw={part: _ratio(unavailability, of_parts[part].if_available) for part in ranked},
        warnings=tuple(notes.warnings),
        _chances={part: of_parts[part].chance for part in ranked},
        _relative_error=error / unavailability if unavailability else 0.0,
        _at=at,
    )


def cuts(compiled: Compiled, top: int = USUAL_TOP, at: float | None = None) -> Cuts:
    """Count the minimal cut sets of a model, and list the likeliest: in the long run, or at one time."""
    from regenpoint.solver.plants.cuts import CutSets

    _check_call(compiled, "cut sets", at)
    if not isinstance(top, numbers.Integral) or not 0 <= top <= _MOST_LISTED:
        raise wrong_call(f"the number of cuts to list must be a whole number from 0 to {_MOST_LISTED:,}")
    notes = Notes()
    try:
        groups = _census(compiled, at, notes)
    except (TooLarge, TooManyStates):
        notes.warn("the parts have no exact chances, so the smallest cuts are listed, and not the likeliest")
        groups = []
    with _refusing("the cut sets"):
        cut_sets = CutSets(compiled.plant, groups)

    chances = _Chances(groups)
    listed = _likeliest(cut_sets, chances, top, notes)
    if at is None and listed and chances.of(listed[0]) == 1:
        notes.warn(_DOWN_FOR_EVER)
    return Cuts(
        cuts=listed,
        chances=[chances.of(cut) for cut in listed],
        orders=cut_sets.orders,
        warnings=tuple(notes.warnings),
        _relative_error=chances.relative_error * max(map(len, listed), default=0),
        _at=at,
    )


def _likeliest(cut_sets: "CutSets", chances: "_Chances", top: int, notes: Notes) -> list[list[str]]:
    """Return the likeliest cuts. Where parts depend on one another, their own chances only pick candidates."""
    # Without chances, any equal ones rank the cuts by their size.
    own_chances = {part.name: chances.of([part.name]) if chances.are_known else 0.5 for part in cut_sets.parts}
    wanted = top + _CANDIDATES if chances.are_dependent else top
    listed = [[part.name for part in cut] for cut in islice(cut_sets.likeliest(own_chances), wanted)]
    if chances.are_dependent:
        listed.sort(key=lambda cut: -_ranking_key(chances.of(cut)))
        if wanted < sum(cut_sets.orders.values()):
            notes.warn(f"the parts depend on one another, and only {wanted:,} promising cuts were ranked exactly")
    return listed[:top]


class _Chances:
    """The chances that sets of parts are out together."""

    def __init__(self, groups: "list[Group]") -> None:
        self._groups = groups
        self.are_known = bool(groups)
        self.are_dependent = any(len(group.parts) > 1 for group in groups)
        self._place_of: dict[str, tuple[int, int]] = {}
        """For each part, the number of its group and its column there."""
        self.relative_error = 0.0
        """The largest of any one part."""
        for number, group in enumerate(groups):
            self._place_of |= {part.name: (number, column) for column, part in enumerate(group.parts)}
            for chance, error in zip(group.chances @ group.is_out, group.errors @ group.is_out, strict=True):
                self.relative_error = max(self.relative_error, error / chance if chance else 0.0)

    def of(self, parts: list[str]) -> float:
        """Return the chance that all these parts are out, or NaN if there are no groups."""
        if not self.are_known:
            return math.nan
        columns_of: dict[int, list[int]] = {}
        for number, column in map(self._place_of.__getitem__, parts):
            columns_of.setdefault(number, []).append(column)
        chance = 1.0
        for number, columns in columns_of.items():
            group = self._groups[number]
            chance *= float(group.chances @ group.is_out[:, columns].all(axis=1))
        return chance


def _check_call(compiled: Compiled, wanted: str, at: float | None) -> None:
    """Raise unless the model has parts, and any time is one."""
    if not compiled.program.parts:
        hint = "declare them with `part`; for a model of states, `rel sensitivity` ranks the parameters"
        raise fault(f"{wanted} are about parts, and the model has none", None, hint)
    if at is not None and not (isinstance(at, numbers.Real) and 0 <= at < math.inf):
        raise wrong_call("the time must be a finite number, 0 or more", "for the long run, leave it out")


@contextmanager
def _refusing(wanted: str) -> Iterator[None]:
    """Turn a limit that is met in the block into an error for the user."""
    hint = "they need exact chances; `rel sweep` shows how a simulated measure depends on a part's rates"
    try:
        yield
    except TooLarge as limit:
        raise fault(f"{wanted} cannot be found: {limit}", None, hint) from None
    except TooManyStates as limit:
        [diagnostic] = limit.diagnostics
        raise fault(f"{wanted} cannot be found: {diagnostic.message}", diagnostic.span, hint) from None


def _census(compiled: Compiled, at: float | None, notes: Notes) -> "list[Group]":
    """Solve the model's groups of dependent parts."""
    from regenpoint.solver.plants.census import census
    from regenpoint.solver.plants.modules import Solvers

    return census(Solvers(compiled.plant, Goal(), notes), () if at is None else (float(at),))


def _chances_of_own_cuts(compiled: Compiled, groups: "list[Group]", notes: Notes) -> dict[str, float]:
    """Return for each part the chance that some minimal cut with it is out; or NaN, with a warning that says why."""
    from regenpoint.solver.plants.cuts import CutSets, NoCuts

    parts = [part.name for group in groups for part in group.parts]
    try:
        return dict.fromkeys(parts, 0.0) | CutSets(compiled.plant, groups).chances_of_own_cuts()
    except (NoCuts, Entangled) as refusal:
        reason = refusal.diagnostics[0].message
    except TooLarge:
        reason = "the cuts are too many to be joined for each part; for rare failures it is close to the criticality"
    notes.warn(f"the Fussell–Vesely measure is left out: {reason}")
    return dict.fromkeys(parts, math.nan)


def _ranking_key(value: float) -> float:
    """Return a value without its last digits, so that equal parts keep the order of their declaration."""
    return float(f"{value:.9e}")


def _ratio(numerator: float, denominator: float) -> float:
    """Return a quotient, which is infinite or undefined for a denominator of zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.divide(numerator, denominator))


def _shown(value: Cell, relative_error: float) -> Cell:
    """Return a number with only the digits that its error supports."""
    assert isinstance(value, float)
    if not math.isfinite(value):
        return value
    return supported(value, abs(value) * relative_error, _DIGITS)


def _when(at: float | None) -> str:
    """Word the time that a result is for."""
    return "in the long run" if at is None else f"at t = {at:g}"
