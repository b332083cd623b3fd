"""The jobs that a worker does. Each calls the public API as a command would, and says which command that is."""

import base64
import io
import re
import shlex
import tempfile
import traceback
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from importlib.resources import files
from pathlib import Path
from typing import Any

import regenpoint
from regenpoint import _words as words
from regenpoint._model import Model, model_of
from regenpoint._results import RelWarning
from regenpoint._wishes import report_wishes
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Diagnostic, RelError, fault, wrong_call
from regenpoint.dsl.source import files_read, text_source
from regenpoint.render.files import csv_text, write_file, xlsx_bytes
from regenpoint.render.latex import as_latex
from regenpoint.render.word import as_word
from regenpoint.stdlib.library import STARTER, library_paths
from regenpoint.workbench.folder import Folder
from regenpoint.workbench.outline import outline, problem

Message = dict[str, Any]
_PAPERS = ("two_repairmen", "two_phase_repair", "semi_up", "two_server_maintenance", "intermittent_use")
_PLOTS = ("svg", "png", "pdf")


def prepare(root: Path) -> None:
    """Load what an edit needs."""
    warnings.simplefilter("ignore", RelWarning)  # Each result's own warnings are shown with it.
    list(answers({"view": "live", "name": "a.rel", "text": STARTER.read_text(encoding="utf-8")}, root))


def answers(request: Message, root: Path) -> Iterator[Message]:
    try:
        job = _Job(request, Folder(root))
        files_read.set(job.allow)
        if (view := str(request.get("view"))) not in _VIEWS:
            raise wrong_call(f"there is no view `{view}`")
        found = _VIEWS[view](job)
        yield from [found] if isinstance(found, dict) else found
    except RelError as error:
        yield {"problems": [problem(each, str(request.get("name"))) for each in error.diagnostics]}
    except Exception as error:  # The page must hear of it, and the worker live on.
        traceback.print_exc()
        message = f"regenpoint could not do this: {type(error).__name__}"
        yield {"problems": [problem(Diagnostic(message, None, "the terminal that started it has the details"), "")]}


def _quoted(word: str) -> str:
    """In double quotes where it can, since every system's terminal takes those."""
    if re.fullmatch(r"[\w./:=,+-]+", word):
        return word
    return shlex.quote(word) if re.search(r'["$`\\!]', word) else f'"{word}"'


def _cautions(texts: Iterable[str]) -> list[Message]:
    return [problem(Diagnostic(each, severity="warning"), "") for each in dict.fromkeys(texts)]


