"""A clock whose law depends on the state in which it starts, written as one plain clock for each of its laws.

So a geometric process gets the laws G1, G2, …, as its papers write them. That is the same process provided that each
state tells which law is at work in it, which is so unless an age is carried between states with different laws.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np

from regenpoint.compiler.processes.clock_values import starting_states
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.values.interpreter import ClockInstance
from regenpoint.dsl.diagnostics import fault
from regenpoint.numerics.arrays import Array, distinct

STARTING_STATE = "starting state"
"""The counter that tells in which state the arguments of such a clock have their values. No name has a space."""

LawKey = Callable[[ClockInstance, int], Hashable]
"""From a clock and a state in which it starts, it gives a value that is equal for equal laws."""


def with_plain_clocks(structure: Structure, law_key: LawKey) -> Structure:
    """Return the structure with a clock for each law that depends on the state. The first keeps the clock's number."""
    written = structure.written
    layout = written.layout
    clocks = list(written.clocks)
    # For each state and clock, the clock that stands for it there; or −1 where it has not begun.
    stand_in = np.tile(np.arange(layout.clocks), (layout.size, 1))
    for number in set(layout.by_state).intersection(layout.running_clocks):
        clock = written.clocks[number]
        number_of_law: dict[Hashable, int] = {}
        stand_in[:, number] = -1
        for state in starting_states(layout, number).tolist():
            key = law_key(clock, state)
            if key not in number_of_law:
                number_of_law[key] = len(clocks) if number_of_law else number
                plain = _started_in(written, clock, state, number_of_law[key])
                clocks[plain.number : plain.number + 1] = [plain]
            stand_in[state, number] = number_of_law[key]
        _follow_ages(written, clock, stand_in[:, number])

    def renumbered(keys: Array, state_of_row: Array) -> Array:
        """Return keys with each clock's stand-in, in the state that belongs to the key's row."""
        rows, old_clocks = layout.pairs(keys)
        new_clocks = stand_in[state_of_row[rows], old_clocks]
        return distinct((rows * len(clocks) + new_clocks)[new_clocks >= 0])

    is_on_clock = layout.trigger >= 0
    plain_layout = replace(
        layout.with_more_clocks(len(clocks) - layout.clocks),
        trigger=np.where(is_on_clock, stand_in[layout.source, layout.trigger * is_on_clock], layout.trigger),
        held=renumbered(layout.held, np.arange(layout.size)),
        resets=renumbered(layout.resets, layout.target),
        keeps=renumbered(layout.keeps, layout.target),
        by_state=(),
    )
    return replace(written, layout=plain_layout, clocks=clocks).passing_through()


def _started_in(structure: Structure, clock: ClockInstance, state: int, number: int) -> ClockInstance:
    """Return the plain clock that has the law with which a clock starts in a state."""
    name = f"{clock.name} from {structure.name(state)}"
    return ClockInstance(name, clock.declaration, {**clock.counters, STARTING_STATE: state}, number)


def _follow_ages(structure: Structure, clock: ClockInstance, stand_in: Array) -> None:
    """Fill in a clock's stand-in for the states into which it carries an age. Refuse a state that can have two."""
    layout = structure.layout
    transitions, kept_clocks = layout.pairs(layout.kept)
    carrying = set(transitions[kept_clocks == clock.number].tolist())
    reached = np.flatnonzero(stand_in >= 0).tolist()
    for state in reached:  # The list grows as it is read.
        for transition in carrying.intersection(layout.leaving(state)):
            target = int(layout.target[transition])
            if stand_in[target] < 0:
                stand_in[target] = stand_in[state]
                reached.append(target)
            elif stand_in[target] != stand_in[state]:
                message = (
                    f"equations and formulas are not derived where a state does not tell a clock's law, "
                    f"and `{clock.name}` can be in `{structure.name(target)}` with several"
                )
                hint = "keep what the law depends on in a variable of its own; `rel solve` gives the numbers"
                raise fault(message, clock.declaration.law.span, hint)
