"""The equation systems of the regenerative point technique, as sympy equations.

Conditioning on the first regeneration gives, for the availability and likewise for each other measure,

    A_i(t) = M_i(t) + Σⱼ q_ij(t) © A_j(t),   and so   A_i*(s) = M_i*(s) + Σⱼ q_ij*(s)·A_j*(s).

Here A_i is the *unknown*, and M_i the *term*: the part that no regeneration precedes. In discrete time © is a sum over
whole times, and the star marks a generating function.
"""

from typing import NamedTuple

import sympy
from sympy import Expr

from regenpoint.algebra.kernels.chains import Chain, Kernel, Share
from regenpoint.algebra.kernels.derivation import Derivation, with_names
from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.forms import derivations
from regenpoint.algebra.kernels.notation import ClockFunctions, Convolution, Notation, Role, t
from regenpoint.algebra.kernels.subjects import usual_subjects
from regenpoint.algebra.sympy_types import ZERO, Definitions, Equation, equal, replaced
from regenpoint.compiler.quantities import Subject
from regenpoint.compiler.states.structure import Structure


class System(NamedTuple):
    """The renewal equations of one measure, shown here for the availability."""

    unknown: Expr
    """A_0*(s), the transform for the initial state."""
    terms: list[Equation]
    """M_i(t) = …, for the states in which it is not zero."""
    convolution: list[Equation]
    """A_i(t) = M_i(t) + Σⱼ q_ij(t) © A_j(t)."""
    term_transforms: list[Equation]
    """M_i*(s) = …"""
    laplace: list[Equation]
    """A_i*(s) = M_i*(s) + Σⱼ q_ij*(s)·A_j*(s)."""
    result: Equation
    """The long-run measure, or MTSF, as a limit of the unknown."""


class EquationSet(NamedTuple):
    """All that an author derives for a model before solving anything."""

    states: dict[str, str]
    """The state for each subscript."""
    clocks: dict[str, ClockFunctions]
    """The symbols of each clock that the equations use, by its name."""
    remark: str
    """How the process differs from the model as it is written. Empty if it does not."""
    where: list[Equation]
    """The sums of probabilities that must be one, and the definitions of the races and integrals that have names."""
    kernels: list[Equation]
    """q_ij(t) = …"""
    kernel_transforms: list[Equation]
    """q_ij*(s) = …"""
    probabilities: list[Equation]
    """p_ij = …"""
    row_sums: list[Equation]
    """Σⱼ p_ij = 1."""
    sojourn_times: list[Equation]
    """Every μ_i = …, and then m_i = … where that differs from μ_i."""
    systems: dict[str, System]
    """By the measure: `mtsf`, `availability`, then `busy(TAG)` for each tag and `frequency(COUNT)` for each count."""
    lets: Definitions
    """The meanings of the user's names that the equations keep."""
    in_steps: bool
    """Whether time is discrete, so that the transforms are generating functions."""


class SystemNames(NamedTuple):
    """How a system's unknown and its term are written."""

    unknown: Role
    term: Role
    superscript: str = ""


class _ChainKernel(NamedTuple):
    """A kernel, with the chain that it belongs to."""

    chain: Chain
    kernel: Kernel


def derive_equations(structure: Structure) -> EquationSet:
    """Return the equations of a model, with its laws left general."""
    return with_names(structure, lambda values: equations_of(first_derivation(values)))


def first_derivation(values: Symbolic) -> Derivation:
    """Return the derivation that is closest to the model as it is written."""
    return next(derivations(values, until_failure=False, keep_clocks=True, general=False))