class _Job:
    """A request has the model's `name` and `text`, other `values` and `clocks`, the view's `fields`, and for a download
    its `format`."""

    def __init__(self, request: Message, folder: Folder) -> None:
        self.request, self.folder, self.name = request, folder, str(request.get("name", ""))
        self.values, self.clocks, self.fields = (
            {
                str(name): str(value).strip()
                for name, value in dict(request.get(key) or {}).items()
                if str(value).strip()
            }
            for key in ("values", "clocks", "fields")
        )
        self.format, self.read = str(request.get("format") or ""), dict[str, str]()

    def allow(self, path: Path) -> None:
        """Is asked before any file is read."""
        if self.folder.holds(path):
            self.read |= self.folder.times([str(path)])
        elif path.resolve() not in {each.resolve() for each in library_paths().values()}:
            hint = "copy it into that folder; the `rel` commands may read any file"
            raise fault(f"{path.name} is outside the workbench's folder, {self.folder.root.name}", None, hint)

    @cached_property
    def model(self) -> Model:
        source = text_source(str(self.request.get("text", "")), self.name)
        return model_of(source, self.folder.path(self.name).parent, self.values, self.clocks, limits.STATES)

    def field(self, name: str) -> str:
        if name not in self.fields:
            raise wrong_call(f"the field for the {name.rstrip('2')} is empty")
        return self.fields[name]

    def listed(self, name: str) -> list[str]:
        """A field's parts between semicolons."""
        return [each.strip() for each in self.fields.get(name, "").split(";") if each.strip()]

    def varied(self, read: Callable[[str], Any]) -> tuple[dict[str, Any], list[str]]:
        """What the fields `vary` and `values`, and a second such pair, say; and the same as options."""
        texts = {self.fields[f"vary{at}"]: self.field(f"values{at}") for at in ("", "2") if f"vary{at}" in self.fields}
        return {name: read(text) for name, text in texts.items()}, _options(
            "--vary", [f"{name}={text}" for name, text in texts.items()]
        )

    def command(self, name: str, *rest: str) -> str:
        changes = [
            _options(flag, [f"{key}={value}" for key, value in each.items()])
            for flag, each in (("--set", self.values), ("--clock", self.clocks))
        ]
        return " ".join(map(_quoted, ["rel", name, self.name, *rest, *changes[0], *changes[1]]))

    def written(self, suffix: str, write: Callable[[Path], object]) -> Message:
        """A file to download; several, such as LaTeX with its figures, as one archive."""
        stem = Path(self.name).stem
        with self.scratch() as place, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RelWarning)
            write(Path(place) / f"{stem}.{suffix}")
            made = {each.name: each.read_bytes() for each in Path(place).iterdir()}
        if len(made) > 1:
            with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
                for name, data in made.items():
                    archive.writestr(name, data)
            made = {f"{stem}.zip": out.getvalue()}
        [(name, data)] = made.items()
        problems = _cautions(str(each.message) for each in caught if each.category is RelWarning)
        return {"file": name, "data": base64.b64encode(data).decode(), "problems": problems}

    def scratch(self) -> tempfile.TemporaryDirectory[str]:
        try:
            return tempfile.TemporaryDirectory(prefix=".rel-", dir=self.folder.root)
        except OSError as error:
            raise fault(
                f"cannot write in the workbench's folder: {error.strerror}", None, "open a copy elsewhere"
            ) from None

    def shown(self, result: Any, command: str) -> Message:
        """The result as a page; or, if a format is asked for, as that file."""
        formats = _formats(result)
        if self.format in formats:
            return self.written(self.format, formats[self.format])
        found = {"html": result._repr_html_(), "command": command, "formats": list(formats)}
        plot = self.written("svg", result.plot) if "svg" in formats else {"data": None, "problems": []}
        return found | {"plot": plot["data"], "problems": _cautions(getattr(result, "warnings", ())) + plot["problems"]}


def _options(flag: str, texts: list[str]) -> list[str]:
    return [word for text in texts for word in ([f"{flag}={text}"] if text.startswith("-") else [flag, text])]


def _formats(result: Any) -> dict[str, Callable[[Path], object]]:
    found: dict[str, Callable[[Path], object]] = {}
    if hasattr(result, "to_dataframe"):
        found["csv"] = lambda path: write_file(path, csv_text(*result._grid()))
        found["xlsx"] = lambda path: write_file(path, xlsx_bytes(*result._grid()))
    found["docx"] = lambda path: write_file(path, as_word(result._blocks()))
    found["tex"] = lambda path: write_file(path, as_latex(result._blocks()))
    return found | dict.fromkeys(_PLOTS if hasattr(result, "plot") else (), getattr(result, "plot", id))


def _live(job: _Job) -> Iterator[Message]:
    """The faults and the diagram first, since the measures may take long."""
    try:
        model = job.model
    finally:
        yield {"read": job.read}
    problems, svg = [problem(each, job.name) for each in model.warnings], model._repr_svg_()
    command = job.command("draw", "-o", f"{Path(job.name).stem}.svg")
    yield {"problems": problems, "diagram": svg, "command": command, "outline": outline(model, job.name, bool(svg))}
    try:
        yield {"measures": _solve(job)}
    except RelError as error:
        yield {"measures": {"problems": [problem(each, job.name) for each in error.diagnostics]}}


def _diagram(job: _Job) -> Message:
    if job.format not in (*_PLOTS, "tikz", "dot"):
        raise wrong_call(f"a diagram has no format `{job.format}`")
    return job.written(job.format, job.model.draw)


def _solve(job: _Job) -> Message:
    measures = job.listed("measures")
    return job.shown(job.model.solve(measures=measures), job.command("solve", *_options("--measure", measures)))


