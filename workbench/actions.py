"""The page's quick requests, which the server answers itself: listing, opening and saving models and their drafts.

Each takes the folder and the request's JSON object, and returns the answer's. A field that is missing or of the wrong
type raises KeyError, TypeError or ValueError.
"""

import math
from collections.abc import Callable

from regenpoint.compiler.names.vocabulary import BUILTINS
from regenpoint.dsl.parser import keywords
from regenpoint.dsl.syntax import STATUSES
from regenpoint.stdlib.laws import LAWS
from regenpoint.workbench.drafts import Draft, Drafts, drafted_names
from regenpoint.workbench.folder import Folder
from regenpoint.workbench.outline import Message

Action = Callable[[Folder, Message], Message]


def actions(first_name: str | None) -> dict[str, Action]:
    """Return the actions by their routes. `first_name` is the model that `rel open` was given, if any."""
    return {
        "start": lambda folder, _: _start(folder, first_name),
        "times": _times,
        "open": _open,
        "draft": _draft,
        "discard": _discard,
        "save": _save,
    }


def _start(folder: Folder, first_name: str | None) -> Message:
    """Return the folder's models, and the words that the editor highlights and offers."""
    law_templates = []
    for name, law in LAWS.items():
        if law.arguments:
            blanks = ", ".join(f"{argument} = " for argument in law.arguments)
            law_templates.append(f"{name}({blanks})")
    return {
        "folder": str(folder.root),
        "name": first_name,
        "names": folder.names(unsaved=drafted_names(folder)),
        "keywords": keywords(),
        "statuses": STATUSES,
        "functions": [*LAWS, *BUILTINS],
        "laws": law_templates,
    }


def _times(folder: Folder, request: Message) -> Message:
    """Return when each of the `paths` was last written."""
    return folder.times(request["paths"])


def _open(folder: Folder, request: Message) -> Message:
    """Return a model's text and stamp, all its `drafts`, and as `draft` the content of the newest."""
    name = str(request["name"])
    saved = folder.read(name)
    drafts = Drafts(folder, name).newest_first()
    newest = None
    if drafts:
        newest = {"text": drafts[0].text, "stamp": drafts[0].stamp, "time": drafts[0].time}
    return {"text": saved.text, "stamp": saved.stamp, "draft": newest, "drafts": [draft._asdict() for draft in drafts]}


def _draft(folder: Folder, request: Message) -> Message:
    """Keep a draft, which `replaces` another if it takes that over.

    A closing tab whose text was saved sends it with `ifMissing`, in case it has become the last copy.
    """
    name = str(request["name"])
    draft = Draft.from_json(request)
    if request.get("ifMissing") and folder.path(name).exists():
        return {}
    replaced = request.get("replaces")
    if replaced:
        Drafts(folder, name).keep(draft, str(replaced["id"]), float(replaced["time"]))
    else:
        Drafts(folder, name).keep(draft)
    return {}


def _discard(folder: Folder, request: Message) -> Message:
    """Remove the draft with an `id`, unless it is newer than the `time` that the page knows of."""
    drafts = Drafts(folder, str(request["name"]))
    drafts.discard(str(request.get("id", "")), float(request.get("time", math.inf)))
    return {}


def _save(folder: Folder, request: Message) -> Message:
    """Save a model, remove the draft of the writer with this `id`, and return the new stamp."""
    name = str(request["name"])
    old_stamp = str(request["stamp"])
    new_stamp = folder.save(name, str(request["text"]), old_stamp, agreed=list(request.get("agreed", [])))
    Drafts(folder, name).discard_saved(str(request.get("id", "")), old_stamp)
    return {"stamp": new_stamp}
