"""From a command's options to a call of the API: loading the model, and passing the options on."""

import sys
from argparse import Namespace
from collections.abc import Callable
from typing import TypeVar

from regenpoint import _words
from regenpoint._cli.output import warn
from regenpoint._cli.running import progress_line, workers
from regenpoint._model import Model, load
from regenpoint._results import Result
from regenpoint.compiler.states.checks import LongRunWarning

# The options that go to the API under their own names, if a command has them and they were given.
_PASSED_ON = ("method", "seed", "precision", "budget", "interval", "level", "resamples", "sheet", "decimal", "fix")
# The options that hold a measure, or a list of them.
_MEASURE_OPTIONS = ("measure", "minimize", "maximize", "subject_to")
# The commands whose usual measures include one of the long run.
_LONG_RUN_COMMANDS = ("check", "solve", "sweep", "fuzzy", "uncertainty", "estimate", "study", "report")
_Outcome = TypeVar("_Outcome")


def load_model(options: Namespace, file: str | None = None) -> Model:
    """Load the command's model, or another file, with `--set` and `--clock`, and print its warnings.

    That a state is never repaired matters only in the long run, so a question about the first failure is spared that.
    """
    values = _words.assignments(options.set, "--set", "lambda=0.2")
    clocks = _words.assignments(options.clock, "--clock", "'repair=weibull(shape = 2, scale = 10)'")
    with progress_line():
        model = load(file or options.file, values, clocks=clocks, max_states=options.max_states)
    for warning in model.warnings:
        if not isinstance(warning, LongRunWarning) or _is_about_the_long_run(model, options):
            print(warning, file=sys.stderr)
    return model


def _is_about_the_long_run(model: Model, options: Namespace) -> bool:
    """Tell whether the command asks for anything that depends on the long run."""
    compiled = model._compiled
    if options.command == "verify":
        sides = []
        for claim in compiled.program.claims.values():
            sides += [claim.left, claim.right]
        return compiled.needs_long_run(sides)

    measures = _given_measures(options)
    if not measures or getattr(options, "states", False):
        return options.command in _LONG_RUN_COMMANDS
    return compiled.needs_long_run([compiled.measure(text) for text in measures])


def _given_measures(options: Namespace) -> list[str]:
    """Return the text of every measure and condition among the options."""
    texts: list[str] = []
    for name in _MEASURE_OPTIONS:
        given = getattr(options, name, None) or []
        texts += [given] if isinstance(given, str) else given
    return texts


def ask(method: Callable[..., _Outcome], options: Namespace, *arguments: object, **keywords: object) -> _Outcome:
    """Call a method of the model with these arguments and the options that it shares, and print its warnings.

    It runs with the progress line, and on the workers that the options ask for.
    """
    for name in _PASSED_ON:
        value = getattr(options, name, None)
        if value is not None:
            keywords[name] = value

    count = getattr(options, "workers", None)
    scheduler = getattr(options, "scheduler", None)
    with workers(count, scheduler) as executor, progress_line():
        if executor:
            keywords["executor"] = executor
        outcome = method(*arguments, **keywords)

    if isinstance(outcome, Result):
        for message in outcome.warnings:
            warn(message)
    return outcome


def varied_values(options: Namespace) -> dict[str, list[float] | list[str]]:
    """Return the numbers or laws that `--vary` lists for each name."""
    texts = _words.assignments(options.vary, "--vary", "lambda=0.1:0.5:9")
    return {name: _words.grid_or_laws(text) for name, text in texts.items()}


def varied_ranges(options: Namespace) -> dict[str, tuple[float, float] | range]:
    """Return the ends of the range that `--vary` gives for each name."""
    texts = _words.assignments(options.vary, "--vary", "T=1:200")
    return {name: _words.ends(text) for name, text in texts.items()}
