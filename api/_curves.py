"""The results that are columns of numbers: curves over time, and sweeps."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from regenpoint._results import Named
from regenpoint._saving import Plottable, Tabular
from regenpoint.dsl.diagnostics import wrong_call
from regenpoint.dsl.names import pretty_name
from regenpoint.numerics.arrays import Array
from regenpoint.render.document import Block, Grid, Paragraph, supported, with_interval

_Column = list[float | str]

_SWEEP_DIGITS = 10  # Long-run values are promised to a relative 1e-9,
_CURVE_DIGITS = 7  # and curves to 1e-6.
_TWO_WAY_DIGITS = 6  # A two-way table is wide, and meant for a paper.


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Table(Tabular, Plottable, Named[Array]):
    """The result of `Model.transient` and `Model.sweep`: a mapping from names to numpy columns.

    First come the columns of what varies, and then the measures. A point that is not valid has NaN.
    `plot` draws a panel for each measure against the first varied number, with a curve for each choice of the rest.

    Attributes
    ----------
    method : str
        "simulation" if anything was simulated, and otherwise "exact".
    methods : dict
        For each measure, the names of the methods that gave it.
    errors : dict
        For each measure, a column of estimated absolute errors.
    intervals : dict
        For each measure, the columns (low, high), where a Solution would have intervals.
    warnings : tuple of str
        The text of each RelWarning that was issued.
    """

    method: str
    methods: dict[str, str]
    errors: dict[str, Array]
    intervals: dict[str, tuple[Array, Array]]
    _items: dict[str, Array]
    _varied: list[str]
    _how: str
    """The sentences that say how the numbers were obtained."""
    _is_plain: bool = False
    """Whether those say no more than that the numbers are exact."""
    _digits: int = _SWEEP_DIGITS

    def two_way(self) -> "Table":
        """Rearrange a table in which two or more things vary, as papers print it.

        Returns
        -------
        Table
            It has a row for each value of the first thing varied, and a column for each measure and choice of the rest.

        Examples
        --------
        >>> import regenpoint
        >>> model = regenpoint.loads("extends cold_standby")
        >>> table = model.sweep({"lambda": [0.1, 0.2], "n": [0, 1]}, "mtsf").two_way()
        >>> list(table), table["n = 0"].round(6).tolist()
        (['lambda', 'n = 0', 'n = 1'], [10.0, 5.0])
        """
        first, *others = self._varied
        if not others:
            raise wrong_call("a two-way table needs two things that vary", "add a second `--vary`")
        rows_by_label = self._rows_by_label(others, range(len(self[first])))
        first_rows = next(iter(rows_by_label.values()))
        is_ragged = any(len(rows) != len(first_rows) for rows in rows_by_label.values())
        if is_ragged or len(first_rows) > len(set(self[first].tolist())):
            raise wrong_call("a two-way table needs values that differ", "give each value once")

        measures = list(self.errors)
        columns = {first: self[first][first_rows]}
        methods = {}
        errors = {}
        intervals = {}
        for measure in measures:
            for label, rows in rows_by_label.items():
                heading = label if len(measures) == 1 else f"{measure}, {label}"
                columns[heading] = self[measure][rows]
                methods[heading] = self.methods[measure]
                errors[heading] = self.errors[measure][rows]
                interval = self._interval(measure, rows)
                if interval:
                    intervals[heading] = interval

        table = replace(
            self,
            methods=methods,
            errors=errors,
            intervals=intervals,
            _items=columns,
            _varied=[first],
            _digits=_TWO_WAY_DIGITS,
        )
        if len(measures) > 1:
            return table
        # No heading names the measure, so the note must.
        return replace(table, _how=f"The entries are `{measures[0]}`. {self._how}", _is_plain=False)

    def _is_numeric(self, name: str) -> bool:
        """Tell whether a column holds numbers, rather than laws or titles."""
        return self[name].dtype.kind == "f"

    def _interval(self, measure: str, rows: list[int]) -> tuple[Array, Array] | None:
        """Return the ends of a measure's intervals in some rows, if it has any."""
        if measure not in self.intervals:
            return None
        low, high = self.intervals[measure]
        return low[rows], high[rows]

    def _rows_by_label(self, names: list[str], rows: Iterable[int]) -> dict[str, list[int]]:
        """Group the rows, in the given order, by what the named columns hold in them."""
        groups: dict[str, list[int]] = {}
        for row in rows:
            label = ", ".join(self._label(name, row) for name in names)
            groups.setdefault(label, []).append(row)
        return groups

    def _label(self, name: str, row: int) -> str:
        """Word one cell of a varied column, as in `λ = 0.1`. A law or a title stands for itself."""
        if self._is_numeric(name):
            return f"{pretty_name(name)} = {self[name][row]:.10g}"
        return str(self[name][row])

    def _horizontal_axis(self) -> str:
        """Return the first column of numbers that do vary; failing that, the first column."""
        for name in self._varied:
            if self._is_numeric(name) and np.ptp(self[name]):
                return name
        return self._varied[0]

    def _plotted(self, image_format: str) -> tuple[bytes, list[str]]:
        from regenpoint.render.plots import Curve, plot

        axis = self._horizontal_axis()
        left_to_right = list(range(len(self[axis])))
        if self._is_numeric(axis):
            left_to_right = np.argsort(self[axis], kind="stable").tolist()
        others = [name for name in self._varied if name != axis]
        rows_by_label = self._rows_by_label(others, left_to_right)

        panels = {}
        for measure in self.errors:
            panels[measure] = [
                Curve(label, self[axis][rows], self[measure][rows], self._interval(measure, rows))
                for label, rows in rows_by_label.items()
            ]
        return plot(axis, panels, image_format)

    def _grid(self) -> Grid:
        columns = {name: column.tolist() for name, column in self.items()}
        for name, (low, high) in self.intervals.items():
            columns[f"{name} low"] = low.tolist()
            columns[f"{name} high"] = high.tolist()
        return grid_of_columns(columns)

    def _blocks(self) -> list[Block]:
        return [self._shown_grid(), Paragraph(self._how)]

    def _shown_grid(self) -> Grid:
        """Return the table with only the digits that the errors or the intervals support."""
        columns = {name: self[name].tolist() for name in self._varied}
        interval_columns = {}
        for measure in self.errors:
            columns[measure] = self._shown_values(measure)
            if self.method == "exact" or measure not in self.intervals:
                continue
            values, lows, highs = self._shown_with_intervals(measure)
            for row, low in enumerate(lows):
                # In a sweep, only some of the points may have been simulated.
                if not math.isnan(low):
                    columns[measure][row] = values[row]
            interval_columns[f"{measure} low"] = lows
            interval_columns[f"{measure} high"] = highs
        return grid_of_columns(columns | interval_columns)

    def _shown_values(self, measure: str) -> _Column:
        """Return a measure's values, each with the digits that its error supports."""
        most_digits = min(self._digits, _CURVE_DIGITS) if "t" in self._varied else self._digits
        values_and_errors = zip(self[measure].tolist(), self.errors[measure].tolist(), strict=True)
        return [supported(value, error, most_digits) for value, error in values_and_errors]

    def _shown_with_intervals(self, measure: str) -> list[list[float]]:
        """Return three columns, a measure's values and the ends of its intervals, rounded as those intervals allow."""
        lows, highs = self.intervals[measure]
        rows = list(map(with_interval, self[measure], lows, highs))
        columns: list[list[float]] = np.array(rows).T.tolist()
        return columns


def grid_of_columns(columns: Mapping[str, Sequence[float | str]]) -> Grid:
    """Return the table that has these columns under their names."""
    rows = zip(*columns.values(), strict=True)
    return Grid(list(columns), list(rows))