def equations_of(derivation: Derivation) -> EquationSet:
    """Return the equations of a derivation. Integrals are numbered as they are met, so the steps' order shows."""
    values = derivation.values
    kernels = _kernels_by_symbol(derivation)
    systems = {"mtsf": _SystemWriter(derivation.until_failure, None).write("mtsf")}
    for name, subject in usual_subjects(values).items():
        systems[name] = _SystemWriter(derivation.whole, subject).write(name)
    probabilities = [_transform_of(kernel, ZERO) for kernel in kernels.values()]
    kernel_transforms = [_transform_of(kernel, values.notation.s) for kernel in kernels.values()]
    sojourn_times = _sojourn_times(derivation.whole)

    return EquationSet(
        states=derivation.states,
        clocks=_clocks_used(derivation),
        remark=derivation.remark,
        where=definitions_of(derivation),
        kernels=[equal(symbol, values.transforms.in_time(kernel.pieces)) for symbol, (_, kernel) in kernels.items()],
        kernel_transforms=kernel_transforms,
        probabilities=probabilities,
        row_sums=_row_sums(derivation.whole),
        sojourn_times=sojourn_times,
        systems=systems,
        lets=values.lets,
        in_steps=values.notation.in_steps,
    )


def names_for(subject: Subject | None, notation: Notation) -> SystemNames:
    """Return the names in the system for a subject. Without one, it is the system for the reliability."""
    if subject is None:
        return SystemNames(Role.RELIABILITY, Role.SURVIVING)
    if not subject.name:
        return SystemNames(Role.AVAILABILITY, Role.UP)
    if subject.of_transitions:
        return SystemNames(Role.EVENTS, Role.COUNTED, notation.of_subject(subject.name, is_count=True))
    return SystemNames(Role.BUSY, Role.WORKING, notation.of_subject(subject.name, is_count=False))


def _kernels_by_symbol(derivation: Derivation) -> dict[Expr, _ChainKernel]:
    """Return the kernels that the systems use. One that both chains have stands once."""
    whole = derivation.whole
    shortened = derivation.until_failure
    kernels = {}
    for node in whole.nodes:
        for kernel in whole.kernels[node]:
            kernels[whole.symbol_of(kernel, t)] = _ChainKernel(whole, kernel)
    for node in shortened.nodes:
        for kernel in shortened.surviving_kernels(node):
            kernels[shortened.symbol_of(kernel, t)] = _ChainKernel(shortened, kernel)
    return kernels


def _transform_of(owned: _ChainKernel, s: Expr) -> Equation:
    """Return the equation for a kernel's transform at s, which at 0 is that for its p_ij."""
    chain, kernel = owned
    return equal(chain.symbol_of(kernel, s), chain.transforms.laplace(kernel.pieces, s))


def _row_sums(chain: Chain) -> list[Equation]:
    """Return Σⱼ p_ij = 1 for each node that is ever left."""
    sums = []
    for kernels in chain.kernels.values():
        if kernels:
            chances = [chain.symbol_of(kernel, ZERO) for kernel in kernels]
            sums.append(equal(sympy.Add(*chances), 1))
    return sums


def _sojourn_times(chain: Chain) -> list[Equation]:
    """Return the mean stay μ_i in each node, and then the mean period m_i of those where it can last longer."""
    nodes = [node for node in chain.nodes if node != chain.start]
    times = []
    for node in nodes:
        name = chain.notation.named(Role.SOJOURN, chain.labels[node])
        times.append(equal(name, chain.laplace(chain.first_stay(node), ZERO)))
    for node in nodes:
        period = chain.share(node, None)
        if not period.is_first_stay:
            name = chain.notation.named(Role.PERIOD, chain.labels[node])
            times.append(equal(name, chain.laplace(period, ZERO)))
    return times


def _clocks_used(derivation: Derivation) -> dict[str, ClockFunctions]:
    """Return the symbols of the clocks that run, or that stand in a kernel which the user has written."""
    values = derivation.values
    notation = values.notation
    written_kernels = [values.transforms.in_time(pieces) for pieces in derivation.process.kernels.values()]
    clocks = {}
    for number, clock in enumerate(values.structure.clocks):
        functions = (notation.density(number), notation.survival(number))
        is_in_kernel = any(kernel.has(*functions) for kernel in written_kernels)
        if is_in_kernel or number in derivation.process.layout.running_clocks:
            clocks[clock.name] = notation.functions(number)
    return clocks


