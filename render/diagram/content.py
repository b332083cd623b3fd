"""What a state diagram shows, whatever its format and wherever its parts come to stand."""

import textwrap
from typing import NamedTuple

import sympy

from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.notation import t
from regenpoint.compiler.states.layout import Layout
from regenpoint.compiler.states.places import pinned
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl.diagnostics import Report
from regenpoint.dsl.syntax import STATUSES, Status

_DESCRIPTION_LETTERS = 18  # On one line of a state's description. Longer lines would make the states wide.

Pins = dict[int, tuple[float, float]]
"""The column and the row of each state that has a `place` line. Rows are counted downwards."""


class State(NamedTuple):
    """A state, with the small lines of text below its name."""

    name: str
    remarks: list[str]
    status: Status | None
    """None for an instant state, which is drawn as a point where arrows branch."""


class Transition(NamedTuple):
    """An arrow, labelled with its weight times the density, and below that with the small lines of its remarks."""

    source: int
    target: int
    is_regenerative: bool
    weight: sympy.Expr
    density: sympy.Expr | None
    """That of the clock that fires, if one does."""
    remarks: list[str]


class Content(NamedTuple):
    """All that a diagram shows. States and transitions are in the order of the layout."""

    layout: Layout
    states: list[State]
    transitions: list[Transition]
    densities: dict[str, sympy.Expr]
    """The symbol for each clock's density, by the clock's name."""
    pins: Pins

    @property
    def statuses(self) -> list[Status]:
        """The statuses that some state has, from best to worst."""
        used = {state.status for state in self.states}
        return [status for status in Status if status in used]

    @property
    def has_instant_states(self) -> bool:
        """Whether the diagram has a point where arrows branch."""
        return any(state.status is None for state in self.states)

    @property
    def kinds_of_entry(self) -> list[bool]:
        """True if some arrow is regenerative, and then False if some arrow is not."""
        return sorted({transition.is_regenerative for transition in self.transitions}, reverse=True)


def content_of(structure: Structure) -> Content:
    """Return the content of the diagram of a written structure, with the rates as the author wrote them."""
    values = Symbolic(structure, as_written=True)
    layout = structure.layout
    return Content(
        layout=layout,
        states=[_state(structure, state) for state in range(layout.size)],
        transitions=[_transition(structure, values, transition) for transition in range(len(layout.source))],
        densities={clock.name: values.notation.density(clock.number)(t) for clock in structure.clocks},
        pins=pinned(structure, values.numeric, Report()),
    )


def _state(structure: Structure, state: int) -> State:
    """Describe one state. One that comes from rules is called by its number, and lists its variables."""
    layout = structure.layout
    name = structure.name(state)
    if layout.is_instant[state]:
        return State(name, [], None)

    status = Status(STATUSES[layout.status[state]])
    if structure.space:
        return State(f"S{state}", name.split(", "), status)
    return State(name, textwrap.wrap(structure.label(state), _DESCRIPTION_LETTERS), status)


def _transition(structure: Structure, values: Symbolic, transition: int) -> Transition:
    """Describe one transition. Its remarks name the clocks that it keeps or restarts."""
    layout = structure.layout
    group = structure.group(transition)
    remarks = []
    if group.keeps:
        remarks += [f"keep {name}" for name in structure.clock_names([group.trigger])]
    remarks += [f"restart {name}" for name in structure.clock_names(group.restarts)]

    is_on_a_clock = group.trigger >= 0
    return Transition(
        source=int(layout.source[transition]),
        target=int(layout.target[transition]),
        is_regenerative=bool(layout.regenerative[transition]),
        weight=values.weight(transition),
        density=values.notation.density(group.trigger)(t) if is_on_a_clock else None,
        remarks=remarks,
    )