def _transient(job: _Job) -> Message:
    (vary, options), measures = job.varied(words.grid_or_laws), job.listed("measures")
    found = job.model.transient(words.grid(job.field("times")), measures, vary=vary)
    return job.shown(
        found, job.command("transient", "--at", job.field("times"), *options, *_options("--measure", measures))
    )


def _sweep(job: _Job) -> Message:
    (vary, options), measures = job.varied(words.grid_or_laws), job.listed("measures")
    found = job.model.sweep(vary, measures)
    return job.shown(found, job.command("sweep", *options, *_options("--measure", measures)))


def _breakeven(job: _Job) -> Message:
    (vary, options), measure = job.varied(words.ends), job.field("measure")
    return job.shown(job.model.breakeven(measure, vary), job.command("breakeven", measure, *options))


def _optimize(job: _Job) -> Message:
    (vary, options), constraints = job.varied(words.ends), job.listed("constraints")
    goal: dict[str, Any] = {"maximize" if job.field("goal") == "greatest" else "minimize": job.field("measure")}
    options += [word for flag, text in goal.items() for word in _options(f"--{flag}", [text])]
    found = job.model.optimize(vary, subject_to=constraints, **goal)
    return job.shown(found, job.command("optimize", *options, *_options("--subject-to", constraints)))


def _sensitivity(job: _Job) -> Message:
    return job.shown(job.model.sensitivity(job.field("measure")), job.command("sensitivity", job.field("measure")))


def _equations(job: _Job) -> Message:
    return job.shown(job.model.equations(form=job.field("form")), job.command("equations", "--form", job.field("form")))


def _formula(job: _Job) -> Message:
    flags: dict[str, Any] = {
        each: True for each in ("general", "substituted", "inverted") if each == job.fields.get("kind")
    }
    found = job.model.formula(job.field("measure"), **flags)
    return job.shown(found, job.command("formula", job.field("measure"), *(f"--{each}" for each in flags)))


def _verify(job: _Job) -> Message:
    return job.shown(job.model.verify(), job.command("verify"))


def _estimate(job: _Job) -> Message:
    name, measures, interval = re.split(r"[/\\]", job.field("file"))[-1], job.listed("measures"), job.field("interval")
    with job.scratch() as place:
        path = Path(place) / re.sub(r"[^\w .-]|^\.", "_", name)[-100:]
        write_file(path, base64.b64decode(job.fields.get("data", "")))
        found = job.model.estimate(path, measures, interval=interval)
    return job.shown(found, job.command("estimate", name, "--interval", interval, *_options("--measure", measures)))


def _report(job: _Job) -> Message:
    if (kind := job.field("kind")) not in ("docx", "tex", "html"):
        raise wrong_call(f"a report has no format `{kind}`")
    lines = {
        key: [each for each in job.fields.get(key, "").splitlines() if each.strip()]
        for key in ("figure", "table", "case")
    }
    wishes = report_wishes(job.model, job.fields.get("sections"), lines["figure"], lines["table"], lines["case"])
    options = _options("--sections", [job.fields["sections"]] if "sections" in job.fields else [])
    options += [word for key, texts in lines.items() for word in _options(f"--{key}", texts)]
    found = job.written(kind, lambda path: job.model.report(path, **wishes))
    return found | {"command": job.command("report", "-o", f"{Path(job.name).stem}.{kind}", *options)}


def _gallery(job: _Job) -> Iterator[Message]:
    groups: dict[str, dict[str, Any]] = {
        "library": {"my_system": STARTER, **library_paths()},
        "papers": {name: files("regenpoint.examples") / f"{name}.rel" for name in _PAPERS},
    }
    for group, paths in groups.items():
        for name, path in paths.items():
            model = regenpoint.loads(text := path.read_text(encoding="utf-8"))
            yield {
                "group": group,
                "name": f"{name}.rel",
                "title": model.title,
                "text": text,
                "diagram": model._repr_svg_(),
            }


_VIEWS: dict[str, Callable[[_Job], Message | Iterator[Message]]] = {
    each.__name__[1:]: each
    for each in (
        _live,
        _diagram,
        _solve,
        _transient,
        _sweep,
        _breakeven,
        _optimize,
        _sensitivity,
        _equations,
        _formula,
        _verify,
        _estimate,
        _report,
        _gallery,
    )
}
