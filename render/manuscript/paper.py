"""What all sections of one report share: its symbols, its derivation, and the equations that it has shown."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property

import sympy
from sympy.core.relational import Relational

from regenpoint.algebra.kernels.notation import state_labels
from regenpoint.algebra.paper.analysis import Analysis
from regenpoint.algebra.paper.laws import ParticularLaw, particular_laws
from regenpoint.algebra.paper.own_measures import MeasureWriter, OwnMeasure
from regenpoint.algebra.paper.symbols import PaperNotation
from regenpoint.algebra.sympy_types import Equation
from regenpoint.compiler.driver import Compiled
from regenpoint.dsl.diagnostics import RelError, fault
from regenpoint.dsl.names import split_name
from regenpoint.render.document import Block, Inline, Maths, Paragraph, prose, supported
from regenpoint.render.manuscript.words import argument_in_words, listed
from regenpoint.render.names import name_in_words, time_in_words

MOST_STATES = 40
"""For algebra: a rough limit on the work, and on the pages that the equations would fill."""

_MOST_LAWS = 12  # With more, only the first of each `clock` line is shown.
_MOST_NAMED_STATES = 16  # More are counted instead.
_NUMBERED_STATES = 60  # Up to so many states from rules are listed in a table, where they get their numbers.


class Paper:
    """One model's report in the making. `sections` names all that it will have, and numbers get so many `digits`."""

    def __init__(self, compiled: Compiled, sections: Sequence[str], digits: int) -> None:
        self.compiled = compiled
        self.program = compiled.program
        self.structure = compiled.for_algebra()
        self.sections = sections
        self.digits = digits
        self.notation = PaperNotation(self.structure)
        self.measures = self.notation.measures()
        self.writer = MeasureWriter(self.notation)
        self.new_parameters: dict[str, str] = {}
        """The meaning of each parameter that the graphical study has made up."""
        self._shown: dict[Relational, str] = {}

    @cached_property
    def _derived(self) -> Analysis | RelError:
        """The one derivation, which is made when a section first needs it, or the reason why there is none."""
        size = self.structure.layout.size
        if size > MOST_STATES:
            return fault(f"the expressions for {size:,} states are too long to print")
        try:
            return Analysis.of(self.notation)
        except RelError as error:
            return error

    @property
    def refusal(self) -> RelError | None:
        """Why the report has no formulas, if it has none."""
        return self._derived if isinstance(self._derived, RelError) else None

    @property
    def analysis(self) -> Analysis:
        """The derivation. Asking for one that cannot be made raises the reason."""
        if isinstance(self._derived, RelError):
            raise self._derived
        return self._derived

    @cached_property
    def own_measures(self) -> list[OwnMeasure]:
        """The model's own measures, as equations."""
        return self.writer.own_measures()

    @property
    def profit(self) -> OwnMeasure | None:
        """The model's profit, if it has one."""
        return next((measure for measure in self.own_measures if measure.is_profit), None)

    @cached_property
    def laws(self) -> list[ParticularLaw]:
        """The laws that the report names."""
        return laws_to_show(particular_laws(self.structure, self.notation))

    @cached_property
    def subscripts(self) -> list[str]:
        """The subscript of each state in the equations."""
        return state_labels(self.structure)

    @cached_property
    def glossary(self) -> dict[str, tuple[str, str]]:
        """The `assume` lines that explain a symbol of the states' labels, as "N_o: operative" does, in their halves."""
        if "notation" not in self.sections:
            return {}
        symbols = {word for state in self.program.states.values() for word in re.split(r"[\s,;()/]+", state.label)}
        glossary = {}
        for text in self.program.stated_assumptions:
            symbol, colon, meaning = text.partition(": ")
            if colon and symbol and symbol in symbols:
                glossary[text] = (symbol, meaning)
        return glossary

    @property
    def lists_states(self) -> bool:
        """Whether the states are few enough to be named."""
        return self.structure.written.layout.size <= _NUMBERED_STATES

    def show(self, lead: Paragraph, equations: Iterable[Relational], key: str = "") -> list[Block]:
        """Return the equations that have not been shown yet, if any, after the words that lead into them."""
        new = [equation for equation in dict.fromkeys(equations) if equation not in self._shown]
        self._shown |= dict.fromkeys(new, key)
        return [lead, Maths(new, key)] if new else []

    def has_shown(self, equation: Relational) -> bool:
        """Tell whether an equation stands earlier in the report."""
        return equation in self._shown

    def key_of(self, equation: Relational) -> str:
        """Return what a reference calls the equations among which this one was shown."""
        return self._shown[equation]

    def define_names_in(self, equations: Iterable[Equation]) -> list[Block]:
        """Return the definitions of the races, integrals and means in some equations, unless they have been shown."""
        return self.show(Paragraph("where"), self.analysis.definitions_for(equations))

    def number(self, value: float, error: float = 0.0) -> float | str:
        """Return a value with the report's digits, or with fewer if its error leaves fewer."""
        return supported(float(value), float(error), self.digits)

    def state(self, state: int) -> Inline:
        """Return a state's name as the diagram has it. One that comes from rules is called by its number."""
        name = f"S{state}" if self.structure.space else self.structure.name(state)
        stem, subscript = split_name(name)
        return sympy.Symbol(name) if len(stem) == 1 and "_" not in subscript else name_in_words(name)

    def states(self, states: Sequence[int], conjunction: str = "and") -> Paragraph:
        """Return the names of some states or, if they are many, their number."""
        if len(states) > _MOST_NAMED_STATES or not self.lists_states:
            return prose("{} of the states", f"{len(states):,}")
        return listed([self.state(int(state)) for state in states], conjunction)

    def symbol(self, name: str) -> sympy.Symbol:
        """Return the symbol of a parameter."""
        return self.notation.of_definition(name)

    def meaning(self, name: str) -> str:
        """Return what a parameter is: in the author's words, or else from its place in a law. It may be empty."""
        definition = self.program.definitions.get(name)
        if definition and definition.description:
            return definition.description
        for law in self.laws:
            time = time_in_words(law.clock.name)
            owner = time if law.name == "deterministic" else _distribution_of(time)
            for argument in law.arguments:
                if argument.symbol == self.symbol(name):
                    return f"{argument_in_words(argument.name)} of the {owner}"
        users = [law for law in self.laws if any(given.value.has(self.symbol(name)) for given in law.arguments)]
        if len(users) == 1:
            return f"parameter of the {_distribution_of(time_in_words(users[0].clock.name))}"
        return self.new_parameters.get(name, "")


def _distribution_of(time: str) -> str:
    """Return "repair time distribution" or, for a time with a mark, "distribution of the repair time (a)"."""
    return f"distribution of the {time}" if time.endswith(")") else f"{time} distribution"


def laws_to_show(laws: list[ParticularLaw]) -> list[ParticularLaw]:
    """Return all the laws or, if they are many, the first that each `clock` line declares."""
    if len(laws) <= _MOST_LAWS:
        return laws
    first_of_line = {id(law.clock.declaration): law for law in reversed(laws)}
    return list(reversed(first_of_line.values()))
