"""The one folder that the workbench works in, and its models as they were saved."""

import hashlib
import re
from collections import Counter, defaultdict, deque
from collections.abc import Collection, Iterable
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Diagnostic, RelError, fault
from regenpoint.dsl.source import LINE_END, decode, encoding_of, read_bytes, text_source
from regenpoint.render.files import write_file

_BYTE_ORDER_MARK = "\ufeff"
# File systems allow 255 bytes, and the name of a model's draft is somewhat longer than its own.
_MOST_NAME_BYTES = 200


class Loss(StrEnum):
    """What saving could lose."""

    CHANGED = "changed"
    """A version of the file that the page has not seen."""
    ENCODING = "encoding"
    """The file's encoding, which lacks a character of the new text."""


class Question(RelError):
    """Saving would lose something, so the user must agree first."""

    def __init__(self, loss: Loss, message: str) -> None:
        super().__init__(Diagnostic(message))
        self.loss = loss


class Saved(NamedTuple):
    """A model as it is on the disk."""

    text: str
    stamp: str
    """A hash of its bytes, by which a change is noticed. It is empty if there is no such file."""


class Folder:
    """Reads and writes the models in a folder, and refuses every name that leads out of it."""

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()

    def holds(self, path: Path) -> bool:
        """Tell whether a path lies within the folder, once every link in it has been followed."""
        try:
            return path.resolve().is_relative_to(self.root)
        except (OSError, ValueError, RuntimeError):
            return False

    def path(self, name: str) -> Path:
        """Return the path of a model, which need not exist yet. A name that cannot be one is refused."""
        has_control_character = re.search(r"[\x00-\x1f]", name)
        is_too_long = len(name.encode(errors="replace")) > _MOST_NAME_BYTES
        if not name.lower().endswith(".rel") or has_control_character or is_too_long:
            message = f"`{name[:_MOST_NAME_BYTES]}` cannot be the name of a model"
            raise fault(message, None, "give it a short name that ends in .rel")

        path = self.root / name
        if not self.holds(path) or path.resolve().suffix.lower() != ".rel" or (path.exists() and not path.is_file()):
            raise fault(f"`{name}` is not a model within the workbench's folder", None, "run `rel open` on it instead")
        return path

    def names(self, unsaved: Iterable[str]) -> list[str]:
        """Return the sorted names of the models that can be opened, with those that are still `unsaved`."""
        candidates = {path.name for path in self.root.glob("*.rel")}.union(unsaved)
        allowed = []
        for name in sorted(candidates):
            with suppress(RelError):
                allowed.append(self.path(name).name)
        return allowed

    def times(self, paths: Iterable[str]) -> dict[str, str]:
        """Return when each file was last written, in nanoseconds, or "" if the folder has no such file.

        By these the page notices a change in a data file, or in a file that the model extends.
        """
        times = dict.fromkeys(paths, "")
        for path in times:
            if self.holds(Path(path)):
                with suppress(OSError):
                    times[path] = str(Path(path).stat().st_mtime_ns)
        return times

    def read(self, name: str) -> Saved:
        """Return a model's text and stamp, both of which are empty if it does not exist."""
        data = self._bytes(name)
        if data is None:
            return Saved(text="", stamp="")
        return Saved(text_source(decode(data, name), name).text, _stamp(data))

    def save(self, name: str, text: str, stamp: str, agreed: Collection[str]) -> str:
        """Write a model in the encoding and with the line ends that it had, and return its new stamp.

        `stamp` is that of the version from which the text began. Where something would be lost, a `Question` is raised
        instead, unless that `Loss` is among those `agreed` to.
        """
        old_data = self._bytes(name)
        encoding = encoding_of(old_data or b"", name)
        old_text = (old_data or b"").decode(encoding)
        text = _written_like(text_source(text, name).text, old_text)

        is_unseen = old_data is not None and _stamp(old_data) != stamp
        if is_unseen and text != old_text and Loss.CHANGED not in agreed:
            cause = "was changed by another tab or program" if stamp else "exists already"
            raise Question(Loss.CHANGED, f"{name} {cause}")

        try:
            data = text.encode(encoding)
        except UnicodeEncodeError as error:
            if Loss.ENCODING not in agreed:
                raise Question(Loss.ENCODING, f"the encoding of {name} has no `{text[error.start]}`") from None
            data = text.encode("utf-8", "replace")
        write_file(self.path(name), data, durable=True)
        return _stamp(data)

    def _bytes(self, name: str) -> bytes | None:
        """Return the content of a model's file, or None if there is none."""
        path = self.path(name)
        return read_bytes(path, limits.FILE_BYTES) if path.exists() else None


def _stamp(data: bytes) -> str:
    """Return a short text that differs whenever the content of a file does."""
    return hashlib.sha256(data).hexdigest()


def _written_like(text: str, old_text: str) -> str:
    """Return a text with the byte order mark and the line ends of the one that it replaces.

    A line that the old text had ends as it did there, so that version control sees no change in it. A new line ends as
    most of the old ones did.
    """
    old_lines = LINE_END.split(old_text.removeprefix(_BYTE_ORDER_MARK))
    old_ends = LINE_END.findall(old_text)
    [(usual_end, _)] = Counter(old_ends or ["\n"]).most_common(1)
    ends_of_line: defaultdict[str, deque[str]] = defaultdict(deque)
    for line, end in zip(old_lines, old_ends, strict=False):
        ends_of_line[line].append(end)

    parts = [_BYTE_ORDER_MARK] if old_text.startswith(_BYTE_ORDER_MARK) else []
    *ended_lines, last_line = text.split("\n")
    for line in ended_lines:
        ends = ends_of_line.get(line)
        end = ends.popleft() if ends else usual_end
        parts.append(line + end)
    return "".join(parts) + last_line
