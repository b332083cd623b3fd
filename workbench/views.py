"""What a worker does for each view. It calls the public API as a command would, and says which command that is."""

import base64
import contextlib
import dataclasses
import re
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path

from regenpoint import _words
from regenpoint._model import loads
from regenpoint._results import RelWarning
from regenpoint._wishes import report_wishes
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Diagnostic, RelError, wrong_call
from regenpoint.dsl.source import files_read, read_bytes
from regenpoint.render.diagram.kinds import Kind, kind_of
from regenpoint.render.files import IMAGE_FORMATS, write_file
from regenpoint.stdlib.library import STARTER, library_paths
from regenpoint.workbench.controls import naming_controls, with_controls
from regenpoint.workbench.folder import Folder
from regenpoint.workbench.jobs import Job, options
from regenpoint.workbench.outline import Message, outline, problem
from regenpoint.workbench.trials import overtaken_trials

_PAPERS = ("two_repairmen", "two_phase_repair", "semi_up", "two_server_maintenance", "intermittent_use")
# How much of a data file's name its copy keeps, as a margin below what file systems allow.
_MOST_NAME_CHARACTERS = 100
# The fields that say how to read a data file. Each has the name of its option.
_READING_OPTIONS = ("unit", "dates", "until", "decimal", "sheet", "times")


def prepare(root: Path, scratch: Path) -> None:
    """Load all that an edit needs, by answering a small model once."""
    # Each result's own warnings are shown with it.
    warnings.simplefilter("ignore", RelWarning)
    request = {"view": "live", "name": "a.rel", "text": STARTER.read_text(encoding="utf-8")}
    list(answers(request, root, scratch))


def answers(request: Message, root: Path, scratch: Path) -> Iterator[Message]:
    """Yield the messages that answer a request. Whatever goes wrong ends in a message with `problems`."""
    try:
        job = Job(request, Folder(root), scratch)
        files_read.set(job.allow_reading)
        view = str(request.get("view"))
        overtaken = overtaken_trials(job)
        if overtaken:
            # The page ends these trials, and asks again.
            yield {"overtaken": overtaken}
        elif view in _VIEWS_IN_STEPS:
            yield from _VIEWS_IN_STEPS[view](job)
        elif view in _VIEWS:
            yield _VIEWS[view](job)
        else:
            raise wrong_call(f"there is no view `{view}`")
    except RelError as error:
        yield _failure(error, str(request.get("name")))
    except Exception as error:  # The page must hear of it, and the worker live on.
        traceback.print_exc()
        message = f"regenpoint could not do this: {type(error).__name__}"
        yield {"problems": [problem(Diagnostic(message, None, "the terminal that started it has the details"))]}


def _failure(error: RelError, name: str) -> Message:
    """Return the message for the faults in a model whose text is called `name`."""
    return {"problems": [problem(diagnostic, name) for diagnostic in error.diagnostics]}


def _live(job: Job) -> Iterator[Message]:
    """Yield what follows each edit. The faults and the diagram come first, since the measures may take long."""
    try:
        model = job.model
    finally:
        # The page watches these files even if the model has a fault, which may lie in one of them.
        yield {"read": job.times_read}

    kind = _kind_of_diagram(job)
    diagram = model._svg(kind)
    has_states = kind_of(model._compiled, kind) is Kind.STATES
    yield {
        "problems": [problem(warning, job.name) for warning in model.warnings],
        "diagram": diagram,
        "command": job.command("draw", "-o", f"{job.stem}.svg", *(["--kind", kind] if kind else [])),
        "outline": outline(model, job.name, is_drawn=bool(diagram) and has_states),
    }
    try:
        yield {"measures": _solve(job)}
    except RelError as error:
        yield {"measures": _failure(error, job.name)}


def _kind_of_diagram(job: Job) -> str | None:
    """Return the kind of diagram that the form chooses. The choice stays, unseen, while the model has no parts."""
    return job.fields.get("drawing") if job.model._compiled.program.inventory else None


def _diagram(job: Job) -> Message:
    """Return the diagram as a download, as `rel draw` writes it."""
    if job.format not in (*IMAGE_FORMATS, "tikz", "dot"):
        raise wrong_call(f"a diagram has no format `{job.format}`")
    return job.download(job.format, lambda path: job.model.draw(path, kind=_kind_of_diagram(job)))


def _solve(job: Job) -> Message:
    """Return the measures, as `rel solve` gives them."""
    measures = job.listed("measures")
    solution = job.model.solve(measures=measures)
    return job.answer(solution, job.command("solve", *options("--measure", measures)))


