"""What all results share, and the Solution. Each result prints as a table, in a terminal or a notebook."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Generic, TypeVar

from regenpoint.dsl.console import for_console
from regenpoint.render.document import Block, Cell, Grid, Paragraph, supported, with_interval
from regenpoint.render.text import as_text

if TYPE_CHECKING:
    import pandas

Interval = tuple[float, float]

_Value = TypeVar("_Value")
_Result = TypeVar("_Result", bound="Result")

_CHANGE_DIGITS = 3  # Enough to judge what an assumption costs.


class RelWarning(UserWarning):
    """A result is less accurate, or less complete, than was asked. The result's `warnings` hold the same text."""


class Shown:
    """Something that displays itself as text or HTML, from the blocks of a document."""

    def _blocks(self) -> list[Block]:
        """Return what is displayed."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return for_console(as_text(self._blocks()))

    def _repr_html_(self) -> str:
        """Return what a notebook displays."""
        from regenpoint.render.html import as_html

        return as_html(self._blocks())


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result(Shown):
    """A table of numbers, with the `warnings` that were issued while it was computed."""

    warnings: tuple[str, ...] = ()

    def _grid(self) -> Grid:
        """Return the data with all their digits. What is displayed has only those that are known."""
        raise NotImplementedError

    def _blocks(self) -> list[Block]:
        return [self._grid()]

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return the table as a pandas DataFrame. This needs pandas, which regenpoint does not install."""
        import pandas

        grid = self._grid()
        return pandas.DataFrame(list(grid.rows), columns=list(grid.header))


class Named(Mapping[str, _Value], Generic[_Value]):
    """A result that can be read as a mapping. Its entries are in the dict `_items`."""

    _items: dict[str, _Value]

    def __getitem__(self, name: str) -> _Value:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)


def warned(result: _Result) -> _Result:
    """Issue a result's warnings as coming from the line that called a method of Model, and return the result."""
    for message in result.warnings:
        warnings.warn(message, RelWarning, stacklevel=3)
    return result


def grid_with_intervals(heading: str, values: Mapping[str, float], intervals: Mapping[str, Interval]) -> Grid:
    """Return a row for each name, with its value and, if there are intervals, the two ends of its own."""
    header = [heading, "value"]
    if intervals:
        header += ["low", "high"]
    rows: list[list[Cell]] = [[name, value, *intervals.get(name, ())] for name, value in values.items()]
    return Grid(header, rows)


def _shown_grid(
    heading: str, values: Mapping[str, float], errors: Iterable[float], intervals: Mapping[str, Interval]
) -> Grid:
    """As `grid_with_intervals`, with only the digits that each row's interval, or else its error, supports."""
    rows: list[list[Cell]] = []
    for (name, value), error in zip(values.items(), errors, strict=True):
        if name in intervals:
            rows.append([name, *with_interval(value, *intervals[name])])
        else:
            rows.append([name, supported(value, error)])
    header = grid_with_intervals(heading, {}, intervals).header
    return Grid(header, rows)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Solution(Result, Named[float]):
    """The result of `Model.solve`: a mapping from each measure, as it was typed, to its value.

    Attributes
    ----------
    method : str
        "simulation" if any measure was simulated, and otherwise "exact".
    methods : dict
        For each measure, the name of the method that gave it.
    errors : dict
        For each measure, its estimated absolute error.
    intervals : dict
        If anything was simulated, a 95% interval (low, high) for each measure. Exact results for clocks of
        different ages have intervals too, as the value less and plus its error. Otherwise it is empty.
    states : dict
        Each state's long-run share of time, if those were asked for.
    warnings : tuple of str
        The text of each RelWarning that was issued.
    """

    method: str
    methods: dict[str, str]
    errors: dict[str, float]
    intervals: dict[str, Interval]
    states: dict[str, float]
    _items: dict[str, float]
    _how: str
    """The sentences that say how the numbers were obtained."""
    _state_errors: Sequence[float] = ()
    _state_intervals: dict[str, Interval] = field(default_factory=dict)

    def _grid(self) -> Grid:
        return grid_with_intervals("measure", self, self.intervals)

    def _blocks(self) -> list[Block]:
        shown_intervals = {} if self.method == "exact" else self.intervals
        blocks: list[Block] = [_shown_grid("measure", self, self.errors.values(), shown_intervals)]
        if self.states:
            blocks.append(_shown_grid("state", self.states, self._state_errors, self._state_intervals))
        blocks.append(Paragraph(self._how))
        return blocks

    def _shown(self, measure: str) -> float | str:
        """Return a measure with only the digits that its error supports."""
        return supported(self[measure], self.errors[measure])

    def _shown_shares(self) -> list[float | str]:
        """Return the states' shares of time with only the digits that their errors support."""
        return list(map(supported, self.states.values(), self._state_errors))


def side_by_side(plain: Solution, assumed: Solution) -> list[Block]:
    """Compare a model's measures without and with `assume regenerative`."""
    headings = ["clocks keep their ages", "every entry restarts them"]
    rows = []
    for measure in plain:
        if measure in assumed:
            change = _change_in_percent(measure, plain, assumed)
            rows.append((measure, plain._shown(measure), assumed._shown(measure), change))
    blocks: list[Block] = [Grid(["measure", *headings, "change in %"], rows)]

    if plain.states:
        state_rows = zip(plain.states, plain._shown_shares(), assumed._shown_shares(), strict=True)
        blocks.append(Grid(["state", *headings], list(state_rows)))
    blocks.append(Paragraph(f"Without the assumption. {plain._how}"))
    blocks.append(Paragraph(f"With it. {assumed._how}"))
    return blocks


def _change_in_percent(measure: str, plain: Solution, assumed: Solution) -> float | str:
    """Return by how much the assumption moves a measure, or words to say that the errors hide any change."""
    before = plain[measure]
    after = assumed[measure]
    if before == 0 or not math.isfinite(before) or not math.isfinite(after):
        return math.nan
    change = 100 * (after - before) / abs(before)
    error = 100 * (plain.errors[measure] + assumed.errors[measure]) / abs(before)
    if abs(change) <= error:
        return "none seen"
    return supported(change, error, _CHANGE_DIGITS)
