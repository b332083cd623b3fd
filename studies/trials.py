"""The sets of values at which claims are tested: the model's own, and random ones that leave the model valid."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.driver import Compiled, Instance
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.interpreter import SymbolicOnly
from regenpoint.compiler.values.numeric import Numeric
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl.diagnostics import RelError
from regenpoint.dsl.syntax import DefinitionKind
from regenpoint.stdlib.discrete_laws import DiscreteWeibull, NegativeBinomial
from regenpoint.stdlib.law import Law
from regenpoint.stdlib.laws import LAWS
from regenpoint.stdlib.phase_laws import Gamma
from regenpoint.stdlib.shaped_laws import Weibull

RANDOM_POINTS = 12
"""The number of random trials. Half stay near the model's values, and half leave its scale."""

# The ranges of the draws are a matter of judgement: ordinary sizes, at which every term of a formula shows.
_NEARBY_FACTOR = 3  # A nearby value is within this factor of the model's.
_ORDINARY_EXPONENTS = (-1, 0.3)  # Any other is a power of ten between these, so from 0.1 to 2.
_LAW_ARGUMENTS = (0.7, 3)
_CHANCES_IN_STEPS = (0.2, 0.8)
_SHAPES_IN_STEPS = (1.2, 2.5)
_USUAL_COUNT = 3  # For a whole parameter without a value.
_MOST_STATES_TO_RESIZE = 1000  # In a larger model the whole parameters stay, since one more unit could cost too much.

_ATTEMPTS = 30
_ATTEMPTS_WITH_ALL = 10  # The later attempts draw only the parameters that have no value.


class Trial(NamedTuple):
    """The model at one set of values."""

    instance: Instance
    laws: dict[str, Law]
    """What stands in for each `general` law."""
    is_declared: bool
    """Whether these are the model's own values."""


def trials(compiled: Compiled, random: np.random.Generator) -> Iterator[Trial]:
    """Yield the model at its own values, if it has them all, and then at up to RANDOM_POINTS random ones."""
    if compiled.declared:
        yield Trial(compiled.instance(), laws={}, is_declared=True)
    drawing = _Drawing(compiled, random)
    if not drawing.parameters and not drawing.general_clocks:
        return
    for number in range(RANDOM_POINTS):
        # Every other point leaves the model's scale, where a wrong term may be too small to see.
        is_even = number % 2 == 0
        laws = drawing.laws(is_sum=is_even)
        given = drawing.valid_values(laws, nearby=is_even)
        if given or laws:
            yield Trial(compiled.instance(given, laws), laws, is_declared=False)


def free_parameters(compiled: Compiled) -> list[str]:
    """Return the parameters to draw: not those that were set, nor those that follow others by their definition."""
    program = compiled.program
    free = []
    for name in program.named(DefinitionKind.PARAM):
        value = program.definitions[name].value
        is_derived = value is not None and bool(compiled.scope.parameters([value]))
        if name not in program.fixed and not is_derived:
            free.append(name)
    return free


def known_values(values: Numeric, names: Iterable[str]) -> dict[str, float]:
    """Return the values of these parameters as floats, leaving out those that have none."""
    numbers = {}
    for name in names:
        with suppress(SymbolicOnly):
            numbers[name] = float(inexact(values.definition(name)))
    return numbers


class _Drawing:
    """Draws values for a model's free parameters, and laws for its `general` clocks."""

    def __init__(self, compiled: Compiled, random: np.random.Generator) -> None:
        self._compiled = compiled
        self._random = random
        self.parameters = free_parameters(compiled)
        clocks = compiled.structure.clocks
        self.general_clocks = [clock.name for clock in clocks if clock.declaration.law.name == "general"]
        has_discrete_law = any(LAWS[clock.declaration.law.name].is_discrete for clock in clocks)
        self._is_in_steps = compiled.structure.layout.in_steps or has_discrete_law
        self._declared = known_values(Parameters(compiled.scope), self.parameters)
        self._whole = {name for name in self.parameters if compiled.is_whole(name)}

    def laws(self, *, is_sum: bool) -> dict[str, Law]:
        """Draw a law for each `general` clock: a gamma law if `is_sum`, and else a Weibull law."""
        draw = self._law_in_steps if self._is_in_steps else self._law
        return {name: draw(is_sum=is_sum) for name in self.general_clocks}

    def _law(self, *, is_sum: bool) -> Law:
        """Draw one such law."""
        arguments = self._random.uniform(*_LAW_ARGUMENTS, size=2).round(2)
        return Gamma(*arguments) if is_sum else Weibull(*arguments)

    def _law_in_steps(self, *, is_sum: bool) -> Law:
        """Draw its counterpart in discrete time."""
        chance = round(self._random.uniform(*_CHANCES_IN_STEPS), 2)
        if is_sum:
            return NegativeBinomial(int(self._random.choice([2, 3])), chance)
        return DiscreteWeibull(chance, round(self._random.uniform(*_SHAPES_IN_STEPS), 2))

    def valid_values(self, laws: dict[str, Law], *, nearby: bool) -> dict[str, float]:
        """Draw values for as many of the parameters as can be moved with the model staying valid."""
        given = self._drawn_together(laws, nearby=nearby)
        # Some parameters are tied to others, as chances that sum to 1 are. So move those that can move alone.
        unmoved = [name for name in self.parameters if name not in given]
        for name in self._random.permutation(unmoved).tolist():
            one_more = given | {name: self._value(name, nearby=True)}
            if self._is_valid(one_more, laws):
                given = one_more
        return given

    def _drawn_together(self, laws: dict[str, Law], *, nearby: bool) -> dict[str, float]:
        """Draw the parameters at once until the model is valid. Return no values if it never is."""
        without_value = [name for name in self.parameters if name not in self._declared]
        for attempt in range(_ATTEMPTS):
            names = self.parameters if attempt < _ATTEMPTS_WITH_ALL else without_value
            drawn = {name: self._value(name, nearby=nearby) for name in names}
            if self._is_valid(drawn, laws):
                return drawn
        return {}

    def _is_valid(self, given: dict[str, float], laws: dict[str, Law]) -> bool:
        """Tell whether the model passes its checks with these values and laws."""
        try:
            self._compiled.instance(given, laws)
        except RelError:
            return False
        return True

    def _value(self, name: str, *, nearby: bool) -> float:
        """Draw one parameter, with four digits so that a reader can repeat a counter-example."""
        declared = self._declared.get(name, 0)
        if name in self._whole:
            return self._count(int(declared) or _USUAL_COUNT)
        if declared and nearby:
            drawn = declared * _NEARBY_FACTOR ** self._random.uniform(-1, 1)
        else:
            drawn = 10 ** self._random.uniform(*_ORDINARY_EXPONENTS)
        return float(f"{drawn:.4g}")

    def _count(self, declared: int) -> float:
        """Draw a positive whole number from two below the declared one to one above it."""
        if self._compiled.structure.layout.size > _MOST_STATES_TO_RESIZE:
            return declared
        return float(self._random.integers(max(1, declared - 2), declared + 2))
