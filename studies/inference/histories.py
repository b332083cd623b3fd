"""The failures of machines under minimal repair, as observations that the usual likelihood can take.

A clock that is kept goes on from the age at which it fired. Failures at the ages t₁ < t₂ < … of a machine that is
watched up to the age T then have the likelihood ∏h(tᵢ)·exp(−H(T)), for the law's hazard h and its integral H. That is
exactly the likelihood of separate lives, each of which enters at one failure and ends at the next. So a machine's
history becomes such lives, and those of a fleet's machines are put together.
"""

import math
from enum import StrEnum

import numpy as np

from regenpoint.compiler.driver import Compiled
from regenpoint.data.durations import Column
from regenpoint.dsl.diagnostics import RelError, fault, listed, wrong_call
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Notes
from regenpoint.studies.inference.parts import listed_structure

_NAME_THE_MACHINES = "if the rows are of several machines, name each in a column `unit`"


class Times(StrEnum):
    """What the column of a kept clock holds, by the words that `--times` takes."""

    GAPS = "gaps"
    """The times between one machine's failures."""
    AGES = "ages"
    """Its age at each."""


def times_called(word: str | None) -> Times | None:
    """Return what a word of `--times` means, if one is given."""
    if word is not None and word not in tuple(Times):
        raise wrong_call(f"the times are `gaps` or `ages`, not `{word}`", "gaps are the times between failures")
    return None if word is None else Times(word)


def kept_clocks(compiled: Compiled) -> list[str]:
    """Return the names of the clocks that keep their age across some firing of their own."""
    structure = listed_structure(compiled)
    if not structure:
        return []
    layout = structure.layout
    return [structure.clocks[number].name for number in np.unique(layout.trigger[layout.minimal_repairs])]


def as_lives(compiled: Compiled, columns: list[Column], times: Times | None, notes: Notes) -> list[Column]:
    """Return the columns, with each history of a kept clock as lives with late entries.

    Without `times` the rows stay as they are, which is right if each gives its own entry, and is else warned of.
    """
    kept = kept_clocks(compiled)
    if times is Times.AGES and not any(column.name in kept for column in columns):
        hint = f"for minimal repair, write `keep` on the transition on {listed(column.name for column in columns)}"
        raise wrong_call("ages at successive failures need a clock that is kept, and no column is of one", hint)

    lives = []
    for column in columns:
        if column.name in kept and times:
            _warn_of_renewals(compiled, column.name, notes)
            lives.append(_lives_of_fleet(column, times))
            continue
        if column.name in kept and not column.is_late.any():
            notes.warn(
                f"`{column.name}` keeps its age when it fires, but each of its durations is fitted as a new unit's "
                "first life; if they follow one another, say `--times gaps` for the times between failures, or "
                "`--times ages` for the age at each"
            )
        lives.append(column)
    return lives


def _warn_of_renewals(compiled: Compiled, name: str, notes: Notes) -> None:
    """Warn if the model also renews a kept clock at some firings, since the rows cannot show which those were."""
    structure = compiled.structure
    layout = structure.layout
    number = next(clock.number for clock in structure.clocks if clock.name == name)
    firings = np.flatnonzero(layout.trigger == number)
    if not np.isin(firings, layout.minimal_repairs).all():
        notes.warn(
            f"the model renews `{name}` at some failures, but each machine's rows are fitted as one life under minimal "
            "repair; after a renewal, give the machine another name in the column `unit`"
        )


def _lives_of_fleet(column: Column, times: Times) -> Column:
    """Return the lives that the rows of all the machines stand for."""
    if column.is_between.any():
        hint = "under minimal repair, each failure's time is needed"
        raise _refusal(column, "has a failure that is known only to lie between two times", hint)
    names = np.zeros(len(column.low), str) if column.machines is None else column.machines
    machines = np.unique(names, return_inverse=True)[1]
    if times is Times.GAPS:
        return _from_gaps(column, machines)
    return _from_ages(column, machines)


