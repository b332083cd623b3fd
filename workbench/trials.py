"""Values and laws that are tried without editing, and which of them a later edit of the text has overtaken.

A trial overrides the text. If the user then changes the same parameter or clock in the text, that edit is what they
mean, and the trial must end. So the page sends, with each trial, the text as it was when the trial began.
"""

import itertools
from collections.abc import Callable
from functools import cache

from regenpoint.compiler.names.inventory import Activity
from regenpoint.compiler.names.program import Program, read_program
from regenpoint.dsl.diagnostics import RelError, Report
from regenpoint.dsl.source import text_source
from regenpoint.dsl.syntax import Equipment
from regenpoint.workbench.jobs import Job
from regenpoint.workbench.outline import Message


def overtaken_trials(job: Job) -> list[Message]:
    """Return the `kind` and `name` of each of a job's trials whose declaration has changed since the trial began.

    While a line cannot be read, as in the middle of typing, its trial is left in force.
    """

    @cache
    def program_of(version: str) -> Program:
        """Return the declarations in one version of the text, as far as they can be read."""
        return read_program(text_source(version, job.name), job.folder.path(job.name).parent, Report())

    overtaken = []
    for trial in job.trials:
        declared = _DECLARED[trial["kind"]]
        # A member such as `x[2]` is declared with its row or family.
        stem = trial["name"].partition("[")[0]
        try:
            now = program_of(job.text)
            before = program_of(trial["text"])
        except RelError:
            continue
        is_unreadable = not now.complete or stem in now.unparsed_words
        if not is_unreadable and declared(now, stem) != declared(before, stem):
            overtaken.append({"kind": trial["kind"], "name": trial["name"]})
    return overtaken


def _declared_values(program: Program, name: str) -> list[str]:
    """Return what a program gives a parameter, or a row of them, as it is written."""
    texts = [value.span.text for row in program.rows.get(name, []) for value in row.values]
    definition = program.definitions.get(name)
    if definition:
        texts.append(definition.kind)
        if definition.value:
            texts.append(definition.value.span.text)
    return texts


def _declared_laws(program: Program, name: str) -> list[str]:
    """Return the laws that a program gives a clock, or a family of them or a part's activity, as they are written."""
    laws = [clock.law for clock in program.clocks.values() if clock.reference.name == name]
    for part, activity in itertools.product(program.parts.values(), Activity):
        if isinstance(part.kind, Equipment) and activity.clock_of(part.named.name) == name:
            law = activity.law_of(part.kind)
            laws += [law] if law else []
    return [law.span.text for law in laws]


_DECLARED: dict[str, Callable[[Program, str], list[str]]] = {"values": _declared_values, "clocks": _declared_laws}