def definitions_of(derivation: Derivation) -> list[Equation]:
    """Return the assumptions, and the definitions of all names so far that do not explain themselves."""
    transforms = derivation.values.transforms
    integrals = [equal(name, value) for name, value in transforms.meanings.items() if not transforms.is_starred(name)]
    cycles = derivation.whole.periods.forward_equations + derivation.until_failure.periods.forward_equations
    return [*derivation.assumptions(), *transforms.race_densities(), *dict.fromkeys(cycles), *integrals]


class _SystemWriter:
    """Writes the renewal system for one subject. Without a subject, it is that for the reliability."""

    def __init__(self, chain: Chain, subject: Subject | None) -> None:
        self._chain = chain
        self._subject = subject
        self._names = names_for(subject, chain.notation)
        self._s = chain.notation.s
        self._time = chain.notation.time
        self._is_count = subject is not None and subject.of_transitions

    def write(self, name: str) -> System:
        """Return the system, with `name` for the measure that is its result."""
        chain = self._chain
        s = self._s
        unknown = self._function(self._names.unknown, chain.layout.initial, s)
        result = equal(sympy.Symbol(name), self._limit_of(unknown))
        system = System(unknown, terms=[], convolution=[], term_transforms=[], laplace=[], result=result)

        for node in chain.nodes:
            has_failed = self._subject is None and chain.is_down(node)
            if has_failed and node != chain.layout.initial:
                continue
            share = Share([]) if has_failed else chain.share(node, self._subject)
            has_term = bool(share.pieces)
            if has_term:
                system.terms.append(self._term(node, share))
                system.term_transforms.append(self._term_transform(node, share))
            system.convolution.append(self._recursion(node, has_term, t))
            system.laplace.append(self._recursion(node, has_term, s))
        return system

    def _function(self, role: Role, node: int, variable: Expr) -> Expr:
        """Return the unknown or the term of a node: in time for the variable t, and else its transform."""
        superscript = self._names.superscript
        if variable != t:
            superscript += "*"
        return self._chain.notation.function(role, self._chain.labels[node], superscript, variable)

    def _limit_of(self, unknown: Expr) -> Expr:
        """Return the measure as a limit at s = 0: of R*(s) for MTSF, s·A*(s) for a share, and s²·E*(s) for a count.

        In discrete time it is a limit at z = 1, with 1 − z in place of the factor s.
        """
        if self._subject is None:
            power = 0
        elif self._is_count:
            power = 2
        else:
            power = 1
        return sympy.Limit(unknown * self._time.difference(self._s) ** power, self._s, self._time.origin)

    def _term(self, node: int, share: Share) -> Equation:
        """Return the definition of a node's term. That of a count is the expected number so far, not its density."""
        chain = self._chain
        if node == chain.start:  # All is counted at time 0.
            value = chain.laplace(share, ZERO)
        elif self._is_count:
            earlier = chain.notation.symbol("u")
            value = self._time.so_far(replaced(chain.in_time(share), {t: earlier}), earlier)
        else:
            value = chain.in_time(share)
        return equal(self._function(self._names.term, node, t), value)

    def _term_transform(self, node: int, share: Share) -> Equation:
        """Return the transform of a node's term."""
        value = self._chain.laplace(share, self._s)
        if self._is_count:
            value /= self._time.difference(self._s)
        return equal(self._function(self._names.term, node, self._s), value)

    def _recursion(self, node: int, has_term: bool, variable: Expr) -> Equation:
        """Return a node's equation: with convolutions for the variable t, and with products for s."""
        chain = self._chain
        parts = []
        if has_term:
            parts.append(self._function(self._names.term, node, variable))
        kernels = chain.surviving_kernels(node) if self._subject is None else chain.kernels[node]
        for kernel in kernels:
            step = chain.symbol_of(kernel, variable)
            onward = self._function(self._names.unknown, kernel.target, variable)
            parts.append(Convolution(step, onward) if variable == t else step * onward)
        return equal(self._function(self._names.unknown, node, variable), sympy.Add(*parts))