def _transient(job: Job) -> Message:
    """Return curves over time, as `rel transient` gives them."""
    vary = job.varied(_words.grid_or_laws)
    measures = job.listed("measures")
    table = job.model.transient(_words.grid(job.field("times")), measures, vary=vary)
    command = job.command("transient", "--at", job.field("times"), *job.vary_options(), *options("--measure", measures))
    return job.answer(table, command)


def _sweep(job: Job) -> Message:
    """Return the measures over a grid of values or laws, as `rel sweep` gives them."""
    vary = job.varied(_words.grid_or_laws)
    measures = job.listed("measures")
    table = job.model.sweep(vary, measures)
    return job.answer(table, job.command("sweep", *job.vary_options(), *options("--measure", measures)))


def _breakeven(job: Job) -> Message:
    """Return where a measure is zero, as `rel breakeven` gives it."""
    ranges = job.varied(_words.ends)
    measure = job.field("measure")
    roots = job.model.breakeven(measure, ranges)
    return job.answer(roots, job.command("breakeven", measure, *job.vary_options()))


def _optimize(job: Job) -> Message:
    """Return where a measure is greatest or least, as `rel optimize` gives it."""
    ranges = job.varied(_words.ends)
    constraints = job.listed("constraints")
    is_greatest = job.field("goal") == "greatest"
    measure = job.field("measure")
    if is_greatest:
        optimum = job.model.optimize(ranges, maximize=measure, subject_to=constraints)
        goal = options("--maximize", [measure])
    else:
        optimum = job.model.optimize(ranges, minimize=measure, subject_to=constraints)
        goal = options("--minimize", [measure])
    command = job.command("optimize", *job.vary_options(), *goal, *options("--subject-to", constraints))
    return job.answer(optimum, command)


def _sensitivity(job: Job) -> Message:
    """Return a measure's derivatives, as `rel sensitivity` gives them."""
    measure = job.field("measure")
    return job.answer(job.model.sensitivity(measure), job.command("sensitivity", measure))


def _importance(job: Job) -> Message:
    """Return the importance of each part, as `rel importance` gives it."""
    with naming_controls():
        result = job.model.importance(at=_time(job))
    result = dataclasses.replace(result, warnings=tuple(map(with_controls, result.warnings)))
    return job.answer(result, job.command("importance", *options("--at", job.listed("at"))))


def _cuts(job: Job) -> Message:
    """Return the likeliest minimal cut sets, as `rel cuts` gives them."""
    top = job.field("top")
    if not top.isdecimal():
        raise wrong_call(f"`{top}` is no number of cuts", "write a whole number, such as 20")
    result = job.model.cuts(top=int(top), at=_time(job))
    return job.answer(result, job.command("cuts", "--top", top, *options("--at", job.listed("at"))))


def _time(job: Job) -> float | None:
    """Return the one time that the form gives, or None for the long run."""
    if "at" not in job.fields:
        return None
    times = _words.grid(job.fields["at"])
    if len(times) > 1:
        raise wrong_call("give one time, with a decimal point", "leave it out for the long run")
    return times[0]


def _fuzzy(job: Job) -> Message:
    """Return the measures' cuts and membership functions, as `rel fuzzy` gives them."""
    measures = job.listed("measures")
    levels = job.field("levels")
    cuts = job.model.fuzzy(measures, levels=_words.grid(levels))
    return job.answer(cuts, job.command("fuzzy", *options("--levels", [levels]), *options("--measure", measures)))


def _uncertainty(job: Job) -> Message:
    """Return the measures' means and percentiles under the priors, as `rel uncertainty` gives them."""
    measures = job.listed("measures")
    percents = job.field("percentiles")
    result = job.model.uncertainty(measures, percentiles=_words.grid(percents))
    command = job.command("uncertainty", *options("--percentiles", [percents]), *options("--measure", measures))
    return job.answer(result, command)


def _equations(job: Job) -> Message:
    """Return the equations in the chosen form, as `rel equations` gives them."""
    form = job.field("form")
    return job.answer(job.model.equations(form=form), job.command("equations", "--form", form))


def _formula(job: Job) -> Message:
    """Return a measure's closed form, as `rel formula` gives it."""
    measure = job.field("measure")
    kind = job.fields.get("kind")
    formula = job.model.formula(
        measure, general=kind == "general", substituted=kind == "substituted", inverted=kind == "inverted"
    )
    flags = [f"--{kind}"] if kind in ("general", "substituted", "inverted") else []
    return job.answer(formula, job.command("formula", measure, *flags))


def _verify(job: Job) -> Message:
    """Return the verdicts on the model's claims, as `rel verify` gives them."""
    return job.answer(job.model.verify(), job.command("verify"))


