"""The papers' symbols, chosen so that none is mistaken for a parameter of the model.

A symbol's name is `stem_subscript^superscript`, such as `q_51^(6,1,3)` or `g_1^*'`.
"""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

import sympy
from sympy import Expr, Symbol

from regenpoint.algebra.kernels.time_scales import ContinuousTime, DiscreteTime
from regenpoint.algebra.sympy_types import Function, function_named
from regenpoint.compiler.names.inventory import Activity
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl.names import GREEK, split_name
from regenpoint.stdlib.laws import LAWS

t = Symbol("t")

BAR = "\u0305"
"""The combining overline, which makes the survival function G̅ of the distribution G."""

Convolution = function_named("Convolution")

_LETTERS_OF_PARTS: dict[str, str] = {Activity.RUNNING: "F", Activity.STANDING_BY: "H"}

_NUMBERED_STATE = re.compile(r"[^\W\d_]{1,5}_?([0-9]+)")
"""A state's name that is a few letters and a number, such as S0 or Up_12."""


class Role(StrEnum):
    """What a letter stands for. Each member's text shows it with its usual letter."""

    KERNEL = "kernel"
    """q_ij(t), the density of the time from a regeneration in i to the next one, in j."""
    PROBABILITY = "probability"
    """p_ij, the integral of a kernel."""
    SOJOURN = "sojourn"
    """μ_i, the mean time to the first transition."""
    PERIOD = "period"
    """m_i, the mean time to the next regeneration; and m_G, the mean of a clock."""
    RACE = "race"
    """a_1(t), the density that one clock fires before the others."""
    INTEGRAL = "integral"
    """I_1, an integral that has no other name."""
    OCCUPANCY = "occupancy"
    """P_i, the probability of a state."""
    VISITS = "visits"
    """U_i, the number of visits to a state, up to a common factor."""
    STEP = "step"
    """c_1, a bracket that recurs in the visits."""
    NUMERATOR = "numerator"
    DENOMINATOR = "denominator"
    RELIABILITY = "reliability"
    """R_i(t), the chance of no failure up to t."""
    SURVIVING = "surviving"
    """Z_i(t), the part of R_i(t) that comes before the next regeneration."""
    AVAILABILITY = "availability"
    """A_i(t), the chance of being available at t."""
    UP = "up"
    """M_i(t), the part of A_i(t) that comes before the next regeneration."""
    BUSY = "busy"
    """B_i(t), the chance of being in some states at t."""
    WORKING = "working"
    """W_i(t), the part of B_i(t) that comes before the next regeneration."""
    EVENTS = "events"
    """E_i(t), the expected number of some transitions up to t."""
    COUNTED = "counted"
    """C_i(t), the part of E_i(t) that comes with the next regeneration or before it."""
    DELAY = "delay"
    """τ_ij = ∫ t·q_ij(t) dt."""
    MOMENT = "moment"
    """σ_i = ∫ t·Z_i(t) dt."""
    HAZARD = "hazard"
    """η(x), the hazard of a clock at the age x."""
    INTENSITY = "intensity"
    """ν(t), the number of some transitions per unit time."""
    RATIO = "ratio"
    """L_i, a state's long-run share over that of the first state."""
    JUMP = "jump"
    """π_ij, the chance that a Markov chain's next state after i is j."""
    JUMPS = "jumps"
    """V_i, the visits of that chain of jumps."""
    JUMP_STEP = "jump step"
    """y_1, a bracket that recurs in those visits."""
    ROOT = "root"
    """r_1, a root of a transform's denominator."""


LETTERS = {
    Role.KERNEL: "qk",
    Role.PROBABILITY: "pPπ",
    Role.SOJOURN: "μψτ",
    Role.PERIOD: "mνχ",
    Role.RACE: "abch",
    Role.INTEGRAL: "IJ",
    Role.OCCUPANCY: "PΠ",
    Role.VISITS: "UVX",
    Role.STEP: "cxyw",
    Role.NUMERATOR: "NΦ",
    Role.DENOMINATOR: "DΔ",
    Role.RELIABILITY: "RΩ",
    Role.SURVIVING: "ZΓ",
    Role.AVAILABILITY: "AY",
    Role.UP: "MΛ",
    Role.BUSY: "BΘ",
    Role.WORKING: "WΨ",
    Role.EVENTS: "EΞ",
    Role.COUNTED: "CΣL",
    Role.DELAY: "τωε",
    Role.MOMENT: "σζη",
    Role.HAZARD: "ηhr",
    Role.INTENSITY: "νξυ",
    Role.RATIO: "LKH",
    Role.JUMP: "πϖr",
    Role.JUMPS: "VXY",
    Role.JUMP_STEP: "ydz",
    Role.ROOT: "rρz",
}
"""For each role, the letters in order of preference. An earlier role chooses first."""


