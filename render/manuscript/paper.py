"""What all sections of one report share: its symbols, its derivation, and the equations that it has shown."""

import re
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from pathlib import Path

import numpy as np
import sympy
from sympy.core.relational import Relational

from regenpoint.algebra.kernels.notation import state_labels
from regenpoint.algebra.paper.analysis import Analysis
from regenpoint.algebra.paper.laws import ParticularLaw, particular_laws
from regenpoint.algebra.paper.own_measures import MeasureWriter, OwnMeasure
from regenpoint.algebra.paper.symbols import PaperNotation
from regenpoint.algebra.sympy_types import Equation
from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.names.inventory import PartEntry
from regenpoint.compiler.states.layout import NO_KEYS, RATE, Layout
from regenpoint.compiler.states.structure import Group, Structure
from regenpoint.dsl import syntax
from regenpoint.dsl.diagnostics import RelError, fault
from regenpoint.dsl.names import split_name
from regenpoint.dsl.syntax import Expr, Op
from regenpoint.render.diagram.kinds import has_telling_states
from regenpoint.render.diagram.units import UnitLabels
from regenpoint.render.document import Block, Inline, Maths, Paragraph, prose, supported
from regenpoint.render.manuscript.part_symbols import PartMeasureWriter, meaning_in_parts
from regenpoint.render.manuscript.words import IN_CONTINUOUS_TIME, IN_STEPS, argument_in_words, listed, number_word
from regenpoint.render.names import name_in_words, power_of_ten, time_in_words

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
        self.is_listed = compiled.is_listed
        self.structure = compiled.for_algebra() if self.is_listed else _names_alone(compiled)
        """Unless the model `is_listed`, it has the names of its clocks, tags and counts, but not its states."""
        self.sections = sections
        self.digits = digits
        self.notation = PaperNotation(self.structure)
        self.wording = IN_STEPS if self.notation.in_steps else IN_CONTINUOUS_TIME
        self.measures = self.notation.measures()
        inventory = self.program.inventory
        self.writer = PartMeasureWriter(self.notation, inventory) if inventory else MeasureWriter(self.notation)
        self.new_parameters: dict[str, str] = {}
        """The meaning of each parameter that the graphical study has made up."""
        self._shown: dict[Relational, str] = {}

    @cached_property
    def _derived(self) -> Analysis | RelError:
        """The one derivation, which is made when a section first needs it, or the reason why there is none."""
        if not self.is_listed or self.structure.layout.size > MOST_STATES or not has_telling_states(self.compiled):
            return fault(f"the expressions for {self.size_in_words} are too long to print")
        if self.compiled.is_modular:  # Each factor is simple, but their product takes minutes and fills many pages.
            return fault("the system falls into independent groups of parts, whose results are combined numerically")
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
        return laws_to_show(self.laws_of(self.compiled))

    def laws_of(self, compiled: Compiled) -> list[ParticularLaw]:
        """Return the law of each clock, in this model or a particular case of it. Variables stand as symbols."""
        structure = self.structure
        if compiled is not self.compiled:
            structure = compiled.for_algebra() if compiled.is_listed else _names_alone(compiled)
        laws = particular_laws(structure, self.notation)
        for number, law in enumerate(laws):
            if structure.scope.depends_on_state(law.clock.declaration):
                laws[number] = ParticularLaw(law.clock, self.writer, self.notation)
        return laws

    @cached_property
    def size_in_words(self) -> str:
        """The number of states, such as "nine states" or "about 10³⁰ states"."""
        if self.is_listed:
            size = self.structure.written.layout.size
            return "one state" if size == 1 else f"{number_word(size)} states"
        power = r"(\d[\d.]*)e\+?(\d+)"
        return re.sub(power, lambda number: power_of_ten(number[1], int(number[2])), self.compiled.states_in_words)

    @cached_property
    def unit_labels(self) -> UnitLabels | None:
        """The labels of the states, for a model of parts whose states are named."""
        inventory = self.program.inventory
        return UnitLabels(self.structure.written, inventory) if inventory and self.lists_states else None

    @property
    def priors(self) -> dict[str, syntax.Prior]:
        """The priors whose effect the report studies. A parameter that the call has set keeps its value."""
        if "uncertainty" not in self.sections:
            return {}
        return {name: prior for name, prior in self.program.priors.items() if name not in self.program.fixed}

    def title_of_copy(self, copy: syntax.Copy) -> str:
        """Return the title of a model that a part copies, or else the name of its file in words."""
        original = self.program.copied[copy.model.span]
        return original.title or name_in_words(Path(original.source.name).stem)

    @property
    def is_static(self) -> bool:
        """Whether the model is a fault tree of fixed probabilities, in which nothing changes with time."""
        parts = self.program.parts.values()
        return bool(parts) and all(isinstance(part.kind, syntax.Chance) for part in parts)

    def uses_needs_of(self, part: PartEntry) -> bool:
        """Tell whether it matters how many units a part needs. It does not where only its sound units are counted."""
        kind = part.declaration.kind
        has_spares = isinstance(kind, syntax.Equipment) and kind.has_spares
        return has_spares or part.name in self._names_in_conditions

    @cached_property
    def _names_in_conditions(self) -> set[str]:
        """The definitions on which the status of the system depends."""
        scope = self.compiled.scope
        return scope.closure(scope.mentions(marking.condition for marking in self.program.markings))

    def is_crew(self, subject: str) -> bool:
        """Tell whether a tag or a count is that of a crew."""
        return self.program.inventory is not None and subject in self.program.inventory.crews

    def events(self, count: str) -> str:
        """Return what a count counts, in the plural."""
        name = name_in_words(count)
        if self.program.inventory and count in self.program.inventory.parts:
            return f"repairs of “{name}”"
        return f"visits of “{name}”" if self.is_crew(count) else f"“{name}” events"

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
        return self.is_listed and self.structure.written.layout.size <= _NUMBERED_STATES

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
        """Return a state's name for running text, where one that is a word such as “none” needs quotes."""
        name = self.state_name(state)
        return f"“{name}”" if isinstance(name, str) and not name[-1].isdigit() else name

    def state_name(self, state: int) -> str | sympy.Symbol:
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
                    return f"{argument_in_words(argument.name, law.name)} of the {owner}"
        users = [law for law in self.laws if any(given.value.has(self.symbol(name)) for given in law.arguments)]
        if len(users) == 1:
            return f"parameter of the {_distribution_of(time_in_words(users[0].clock.name))}"
        return self.new_parameters.get(name) or meaning_in_parts(self.program, name)


