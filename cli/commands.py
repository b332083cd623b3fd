"""Each command: call the API, then print or write its result."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from regenpoint import _words
from regenpoint._cli import output
from regenpoint._cli.calling import ask, load_model, varied_ranges, varied_values
from regenpoint._cli.running import second_core, watch
from regenpoint._model import Model, library
from regenpoint._results import RelWarning, Solution, side_by_side
from regenpoint._wishes import report_wishes
from regenpoint.dsl.console import printable
from regenpoint.dsl.diagnostics import suggestion, wrong_call
from regenpoint.render.document import Grid, Paragraph
from regenpoint.render.files import IMAGE_FORMATS, REPORT_FORMATS, format_of, write_file
from regenpoint.render.text import as_text
from regenpoint.stdlib.library import STARTER, library_paths

if TYPE_CHECKING:
    from regenpoint._algebra import Formula


def run(options: Namespace) -> int:
    """Do the command that the options name, and return its exit status."""
    command = _COMMANDS[options.command]
    with warnings.catch_warnings():
        # Each result's own warnings are printed with it.
        warnings.simplefilter("ignore", RelWarning)
        return command(options) or 0


def _open(options: Namespace) -> None:
    """Serve the workbench until Ctrl-C."""
    from regenpoint.workbench.server import serve

    file = Path(options.file) if options.file else None
    serve(file, options.port, opens_browser=not options.no_browser)


def _check(options: Namespace) -> None:
    """Print a model's size, and count its warnings."""
    model = load_model(options)
    count = len(model.warnings)
    verdict = "No errors"
    if count == 1:
        verdict += ", 1 warning"
    elif count > 1:
        verdict += f", {count} warnings"
    print(f"{printable(repr(model))}. {verdict}.")


def _solve(options: Namespace) -> None:
    """Print the measures, and with `--compare-regenerative` those without and with that assumption."""

    def solved(model: Model) -> Solution:
        """Return the measures of one version of the model."""
        return ask(model.solve, options, measures=options.measure, states=options.states)

    model = load_model(options)
    solution = solved(model)
    compared: dict[str, Solution] = {}
    if options.compare_regenerative:
        is_assumed = model._compiled.program.is_regenerative
        opposite = solved(model.replace(regenerative=not is_assumed))
        compared["without_assumption"] = opposite if is_assumed else solution
        compared["with_assumption"] = solution if is_assumed else opposite

    if options.json:
        fields = output.solution_fields(solution)
        for name, version in compared.items():
            fields[name] = output.solution_fields(version)
        output.show(solution, options, fields)
        return

    print(printable(model.title) + "\n")
    if compared:
        print(as_text(side_by_side(*compared.values())))
    else:
        print(solution)


def _transient(options: Namespace) -> None:
    """Give the measures over time."""
    times = _words.grid(options.at)
    output.check_table_names(options)
    model = load_model(options)
    table = ask(model.transient, options, times, options.measure, vary=varied_values(options))
    output.deliver_table(table, options)


def _sweep(options: Namespace) -> None:
    """Give the measures over a grid of values, laws or models."""
    vary = varied_values(options)
    model = load_model(options)
    beside = [load_model(options, file) for file in options.beside]
    output.check_table_names(options)
    table = ask(model.sweep, options, vary, options.measure, beside=beside)
    output.deliver_table(table, options)


def _breakeven(options: Namespace) -> None:
    """Print where a measure is zero."""
    model = load_model(options)
    result = ask(model.breakeven, options, options.measure, varied_ranges(options))
    output.show(result, options, {"roots": result.roots})


def _optimize(options: Namespace) -> None:
    """Print where a measure is least or greatest."""
    model = load_model(options)
    optimum = ask(
        model.optimize,
        options,
        varied_ranges(options),
        minimize=options.minimize,
        maximize=options.maximize,
        subject_to=options.subject_to,
    )
    fields: output.Fields = {"at": optimum.at, "value": optimum.value, "on_boundary": optimum.on_boundary}
    if options.subject_to:
        fields["binding"] = optimum.binding
    fields["starts"] = optimum.starts
    fields["starts_agreeing"] = optimum.starts_agreeing
    output.show(optimum, options, fields)


def _sensitivity(options: Namespace) -> None:
    """Print a measure's derivatives and elasticities."""
    result = ask(load_model(options).sensitivity, options, options.measure)
    output.show(result, options, {"derivatives": result.derivatives, "elasticities": result.elasticities})


