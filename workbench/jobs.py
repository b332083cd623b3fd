"""One job of a worker: reading its request, and turning its result into a message for the page."""

import base64
import io
import re
import shlex
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterable
from functools import cache, cached_property
from pathlib import Path
from typing import TypeVar

from regenpoint._model import Model, model_of
from regenpoint._results import RelWarning, Result, Shown
from regenpoint._saving import Plottable
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Diagnostic, Severity, fault, wrong_call
from regenpoint.dsl.source import text_source
from regenpoint.render.files import IMAGE_FORMATS, csv_text, write_file, xlsx_bytes
from regenpoint.render.latex import as_latex
from regenpoint.render.word import as_word
from regenpoint.stdlib.library import library_paths
from regenpoint.workbench.folder import Folder
from regenpoint.workbench.outline import Message, problem

_Writer = Callable[[Path], object]
_Values = TypeVar("_Values")


class Job:
    """A request from the page.

    It has the model's `name` and `text`, the `values` and `clocks` that are tried in place of the text's own, the
    `trials` that trials.py checks, the `fields` of the view's form, and for a download its `format`.
    """

    def __init__(self, request: Message, folder: Folder, scratch: Path) -> None:
        self.folder = folder
        self.name = str(request.get("name", ""))
        self.text = str(request.get("text", ""))
        self.format = str(request.get("format") or "")
        self.fields = _filled_in(request, "fields")
        self.trials: list[Message] = list(request.get("trials") or [])
        self.times_read: dict[str, str] = {}
        """For each file of the folder that the job has read, when it was written."""
        self._values = _filled_in(request, "values")
        self._clocks = _filled_in(request, "clocks")
        self._scratch = scratch.resolve()

    @cached_property
    def model(self) -> Model:
        """The model in the page's text, with the values and laws that are tried."""
        source = text_source(self.text, self.name)
        return model_of(source, self.folder.path(self.name).parent, self._values, self._clocks, limits.STATES)

    @property
    def stem(self) -> str:
        """The model's name without its ending, which downloads are named after."""
        return Path(self.name).stem

    def allow_reading(self, path: Path) -> None:
        """Refuse a file that is neither in the folder, nor in the library, nor the job's own. It hears of each read."""
        if self.folder.holds(path):
            self.times_read |= self.folder.times([str(path)])
            return
        target = path.resolve()
        if target not in _library_files() and not target.is_relative_to(self._scratch):
            hint = "copy it into that folder; the `rel` commands may read any file"
            raise fault(f"{path.name} is outside the workbench's folder, {self.folder.root.name}", None, hint)

    def field(self, name: str) -> str:
        """Return the text of a field that must be filled in."""
        if name not in self.fields:
            raise wrong_call(f"the field for the {name.rstrip('2')} is empty")
        return self.fields[name]

    def listed(self, name: str) -> list[str]:
        """Return the parts of a field between its semicolons."""
        parts = self.fields.get(name, "").split(";")
        return [part.strip() for part in parts if part.strip()]

    def lines(self, name: str) -> list[str]:
        """Return the lines of a field that are not blank."""
        return [line for line in self.fields.get(name, "").splitlines() if line.strip()]

    def varied(self, read: Callable[[str], _Values]) -> dict[str, _Values]:
        """Return the values of each name that the form varies, as `read` makes them from their text."""
        return {name: read(text) for name, text in self._varied_texts().items()}

    def vary_options(self) -> list[str]:
        """Return the command's words for what the form varies."""
        return _assignment_options("--vary", self._varied_texts())

    def _varied_texts(self) -> dict[str, str]:
        """Return the text for each varied name. A form has up to two pairs of fields, and lines for more."""
        texts = {}
        for name_field, values_field in (("vary", "values"), ("vary2", "values2")):
            if name_field in self.fields:
                texts[self.fields[name_field]] = self.field(values_field)
        for line in self.lines("ranges"):
            name, _, text = (part.strip() for part in line.partition("="))
            if not name or not text or name in texts:
                message = f"a line of “More ranges” takes a new name and its range, not `{line.strip()}`"
                raise wrong_call(message, "write `mu = 0.5:10`, or `S = 1..8` for whole numbers")
            texts[name] = text
        return texts

    def command(self, name: str, *arguments: str) -> str:
        """Return the command line that repeats this job on the saved file."""
        words = ["rel", name, self.name, *arguments]
        words += _assignment_options("--set", self._values)
        words += _assignment_options("--clock", self._clocks)
        return " ".join(map(_quoted, words))

    def scratch_folder(self) -> tempfile.TemporaryDirectory[str]:
        """Return an empty folder for use in a `with` statement, within the one that the server removes."""
        try:
            # The system may have cleared its temporary files while the workbench was idle.
            self._scratch.mkdir(mode=0o700, exist_ok=True)
            return tempfile.TemporaryDirectory(dir=self._scratch)
        except OSError as error:
            raise fault(f"cannot write a temporary file: {error.strerror}", None, "free some space") from None

    def download(self, suffix: str, write: _Writer) -> Message:
        """Return the file that `write` makes, in base 64. Several, as for LaTeX with figures, become an archive."""
        with self.scratch_folder() as folder, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RelWarning)
            write(Path(folder) / f"{self.stem}.{suffix}")
            files = {path.name: path.read_bytes() for path in Path(folder).iterdir()}
        if len(files) > 1:
            files = {f"{self.stem}.zip": _archive(files)}
        [(name, data)] = files.items()
        cautions = [str(warning.message) for warning in caught if warning.category is RelWarning]
        return {"file": name, "data": base64.b64encode(data).decode(), "problems": _as_warnings(cautions)}

    def answer(self, result: Shown, command: str, other_plot: _Writer | None = None) -> Message:
        """Return a result as HTML with its plot, or as a download if the request asks for one of its formats.

        `other_plot` writes a plot in place of the result's usual one.
        """
        writers = _writers(result)
        if other_plot:
            writers |= dict.fromkeys(IMAGE_FORMATS, other_plot)
        if self.format in writers:
            return self.download(self.format, writers[self.format])

        message: Message = {
            "html": result._repr_html_(),
            "command": command,
            "formats": list(writers),
            "plot": None,
            "problems": [],
        }
        if isinstance(result, Result):
            message["problems"] += _as_warnings(result.warnings)
        if isinstance(result, Plottable):
            plot = self.download("svg", writers["svg"])
            message["plot"] = plot["data"]
            message["problems"] += plot["problems"]
        return message