class TrailingSymbol(Symbol):
    """A symbol that is printed after its coefficients, since sympy orders factors by the names of their classes."""


def trailing(name: str) -> Symbol:
    """Return the symbol of this name that is printed after its coefficients."""
    symbol: Symbol = Symbol.__new__(TrailingSymbol, name)
    return symbol


class NameParts(NamedTuple):
    """The parts of a symbol's name. Those that it lacks are empty."""

    stem: str
    subscript: str = ""
    superscript: str = ""


class ClockFunctions(NamedTuple):
    """The functions of a clock's law at the time t: g(t), G(t) and G̅(t)."""

    density: Expr
    distribution: Expr
    survival: Expr


def compose(stem: str, subscript: str = "", superscript: str = "") -> str:
    """Return the name of a symbol with these parts."""
    name = stem
    if subscript:
        name += f"_{subscript}"
    if superscript:
        name += f"^{superscript}"
    return name


def decompose(name: str) -> NameParts:
    """Return the parts of one of these symbols, or of a user's name."""
    body, _, superscript = name.partition("^")
    stem, _, subscript = body.partition("_")
    if subscript.startswith("{"):  # Braces make a subscript even after a whole word.
        return NameParts(GREEK.get(stem, stem), subscript.strip("{}"), superscript)
    is_one_letter = len(stem.removesuffix(BAR)) == 1
    is_member = body.endswith("]")
    if is_member or not (is_one_letter and subscript):
        stem, subscript = split_name(body)
    return NameParts(stem, subscript, superscript)


class Notation:
    """The symbols for one model. `letter` has the letter of each role.

    `in_steps` tells whether the model is in discrete time. `time` has what follows from that, and `s` is the variable
    of its transforms: the Laplace variable, or the z of generating functions.
    """

    _preferred_letters = LETTERS

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self._users_names = set(structure.scope.program.definitions)
        self._clock_names = _names_of_clocks(structure)
        self.in_steps = is_in_steps(structure)
        self.time = DiscreteTime() if self.in_steps else ContinuousTime()
        usual, spare = self.time.letters[0], self.time.letters[1]
        self.s = self.symbol(spare if usual in self._users_names else usual)
        self.letter = self._free_letters()

    def symbol(self, stem: str, subscript: str = "", superscript: str = "") -> Symbol:
        """Return the symbol with these parts, or with a prime if the model has a name like it."""
        name = compose(stem, subscript, superscript)
        if name in self._users_names:
            name = compose(stem, subscript, "'")
        return Symbol(name)

    def of_definition(self, name: str) -> Symbol:
        """Return the symbol of one of the model's own names."""
        return Symbol(name)

    def of_subject(self, name: str, is_count: bool) -> str:
        """Return the superscript of the functions that are about a tag or a count."""
        return name

    def named(self, role: Role, subscript: str = "", superscript: str = "") -> Symbol:
        """Return the symbol of a role, such as p_12."""
        letter = self.letter[role]
        is_bare = not subscript and not superscript
        if is_bare and any(split_name(name) == (letter, "") for name in self._users_names):
            superscript = "'"
        return self.symbol(letter, subscript, superscript)

    def function(self, role: Role, subscript: str, superscript: str, *arguments: Expr) -> Expr:
        """Return the function of a role at some arguments, such as q_12(t)."""
        name = compose(self.letter[role], subscript, superscript)
        return function_named(name)(*arguments)

    def density(self, clock: int, superscript: str = "") -> Function:
        """Return a clock's density g, or with the superscript `*` its transform."""
        name = self._clock_names[clock]
        return function_named(compose(name.stem.lower(), name.subscript, superscript))

    def distribution(self, clock: int) -> Function:
        """Return a clock's distribution function G."""
        return function_named(compose(*self._clock_names[clock]))

    def survival(self, clock: int) -> Function:
        """Return a clock's survival function G̅."""
        name = self._clock_names[clock]
        return function_named(compose(name.stem + BAR, name.subscript))

    def hazard(self, clock: int) -> Function:
        """Return a clock's hazard η. It has a subscript only if the model has several clocks."""
        subscript = self.as_subscript(clock) if len(self._clock_names) > 1 else ""
        return function_named(compose(self.letter[Role.HAZARD], subscript))

    def functions(self, clock: int) -> ClockFunctions:
        """Return a clock's density, distribution and survival function at the time t."""
        return ClockFunctions(self.density(clock)(t), self.distribution(clock)(t), self.survival(clock)(t))

    def mean(self, clock: int) -> Symbol:
        """Return a clock's mean m_G."""
        return self.symbol(self.letter[Role.PERIOD], self.as_subscript(clock))

    def as_subscript(self, clock: int) -> str:
        """Return the name of a clock's distribution in one piece, such as G1."""
        name = self._clock_names[clock]
        return name.stem + name.subscript

    def _free_letters(self) -> dict[Role, str]:
        """Give each role its first letter that stands nowhere else with a number; failing that, one with a prime."""
        taken = {stem for stem, subscript in map(split_name, self._users_names) if subscript.isdigit()}
        for name in self._clock_names:
            if name.subscript:
                taken |= {name.stem.upper(), name.stem.lower()}

        chosen = {}
        for role, letters in self._preferred_letters.items():
            free = [letter for letter in letters if letter not in taken]
            chosen[role] = free[0] if free else letters[0] + "′"
            taken.add(chosen[role])
        return chosen