def _importance(options: Namespace) -> None:
    """Print the importance measures of each part."""
    result = ask(load_model(options).importance, options, at=options.at)
    fields: output.Fields = {
        "unavailability": result.unavailability,
        "birnbaum": result.birnbaum,
        "criticality": result.criticality,
        "fussell_vesely": result.fussell_vesely,
        "raw": result.raw,
        "rrw": result.rrw,
    }
    output.show(result, options, fields)


def _cuts(options: Namespace) -> None:
    """Print the likeliest minimal cut sets, and count them all."""
    result = ask(load_model(options).cuts, options, top=options.top, at=options.at)
    output.show(result, options, {"cuts": result.cuts, "chances": result.chances, "orders": result.orders})


def _fuzzy(options: Namespace) -> None:
    """Give the ends of the measures' cuts at each level."""
    levels = _words.grid(options.levels)
    output.check_table_names(options)
    cuts = ask(load_model(options).fuzzy, options, options.measure, levels=levels)
    fields: output.Fields = {
        "levels": cuts.levels,
        "low": cuts.low,
        "high": cuts.high,
        "low_at": cuts.low_at,
        "high_at": cuts.high_at,
    }
    output.deliver(cuts, options, fields)


def _uncertainty(options: Namespace) -> None:
    """Give the measures' means and percentiles under the priors."""
    percents = _words.grid(options.percentiles)
    output.check_table_names(options)
    result = ask(load_model(options).uncertainty, options, options.measure, percentiles=percents)
    fields: output.Fields = {
        "measures": dict(result),
        "percents": result.percents,
        "percentiles": result.percentiles,
        "errors": result.errors,
        "percentile_errors": result.percentile_errors,
    }
    output.deliver(result, options, fields)


def _verify(options: Namespace) -> int:
    """Print the verdicts on the model's claims, and return 1 if any is false."""
    verdicts = ask(load_model(options).verify, options)
    output.show(verdicts, options, {"claims": dict(verdicts)})
    return 0 if all(verdict.holds for verdict in verdicts.values()) else 1


def _equations(options: Namespace) -> None:
    """Print the equations, as text or LaTeX."""
    equations = load_model(options).equations(form=options.form)
    print(equations.latex() if options.format == "latex" else equations)


def _formula(options: Namespace) -> None:
    """Print a measure's closed form, as text, LaTeX or Python."""
    is_python = options.format == "python"
    formula = load_model(options).formula(
        options.measure,
        general=options.general,
        substituted=options.substituted or is_python,
        inverted=options.inverted,
    )
    if is_python:
        _print_as_python(formula)
    elif options.format == "latex":
        print(formula.latex())
    else:
        print(formula)


def _print_as_python(formula: "Formula") -> None:
    """Print a formula as an expression. Its remarks and conditions have no place there, and go to standard error."""
    from sympy import Unequality

    from regenpoint.render.mathematics import plain

    print(formula.python())
    for remark in formula.remarks:
        print(f"note: {remark}", file=sys.stderr)
    if formula.conditions:
        conditions = ", ".join(map(plain, formula.conditions))
        needs_distinct_rates = any(isinstance(condition, Unequality) for condition in formula.conditions)
        hint = "for equal rates, use `--set` to make one the other" if needs_distinct_rates else ""
        output.warn(f"the formula needs {conditions}", hint)


def _estimate(options: Namespace) -> None:
    """Print the measures with their intervals, as fitted to a data file."""
    output.check_plot_name(options)
    if options.probability_plot:
        format_of(Path(options.probability_plot), IMAGE_FORMATS)
    if options.report:
        format_of(Path(options.report), REPORT_FORMATS)
    columns = _column_headings(options.column)
    model = load_model(options)
    reading = {name: getattr(options, name) for name in ("times", "unit", "dates", "until")}
    estimate = ask(
        model.estimate, options, options.data, options.measure, columns=columns, rank=options.rank, **reading
    )
    output.write_plot(estimate, options)
    if options.probability_plot:
        for message in estimate._write_probability_plot(Path(options.probability_plot)):
            output.warn(message)
    if options.report:
        model.report(options.report, estimate=estimate)

    fields: output.Fields = {
        "measures": dict(estimate),
        "intervals": estimate.intervals,
        "estimates": estimate.estimates,
        "standard_errors": estimate.standard_errors,
        "log_likelihood": estimate.log_likelihood,
        "aic": estimate.aic,
        "reading": estimate.reading,
    }
    if options.rank:
        fields["rankings"] = estimate.rankings
    output.show(estimate, options, fields)