def _estimate(job: Job) -> Message:
    """Return the measures fitted to a data file, as `rel estimate` gives them."""
    name = re.split(r"[/\\]", job.field("file"))[-1]
    measures = job.listed("measures")
    interval = job.field("interval")
    reading = {option: job.fields[option] for option in _READING_OPTIONS if option in job.fields}
    columns = _column_headings(job)
    data = _data_file(job, name)
    model = job.model

    # The copy is read from within its folder, so that messages call it by its bare name, which the user knows.
    copy = Path(re.sub(r'[\x00-\x1f<>:"|?*]|^\.', "_", name)[-_MOST_NAME_CHARACTERS:])
    with job.scratch_folder() as folder, contextlib.chdir(folder), naming_controls():
        write_file(copy, data)
        estimate = model.estimate(
            copy,
            measures,
            interval=interval,
            columns=columns,
            unit=reading.get("unit"),
            dates=reading.get("dates"),
            until=reading.get("until"),
            decimal=reading.get("decimal"),
            sheet=reading.get("sheet"),
            times=reading.get("times"),
            fix=job.listed("fix"),
            rank=job.listed("rank"),
        )
    estimate = dataclasses.replace(estimate, warnings=tuple(map(with_controls, estimate.warnings)))

    flags = ["--interval", interval, *options("--measure", measures)]
    flags += options("--column", [f"{own}={heading}" for own, heading in columns.items()])
    for option, text in reading.items():
        flags += options(f"--{option}", [text])
    flags += [*options("--fix", job.listed("fix")), *options("--rank", job.listed("rank"))]
    if job.format == "report":
        return job.download("docx", lambda path: model.report(path, estimate=estimate))

    is_on_paper = job.fields.get("plot") == "paper" and estimate._has_failures
    if is_on_paper:
        flags += ["--probability-plot", f"{job.stem}.svg"]
    plot = estimate.probability_plot if is_on_paper else None
    message = job.answer(estimate, job.command("estimate", name, *flags), plot)
    message.get("formats", []).append("report")
    return message


def _column_headings(job: Job) -> dict[str, str]:
    """Return the heading that the form gives for each name."""
    headings = {}
    for line in job.lines("columns"):
        name, _, heading = line.partition("=")
        if not name.strip() or not heading.strip():
            message = f"a line of “Columns” takes a name and a heading, not `{line.strip()}`"
            raise wrong_call(message, "write `life = Hours to failure`, or `life = removed - installed`")
        headings[name.strip()] = heading.strip()
    return headings


def _data_file(job: Job, name: str) -> bytes:
    """Return the content of the data file, which the page sends in base 64.

    A browser cannot read a file again once it has changed. If it lies in the folder, the page says `inFolder` instead.
    """
    if "inFolder" in job.fields:
        return read_bytes(job.folder.root / name, limits.DATA_BYTES)
    return base64.b64decode(job.fields.get("data", ""))


def _report(job: Job) -> Message:
    """Return the report as a download, as `rel report` writes it."""
    suffix = job.field("kind")
    if suffix not in ("docx", "tex", "html"):
        raise wrong_call(f"a report has no format `{suffix}`")
    sections = job.fields.get("sections")
    wishes = report_wishes(
        job.model, sections=sections, figures=job.lines("figure"), tables=job.lines("table"), cases=job.lines("case")
    )
    message = job.download(suffix, lambda path: job.model.report(path, **wishes))

    words = options("--sections", [sections]) if sections else []
    for field in ("figure", "table", "case"):
        words += options(f"--{field}", job.lines(field))
    message["command"] = job.command("report", "-o", f"{job.stem}.{suffix}", *words)
    return message


def _gallery(_: Job) -> Iterator[Message]:
    """Yield a card, with its text and diagram, for each model of the library and of the papers."""
    groups: dict[str, Mapping[str, Traversable]] = {
        "library": {"my_system": STARTER, **library_paths()},
        "papers": {name: files("regenpoint.examples") / f"{name}.rel" for name in _PAPERS},
    }
    for group, paths in groups.items():
        for name, path in paths.items():
            text = path.read_text(encoding="utf-8")
            model = loads(text)
            yield {
                "group": group,
                "name": f"{name}.rel",
                "title": model.title,
                "text": text,
                "diagram": model._repr_svg_(),
            }


_VIEWS_IN_STEPS: dict[str, Callable[[Job], Iterator[Message]]] = {"live": _live, "gallery": _gallery}
_VIEWS: dict[str, Callable[[Job], Message]] = {
    "diagram": _diagram,
    "solve": _solve,
    "transient": _transient,
    "sweep": _sweep,
    "breakeven": _breakeven,
    "optimize": _optimize,
    "sensitivity": _sensitivity,
    "importance": _importance,
    "cuts": _cuts,
    "fuzzy": _fuzzy,
    "uncertainty": _uncertainty,
    "equations": _equations,
    "formula": _formula,
    "verify": _verify,
    "estimate": _estimate,
    "report": _report,
}
