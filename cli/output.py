"""From a result to what a command prints and writes: text, JSON, tables in files, and plots."""

import json
import math
import sys
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from regenpoint._curves import Table
from regenpoint._results import Result, Solution
from regenpoint._saving import Plottable, Tabular
from regenpoint._spreads import FuzzyMeasures, Uncertainty
from regenpoint.dsl.diagnostics import Diagnostic, Severity
from regenpoint.render.files import IMAGE_FORMATS, format_of, write_file
from regenpoint.solver.accuracy import LONG_RUN_TOLERANCE

# The members of a JSON object, before `_for_json` has made them plain.
Fields = dict[str, object]
TABLE_FORMATS = ("csv", "xlsx", "tex")


def warn(message: str, hint: str = "") -> None:
    """Print a warning to the standard error."""
    print(Diagnostic(message, None, hint, Severity.WARNING), file=sys.stderr)


def show(result: Result, options: Namespace, fields: Mapping[str, object]) -> None:
    """Print a result as text, or with `--json` these fields and its warnings."""
    if not options.json:
        print(result)
        return
    members = dict(fields)
    if result.warnings:
        members["warnings"] = result.warnings
    print(json.dumps(_for_json(members), indent=2))


def _for_json(value: object) -> object:
    """Return a value in the types that JSON has. NaN becomes null, and an infinity "inf" or "-inf"."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _for_json(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(float(value))
    return value


def solution_fields(solution: Solution) -> Fields:
    """Return the JSON fields of `rel solve`."""
    fields: Fields = {"method": solution.method, "measures": dict(solution)}
    if solution.intervals:
        fields["intervals"] = solution.intervals
    if solution.states:
        fields["states"] = solution.states
    return fields | _accuracy_fields(solution)


def _table_fields(table: Table) -> Fields:
    """Return the JSON fields of `rel sweep` and `rel transient`."""
    fields: Fields = {
        "method": table.method,
        "varied": {name: table[name] for name in table._varied},
        "measures": {name: table[name] for name in table.errors},
    }
    if table.intervals:
        fields["intervals"] = table.intervals
    return fields | _accuracy_fields(table)


def _accuracy_fields(result: Solution | Table) -> Fields:
    """Return the measures' methods if they differ, and their errors if any is larger than is usual in the long run."""
    fields: Fields = {}
    if len(set(result.methods.values())) > 1:
        fields["methods"] = result.methods
    with np.errstate(invalid="ignore"):
        is_rough = [np.any(error > LONG_RUN_TOLERANCE * np.abs(result[name])) for name, error in result.errors.items()]
    if any(is_rough):
        fields["errors"] = result.errors
    return fields


def check_plot_name(options: Namespace) -> None:
    """Refuse a `--plot` of an unknown format, before any long work."""
    if options.plot:
        format_of(Path(options.plot), IMAGE_FORMATS)


def check_table_names(options: Namespace) -> None:
    """Refuse an `--output` or a `--plot` of an unknown format, before any long work. `.txt` or no ending gets CSV."""
    if options.output:
        format_of(Path(options.output), [*TABLE_FORMATS, "txt", ""])
    check_plot_name(options)


def write_plot(result: Plottable, options: Namespace) -> None:
    """Write the plot that `--plot` asks for, if any, and print its warnings."""
    if options.plot:
        for message in result._write_plot(Path(options.plot)):
            warn(message)


def write_table(table: Tabular, path: Path) -> None:
    """Write a table as LaTeX or a workbook if its name ends so, and otherwise as CSV."""
    suffix = path.suffix.lower()
    if suffix == ".tex":
        write_file(path, table.latex())
    elif suffix == ".xlsx":
        table.to_xlsx(path)
    else:
        table.to_csv(path)


def deliver(result: FuzzyMeasures | Uncertainty, options: Namespace, fields: Fields) -> None:
    """Write a result's plot and table where the options say, and print it unless the table has gone to a file."""
    write_plot(result, options)
    if options.output:
        write_table(result, Path(options.output))
    if options.json or not options.output:
        show(result, options, fields)


def deliver_table(table: Table, options: Namespace) -> None:
    """Write a table and its plot where the options say. If either goes to a file, the text has only the method."""
    write_plot(table, options)
    if options.two_way:
        table = table.two_way()
    if options.output:
        write_table(table, Path(options.output))

    if options.json:
        show(table, options, _table_fields(table))
    elif options.output:
        # The file may be the standard output itself.
        print(table._how, file=sys.stderr)
    elif options.plot:
        print(table._how)
    else:
        print(table)