def _names_alone(compiled: Compiled) -> Structure:
    """Return a structure with one state and no transitions, which has the clocks, tags and counts of a large model."""
    clocks = list(compiled.values().clocks.values())
    start = compiled.program.start
    one = Expr(Op.NUMBER, start, value=Fraction(1))
    counting = Group(start, RATE, one, None, {}, restarts=(), counts=tuple(compiled.usual_counts), keeps=False)
    nothing = np.zeros(0, np.int32)
    layout = Layout(np.zeros(1, np.int8), 0, nothing, nothing, nothing, len(clocks), held=NO_KEYS, resets=NO_KEYS)
    tags = dict.fromkeys(compiled.tags, nothing)
    return Structure(compiled.scope, layout, clocks, [counting], np.zeros(2, int), tags)


def _distribution_of(time: str) -> str:
    """Return "repair time distribution" or, for a time with a mark, "distribution of the repair time (a)"."""
    return f"distribution of the {time}" if time.endswith(")") else f"{time} distribution"


def laws_to_show(laws: list[ParticularLaw]) -> list[ParticularLaw]:
    """Return all the laws or, if they are many, the first that each `clock` line declares."""
    if len(laws) <= _MOST_LAWS:
        return laws
    first_of_line = {id(law.clock.declaration): law for law in reversed(laws)}
    return list(reversed(first_of_line.values()))
