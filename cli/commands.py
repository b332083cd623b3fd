"""Each command: call the API, then print or write its result."""

import json
import math
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from regenpoint import _words as words
from regenpoint._cli.running import progress_line, second_core, watch, workers
from regenpoint._curves import Table
from regenpoint._estimating import Estimate
from regenpoint._model import Model, library, load
from regenpoint._results import RelWarning, Result, Solution, side_by_side
from regenpoint._wishes import report_wishes
from regenpoint.compiler.states.checks import NEVER_REPAIRED
from regenpoint.dsl.diagnostics import Diagnostic, printable, suggestion, wrong_call
from regenpoint.render.document import Grid, Paragraph
from regenpoint.render.files import REPORT_FORMATS, format_of, write_file
from regenpoint.render.text import as_text
from regenpoint.solver.accuracy import LONG_RUN_TOLERANCE
from regenpoint.stdlib.library import STARTER, library_paths


def run(options: Namespace) -> int:
    command: Callable[[Namespace], int | None] = globals()["_" + options.command]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RelWarning)  # Each result's own warnings are printed with it.
        return command(options) or 0


def _load(options: Namespace, file: str | None = None) -> Model:
    values = words.assignments(options.set, "--set", "lambda=0.2")
    clocks = words.assignments(options.clock, "--clock", "'repair=weibull(shape = 2, scale = 10)'")
    with progress_line():
        model = load(file or options.file, values, clocks=clocks, max_states=options.max_states)
    for warning in model.warnings:
        if warning.hint != NEVER_REPAIRED or _is_about_the_long_run(model, options):
            print(warning, file=sys.stderr)
    return model


def _is_about_the_long_run(model: Model, options: Namespace) -> bool:
    compiled = model._compiled
    given = [getattr(options, name, None) for name in ("measure", "minimize", "maximize", "subject_to")]
    texts = [text for each in given if each for text in ([each] if isinstance(each, str) else each)]
    if options.command == "verify":
        return compiled.needs_long_run([side for each in compiled.program.claims.values() for side in each[2:]])
    if not texts or getattr(options, "states", False):
        return options.command in ("check", "solve", "sweep", "estimate", "study", "report")
    return compiled.needs_long_run([compiled.measure(text) for text in texts])


def _ask(method: Callable[..., Any], options: Namespace, *arguments: Any, **keywords: Any) -> Any:
    """Call a method of the model with those of the options that were given and that share an argument's name."""
    names = ("method", "seed", "precision", "budget", "interval", "level", "resamples", "sheet", "decimal", "fix")
    keywords |= {name: value for name in names if (value := getattr(options, name, None)) is not None}
    with workers(getattr(options, "workers", None), getattr(options, "scheduler", None)) as executor, progress_line():
        result = method(*arguments, **keywords, **({"executor": executor} if executor else {}))
    for message in result.warnings if isinstance(result, Result) else ():
        print(Diagnostic(message, severity="warning"), file=sys.stderr)
    return result