def is_in_steps(structure: Structure) -> bool:
    """Tell whether a model has `step` transitions, or a clock that runs for a random number of whole steps."""
    laws = [structure.clocks[clock].declaration.law.name for clock in structure.layout.running_clocks]
    return structure.layout.in_steps or any(LAWS[name].is_discrete for name in laws)


def _names_of_clocks(structure: Structure) -> list[NameParts]:
    """Return the name of each clock's distribution: the user's, else G. Those that would be alike are numbered."""
    wanted = []
    for clock in structure.clocks:
        stem, subscript = split_name(clock.declaration.symbol or _usual_letter(structure, clock.name))
        wanted.append(NameParts(stem[0].upper() + stem[1:], subscript))
    uses = Counter((name.stem.lower(), name.subscript) for name in wanted)

    of_line: dict[int, list[int]] = {}  # The clocks of one line are numbered one after another.
    for clock in structure.clocks:
        of_line.setdefault(id(clock.declaration), []).append(clock.number)

    names = list(wanted)
    taken = set(wanted)
    for number in itertools.chain.from_iterable(of_line.values()):
        name = wanted[number]
        if uses[name.stem.lower(), name.subscript] > 1:
            names[number] = _numbered(name, taken)
            taken.add(names[number])
    return names


def _usual_letter(structure: Structure, clock: str) -> str:
    """Return the letter of a clock that has none of its own: G, but F for a part's life and H for that in standby."""
    if structure.scope.program.inventory is None:
        return "G"
    activity = clock.partition("[")[0].rpartition("_")[2]
    return _LETTERS_OF_PARTS.get(activity, "G")


def usual_counts(structure: Structure) -> list[str]:
    """Return the counted events that get equations of their own: all but the repairs of each part."""
    inventory = structure.scope.program.inventory
    return [name for name in structure.counts if inventory is None or name not in inventory.parts]


def _numbered(name: NameParts, taken: set[NameParts]) -> NameParts:
    """Return the name with the first number after its subscript that makes it new."""
    candidates = (NameParts(name.stem, f"{name.subscript}{number}") for number in itertools.count(1))
    return next(candidate for candidate in candidates if candidate not in taken)


def state_labels(structure: Structure) -> list[str]:
    """Return the states' subscripts: the digits of names such as S0 and S10 if all are such, else their positions."""
    states = range(structure.layout.size)
    matches = [_NUMBERED_STATE.fullmatch(structure.name(state)) for state in states]
    numbers = [match[1] for match in matches if match]
    if len(set(numbers)) == len(states):
        return numbers
    return [str(state) for state in states]


def pair(labels: Sequence[str], source: int, target: int) -> str:
    """Return the subscript for a move between two states: 12, or 1,12 where a label is longer than one digit."""
    first = labels[source]
    second = labels[target]
    if len(first) == len(second) == 1:
        return first + second
    return f"{first},{second}"


def integral_over_time(integrand: Expr) -> Expr:
    """Return the integral over t from 0 to ∞, left unevaluated."""
    return sympy.Integral(integrand, (t, 0, sympy.oo))