def options(flag: str, texts: Iterable[str]) -> list[str]:
    """Return the words that give an option once for each text. A text that looks like an option is joined by `=`."""
    words = []
    for text in texts:
        if text.startswith("-"):
            words.append(f"{flag}={text}")
        else:
            words += [flag, text]
    return words


def _assignment_options(flag: str, texts: dict[str, str]) -> list[str]:
    """Return the words that give an option once for each name, as NAME=TEXT."""
    return options(flag, [f"{name}={text}" for name, text in texts.items()])


def _quoted(word: str) -> str:
    """Return a word as it is typed in a terminal: in double quotes where they will do, as every system takes those."""
    if re.fullmatch(r"[\w./:=,+-]+", word):
        return word
    if re.search(r'["$`\\!]', word):
        return shlex.quote(word)
    return f'"{word}"'


def _filled_in(request: Message, part: str) -> dict[str, str]:
    """Return those texts in one part of a request that are not blank, by name."""
    texts = {str(name): str(value).strip() for name, value in dict(request.get(part) or {}).items()}
    return {name: text for name, text in texts.items() if text}


@cache
def _library_files() -> frozenset[Path]:
    """Return the files of the library's models, which do not change while the workbench runs."""
    return frozenset(path.resolve() for path in library_paths().values())


def _as_warnings(texts: Iterable[str]) -> list[Message]:
    """Return each different text as a warning for the page."""
    return [problem(Diagnostic(text, severity=Severity.WARNING)) for text in dict.fromkeys(texts)]


def _archive(files: dict[str, bytes]) -> bytes:
    """Return a zip archive of these contents, by their names."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def _writers(result: Shown) -> dict[str, _Writer]:
    """Return, for each format in which a result can be taken away, the function that writes it to a file."""
    writers: dict[str, _Writer] = {}
    if isinstance(result, Result):
        writers["csv"] = lambda path: write_file(path, csv_text(*result._grid()))
        writers["xlsx"] = lambda path: write_file(path, xlsx_bytes(*result._grid()))
    writers["docx"] = lambda path: write_file(path, as_word(result._blocks()))
    writers["tex"] = lambda path: write_file(path, as_latex(result._blocks()))
    if isinstance(result, Plottable):
        writers |= dict.fromkeys(IMAGE_FORMATS, result.plot)
    return writers