def _column_headings(texts: list[str]) -> dict[str, str]:
    """Return the heading that `--column` gives for each name."""
    headings = {}
    for text in texts:
        name, _, heading = text.partition("=")
        if not name.strip() or not heading.strip():
            raise wrong_call("--column takes a name and a heading", "write `--column 'life=Hours to failure'`")
        headings[name.strip()] = heading.strip()
    return headings


def _study(options: Namespace) -> None:
    """Give the table of how well samples of each size estimate the measures."""
    if options.output:
        format_of(Path(options.output), output.TABLE_FORMATS)
    sizes = _words.grid(options.sizes)
    model = load_model(options)
    study = ask(model.study, options, sizes, options.replicates, options.measure, observe=options.observe)

    if options.output:
        output.write_table(study, Path(options.output))
    if options.output and not options.json:
        print(study._how, file=sys.stderr)
    else:
        output.show(study, options, {"columns": dict(study), "standard_errors": study.standard_errors})


def _draw(options: Namespace) -> None:
    """Write a diagram."""

    def write(model: Model, path: str) -> None:
        """Write it, and print its warnings."""
        for message in model._write_diagram(path, options.kind):
            output.warn(message)

    _write_from_model(options, write)


def _export(options: Namespace) -> None:
    """Write the model for another program."""
    _write_from_model(options, Model.export)


def _report(options: Namespace) -> None:
    """Write the report, with what the author adds to it."""

    def write(model: Model, path: str) -> None:
        """Write one model's report. A wrong name is refused before the author's sweeps are solved."""
        format_of(Path(path), REPORT_FORMATS)
        wishes = report_wishes(model, options.sections, options.figure, options.table, options.case)
        beside = [load_model(options, file) for file in options.beside]
        with second_core() as executor:
            model.report(path, **wishes, beside=beside, digits=options.digits, executor=executor)

    _write_from_model(options, write)


def _write_from_model(options: Namespace, write: Callable[[Model, str], None]) -> None:
    """Load the model and write `--output` from it; with `--watch`, again after every change."""

    def make() -> None:
        """Do so once."""
        ask(write, options, load_model(options), options.output)

    if getattr(options, "watch", False):
        watch(make, options.output)
    else:
        make()


def _library(options: Namespace) -> None:
    """List the library's models, or print one."""
    paths = library_paths()
    if options.name is None:
        advice = "`rel library NAME` shows one, `rel new NAME` copies it, and `extends NAME` builds on it."
        print(as_text([Grid(["name", "model"], list(library().items())), Paragraph(advice)]))
    elif options.name in paths:
        print(paths[options.name].read_text(encoding="utf-8"), end="")
    else:
        hint = suggestion(options.name, paths, "`rel library` lists them")
        raise wrong_call(f"the library has no model `{options.name}`", hint)


def _new(options: Namespace) -> None:
    """Write a copy of a library model, or else the starter, to a file that does not exist yet."""
    name = options.name.removesuffix(".rel")
    target = Path(options.output or f"{name}.rel")
    if target.exists():
        raise wrong_call(f"{target} exists already", "name another file with `-o`")

    paths = library_paths()
    if name in paths:
        original = paths[name]
        description = "a copy of the library model"
    else:
        original = STARTER
        description = f"a small model to change (the library has no `{name}`)"
    write_file(target, original.read_text(encoding="utf-8"))
    print(f"Wrote {target}, {description}. Next: rel solve {target}")


# A command that returns nothing has succeeded.
_COMMANDS: dict[str, Callable[[Namespace], int | None]] = {
    "open": _open,
    "check": _check,
    "solve": _solve,
    "draw": _draw,
    "equations": _equations,
    "formula": _formula,
    "verify": _verify,
    "transient": _transient,
    "sweep": _sweep,
    "breakeven": _breakeven,
    "optimize": _optimize,
    "sensitivity": _sensitivity,
    "importance": _importance,
    "cuts": _cuts,
    "fuzzy": _fuzzy,
    "uncertainty": _uncertainty,
    "estimate": _estimate,
    "study": _study,
    "report": _report,
    "export": _export,
    "library": _library,
    "new": _new,
}