def _for_json(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _for_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_for_json, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(float(value))
    return value


def _show(result: Result, options: Namespace, **fields: Any) -> None:
    extra = {"warnings": result.warnings} if result.warnings else {}
    print(json.dumps(_for_json(fields | extra), indent=2) if options.json else result)


def _accuracy(result: Solution | Table) -> dict[str, Any]:
    """The methods where they differ, and the errors where some are larger than those of the long run."""
    with np.errstate(invalid="ignore"):
        is_rough = any(
            np.any(error > LONG_RUN_TOLERANCE * np.abs(result[name])) for name, error in result.errors.items()
        )
    methods = {"methods": result.methods} if len(set(result.methods.values())) > 1 else {}
    return methods | ({"errors": result.errors} if is_rough else {})


def _check(options: Namespace) -> None:
    model = _load(options)
    count = len(model.warnings)
    print(f"{printable(repr(model))}. No errors" + f", {count} warning{'s' * (count > 1)}" * bool(count) + ".")


def _solve(options: Namespace) -> None:
    def solved(model: Model) -> Solution:
        return _ask(model.solve, options, None, options.measure, states=options.states)  # type: ignore[no-any-return]

    def fields(found: Solution) -> dict[str, Any]:
        optional = {name: value for name in ("intervals", "states") if (value := getattr(found, name))}
        return {"method": found.method, "measures": dict(found), **optional, **_accuracy(found)}

    model = _load(options)
    found, is_assumed, both = solved(model), model._compiled.program.is_regenerative, {}
    if options.compare_regenerative:
        other = solved(model.replace(regenerative=not is_assumed))
        both = {"without_assumption": other if is_assumed else found, "with_assumption": found if is_assumed else other}
    if not options.json:
        print(printable(model.title) + "\n")
    if both and not options.json:
        print(as_text(side_by_side(*both.values())))
    else:
        _show(found, options, **fields(found), **{name: fields(each) for name, each in both.items()})


def _write(options: Namespace, method: Callable[[Model, str], None]) -> int:
    def make() -> None:
        _ask(method, options, _load(options), options.output)

    if getattr(options, "watch", False):
        return watch(make, options.output)
    make()
    return 0


def _draw(options: Namespace) -> int:
    return _write(options, Model.draw)


def _report(options: Namespace) -> int:
    def write(model: Model, path: str) -> None:
        format_of(Path(path), REPORT_FORMATS)
        wishes = report_wishes(model, options.sections, options.figure, options.table, options.case)
        with second_core() as executor:
            model.report(path, **wishes, executor=executor)

    return _write(options, write)


def _export(options: Namespace) -> int:
    return _write(options, Model.export)


def _equations(options: Namespace) -> None:
    found = _load(options).equations(form=options.form)
    print(found.latex() if options.format == "latex" else found)


def _formula(options: Namespace) -> None:
    substituted = options.substituted or options.format == "python"
    found = _load(options).formula(
        options.measure, general=options.general, substituted=substituted, inverted=options.inverted
    )
    print(found if options.format == "text" else getattr(found, options.format)())
    for remark in found.remarks if options.format == "python" else ():
        print(f"note: {remark}", file=sys.stderr)
    if options.format == "python" and found.conditions:
        from regenpoint.render.mathematics import plain

        message = f"the formula needs {', '.join(map(plain, found.conditions))}"
        hint = "for equal rates, use `--set` to make one the other" * ("≠" in message)
        print(Diagnostic(message, None, hint, "warning"), file=sys.stderr)


def _verify(options: Namespace) -> int:
    found = _ask(_load(options).verify, options)
    _show(found, options, claims=dict(found))
    return int(not all(verdict.holds for verdict in found.values()))


def _plot(result: Table | Estimate, options: Namespace) -> None:
    for message in result._write_plot(Path(options.plot)) if options.plot else ():
        print(Diagnostic(message, severity="warning"), file=sys.stderr)


def _tabulate(options: Namespace, compute: Callable[[], Table]) -> None:
    if options.output:
        format_of(Path(options.output), ["csv", "xlsx", "tex", "txt", ""])
    if options.plot:
        format_of(Path(options.plot), ["svg", "png", "pdf"])
    table = compute()
    _plot(table, options)
    table = table.two_way() if options.two_way else table
    if (kind := Path(options.output or "").suffix.lower()) == ".tex":
        write_file(Path(options.output), table.latex())
    elif options.output:
        (table.to_xlsx if kind == ".xlsx" else table.to_csv)(options.output)
    if options.json:
        varied, measures = ({name: table[name] for name in names} for names in (table._varied, table.errors))
        optional = {"intervals": table.intervals} if table.intervals else {}
        _show(table, options, method=table.method, varied=varied, measures=measures, **optional, **_accuracy(table))
    else:
        has_file = options.plot or options.output
        print(table._how if has_file else table, file=sys.stderr if options.output else sys.stdout)


def _transient(options: Namespace) -> None:
    times = words.grid(options.at)
    _tabulate(options, lambda: _ask(_load(options).transient, options, times, options.measure, vary=_varied(options)))


def _varied(options: Namespace) -> dict[str, list[float] | list[str]]:
    texts = words.assignments(options.vary, "--vary", "lambda=0.1:0.5:9")
    return {name: words.grid_or_laws(text) for name, text in texts.items()}


def _sweep(options: Namespace) -> None:
    vary = _varied(options)
    model, *beside = (_load(options, file) for file in [options.file, *options.beside])
    _tabulate(options, lambda: _ask(model.sweep, options, vary, options.measure, beside=beside))


def _ranges(options: Namespace) -> dict[str, tuple[float, float]]:
    return {name: words.ends(text) for name, text in words.assignments(options.vary, "--vary", "T=1:200").items()}


def _breakeven(options: Namespace) -> None:
    found = _ask(_load(options).breakeven, options, options.measure, _ranges(options))
    _show(found, options, roots=found.roots)


def _optimize(options: Namespace) -> None:
    goal = {name: getattr(options, name) for name in ("minimize", "maximize", "subject_to")}
    found = _ask(_load(options).optimize, options, _ranges(options), **goal)
    binding = {"binding": found.binding} if options.subject_to else {}
    _show(found, options, at=found.at, value=found.value, on_boundary=found.on_boundary, **binding)


def _sensitivity(options: Namespace) -> None:
    found = _ask(_load(options).sensitivity, options, options.measure)
    _show(found, options, derivatives=found.derivatives, elasticities=found.elasticities)


def _estimate(options: Namespace) -> None:
    if options.plot:
        format_of(Path(options.plot), ["svg", "png", "pdf"])
    pairs = [text.partition("=") for text in options.column]
    if not all(name.strip() and heading.strip() for name, _, heading in pairs):
        raise wrong_call("--column takes a name and a heading", "write `--column 'life=Hours to failure'`")
    columns = {name.strip(): heading.strip() for name, _, heading in pairs}
    found = _ask(_load(options).estimate, options, options.data, options.measure, columns=columns, rank=options.rank)
    _plot(found, options)
    names = ["intervals", "estimates", "standard_errors", "log_likelihood", "aic", *["rankings"] * bool(options.rank)]
    _show(found, options, measures=dict(found), **{name: getattr(found, name) for name in names})


def _study(options: Namespace) -> None:
    kind = options.output and format_of(Path(options.output), ["csv", "xlsx", "tex"])
    arguments = words.grid(options.sizes), options.replicates, options.measure
    found = _ask(_load(options).study, options, *arguments, observe=options.observe)
    if kind == "tex":
        write_file(Path(options.output), found.latex())
    elif kind:
        getattr(found, f"to_{kind}")(options.output)
    if options.json or not kind:
        _show(found, options, columns=dict(found), standard_errors=found.standard_errors)
    else:
        print(found._how, file=sys.stderr)


def _open(options: Namespace) -> None:
    from regenpoint.workbench.server import serve

    serve(Path(options.file) if options.file else None, options.port, opens_browser=not options.no_browser)


def _library(options: Namespace) -> None:
    paths = library_paths()
    if options.name is None:
        advice = "`rel library NAME` shows one, `rel new NAME` copies it, and `extends NAME` builds on it."
        print(as_text([Grid(["name", "model"], list(library().items())), Paragraph(advice)]))
    elif options.name in paths:
        print(paths[options.name].read_text(encoding="utf-8"), end="")
    else:
        raise wrong_call(
            f"the library has no model `{options.name}`", suggestion(options.name, paths, "`rel library` lists them")
        )


def _new(options: Namespace) -> None:
    paths, name = library_paths(), options.name.removesuffix(".rel")
    output = Path(options.output or f"{name}.rel")
    if output.exists():
        raise wrong_call(f"{output} exists already", "name another file with `-o`")
    write_file(output, paths.get(name, STARTER).read_text(encoding="utf-8"))
    origin = (
        "a copy of the library model" if name in paths else f"a small model to change (the library has no `{name}`)"
    )
    print(f"Wrote {output}, {origin}. Next: rel solve {output}")
