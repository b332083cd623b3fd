"""Drafts: unsaved text, kept in hidden files beside its model.

Each tab that edits a model has a draft of its own, so that no tab can replace what was typed in another. The first
draft of `a.rel` lies in `.a.rel.draft`, and further ones in `.a.rel.2.draft` and so on. Each file holds a `Draft` as a
JSON object. The page keeps the same objects in the browser, and page/drafts.js says which of them a tab brings back.
"""

import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import RelError, fault
from regenpoint.dsl.source import read_bytes
from regenpoint.render.files import write_file
from regenpoint.workbench.folder import Folder

_FILE_NAME = re.compile(r"\.(?P<model>.*\.(?i:rel))(\.\d+)?\.draft")
# JSON spells a character with up to six bytes; the rest is a margin.
_MOST_BYTES = 8 * limits.FILE_BYTES


class Draft(NamedTuple):
    """The text of one tab at one moment."""

    text: str
    stamp: str
    """That of the saved version from which the text began."""
    time: float
    """When it was last edited, in milliseconds since 1970."""
    id: str
    """Whose it is. Writers that give no id, as the page of version 0.1.0 did not, share the empty one."""
    closed: bool
    """Whether its tab has let go of it, so that another may take it over."""

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> Self:
        """Return the draft in a JSON object. A faulty one raises KeyError, TypeError or ValueError."""
        time = float(fields["time"])
        if not math.isfinite(time):
            raise ValueError("a draft's time must be finite")
        return cls(
            text=str(fields["text"]),
            stamp=str(fields["stamp"]),
            time=time,
            id=str(fields.get("id", "")),
            closed=bool(fields.get("closed")),
        )


def drafted_names(folder: Folder) -> set[str]:
    """Return the names of the models that have a draft, whether or not they were ever saved."""
    matches = [_FILE_NAME.fullmatch(path.name) for path in folder.root.glob(".*.draft")]
    return {match["model"] for match in matches if match}


class Drafts:
    """The drafts of one model, as they are on the disk when this is made."""

    def __init__(self, folder: Folder, name: str) -> None:
        self._model = folder.path(name)
        self._may_write_beside = folder.holds(self._model.parent)
        self._by_path: dict[Path, Draft] = {}
        for path in self._model.parent.glob(".*.draft"):
            match = _FILE_NAME.fullmatch(path.name)
            is_of_this_model = match and self._model.with_name(match["model"]) == self._model
            if is_of_this_model and folder.holds(path) and path.is_file() and not path.is_symlink():
                # A file that cannot be read as a draft is passed over, and so is never overwritten.
                with suppress(RelError, KeyError, TypeError, ValueError):
                    self._by_path[path] = Draft.from_json(json.loads(read_bytes(path, _MOST_BYTES)))

    def newest_first(self) -> list[Draft]:
        """Return all the drafts, from the one that was written last."""
        return sorted(self._by_path.values(), key=lambda draft: draft.time, reverse=True)

    def keep(self, draft: Draft, replaced_id: str | None = None, replaced_time: float = math.inf) -> None:
        """Write a draft in place of the earlier one with its id.

        A draft that takes another over names that one's id and time. It gets the other's file, unless the other has
        been written again since.
        """
        own_paths = self._paths_of(draft.id)
        if draft.id and any(self._by_path[path].time > draft.time for path in own_paths):
            # The last word of a closing tab has overtaken this request.
            return
        old_paths = own_paths + self._paths_of(replaced_id, replaced_time)
        path = old_paths.pop(0) if old_paths else self._free_path()
        write_file(path, json.dumps(draft._asdict()), durable=True)
        _remove(old_paths)

    def discard(self, draft_id: str, time: float = math.inf) -> None:
        """Remove the draft with this id, unless it was written after `time`."""
        _remove(self._paths_of(draft_id, time))

    def discard_saved(self, draft_id: str, stamp: str) -> None:
        """Remove the draft with this id, if it began from the same version as the text that has just been saved."""
        _remove([path for path in self._paths_of(draft_id) if self._by_path[path].stamp == stamp])

    def _paths_of(self, draft_id: str | None, latest: float = math.inf) -> list[Path]:
        """Return the files of the drafts with this id that were written no later than `latest`."""
        return [path for path, draft in self._by_path.items() if draft.id == draft_id and draft.time <= latest]

    def _free_path(self) -> Path:
        """Return the first of the names for a draft that no file or link has."""
        if not self._may_write_beside:
            raise fault(f"no draft of `{self._model.name}` can be kept outside the workbench's folder")
        path = self._model.with_name(f".{self._model.name}.draft")
        number = 1
        while path.exists() or path.is_symlink():
            number += 1
            path = self._model.with_name(f".{self._model.name}.{number}.draft")
        return path


def _remove(paths: list[Path]) -> None:
    """Remove these files if that is possible. A draft that stays loses nothing."""
    for path in paths:
        with suppress(OSError):
            path.unlink()