def _from_gaps(column: Column, machines: Array) -> Column:
    """Return the lives for the times between failures, which follow one another in the order of the rows."""
    if column.is_late.any():
        raise _refusal(column, "has ages at entry beside times between failures", "give ages, with `--times ages`")
    if (column.copies != 1).any():
        raise _refusal(column, "has counts, which leave the order of the failures open", "give each failure a row")
    history = _in_order(column, machines, np.argsort(machines, kind="stable"))
    first_rows = np.flatnonzero(_is_first(history))
    ages = np.concatenate([np.cumsum(gaps) for gaps in np.split(history.low, first_rows[1:])])
    return _entered_at_last_failure(history._replace(low=ages, high=np.where(history.has_ended, ages, math.inf)))


def _from_ages(column: Column, machines: Array) -> Column:
    """Return the lives for the ages at failures. The rows of named machines may be in any order."""
    steps = np.diff(column.low)
    if column.machines is None and (steps < 0).any() and (steps > 0).any():
        hint = f"{_NAME_THE_MACHINES}; if they are times between failures, say `--times gaps`"
        raise _refusal(column, "has ages that do not follow one another", hint)
    history = _in_order(column, machines, np.lexsort((~column.has_ended, column.low, machines)))
    if (history.copies[~history.has_ended] != 1).any():
        raise _refusal(column, "has a count of machines that were still running", "give each a row, and its own `unit`")
    lives = _entered_at_last_failure(history)

    # Of several failures at one age, only the first has a time before it.
    is_tied = lives.copies > 1
    return lives._replace(
        low=np.append(lives.low, lives.low[is_tied]),
        high=np.append(lives.high, lives.high[is_tied]),
        entry=np.append(lives.entry, lives.low[is_tied]),
        copies=np.append(np.ones(len(is_tied)), lives.copies[is_tied] - 1),
        machines=np.append(_machines(lives), _machines(lives)[is_tied]),
    )


def _in_order(column: Column, machines: Array, order: Array) -> Column:
    """Return the rows in an order that keeps each machine's together, with the machines as numbers."""
    return column._replace(
        low=column.low[order],
        high=column.high[order],
        entry=column.entry[order],
        copies=column.copies[order],
        machines=machines[order],
    )


def _machines(history: Column) -> Array:
    """Return the number of each row's machine, in a column that `_in_order` has made."""
    assert history.machines is not None
    return history.machines


def _is_first(history: Column) -> Array:
    """Tell for each row whether it is its machine's first."""
    return np.asarray(np.diff(_machines(history), prepend=-1) != 0)


def _entered_at_last_failure(history: Column) -> Column:
    """Return ordered ages with each one's entry at the age before it, unless the row's own entry is later.

    A machine may be unwatched for a while, but the row after that must then say when it was watched again.
    """
    is_first = _is_first(history)
    previous_ages = np.where(is_first, 0, np.roll(history.low, 1))
    follows_end = ~is_first & ~np.roll(history.has_ended, 1)
    if (follows_end & (history.entry < previous_ages)).any():
        raise _refusal(history, "goes on after a time that was still running", _NAME_THE_MACHINES)
    return history._replace(entry=np.maximum(history.entry, previous_ages))


def _refusal(column: Column, complaint: str, hint: str) -> RelError:
    """Return the error for a column that is no history of failures."""
    return fault(f"`{column.name}` {complaint}", column.span, hint)


def summary(lives: Column, times: Times | None) -> str:
    """Say what was read of a column; if `times` made it of histories, as in `life 11 failures of 2 machines …`."""
    if times is None:
        return lives.summary()
    machines = np.count_nonzero(np.bincount(_machines(lives)))
    still_running = len(np.unique(_machines(lives)[~lives.has_ended]))
    details = ["read as times between failures" if times is Times.GAPS else "read as ages"]
    if lives.in_hours:
        details.append("h:mm read as hours")
    if still_running < machines:
        details.append(f"{machines - still_running} watched only up to the last failure")
    noun = "machine" if machines == 1 else "machines"
    return f"{lives.name} {lives.ended} failures of {machines} {noun} under minimal repair ({', '.join(details)})"
