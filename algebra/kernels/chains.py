"""The chain of regeneration states: the kernels between them, and what each period adds to a measure."""

from typing import NamedTuple

import sympy
from sympy import Expr

from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.notation import Role, pair, t
from regenpoint.algebra.kernels.periods import Periods
from regenpoint.algebra.kernels.pieces import Piece
from regenpoint.algebra.kernels.tidying import tidy
from regenpoint.algebra.sympy_types import ONE, ZERO, as_expr, replaced
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Subject
from regenpoint.compiler.states.layout import DOWN
from regenpoint.numerics.arrays import Array


class Kernel(NamedTuple):
    """The density q_ij(t) that a period ends at the time t in the state `target`, by one way."""

    target: int
    subscript: str
    superscript: str
    """The states passed on the way, as in `Stay.through`."""
    pieces: list[Piece]


class Share(NamedTuple):
    """What a period adds to a measure at the time t: the chance of some states, or the density of some transitions."""

    pieces: list[Piece]
    is_first_stay: bool = False
    """Whether it is the chance that the first state has not been left, whose integral is μ_i."""
    is_whole: bool = False
    """Whether it is the chance that the period is still on, whose integral is m_i."""
    is_tail: bool = False
    """Whether the pieces are the density of the period's end, so that the share is their integral from t on."""
    tail_factor: Expr = ONE
    """What that integral is multiplied by."""


class Chain:
    """The regeneration states of one process, which are its `nodes`, and the `kernels` out of each.

    `labels` has the subscript of every state. `mark` tells the functions named in this chain from those of another.
    The `periods` are those of continuous time, unless others are given.
    """

    def __init__(
        self, process: Process, labels: list[str], values: Symbolic, mark: str = "", periods: Periods | None = None
    ) -> None:
        self.process = process
        self.layout = process.layout
        self.labels = labels
        self.notation = values.notation
        self.transforms = values.transforms
        self.periods = periods or Periods(process, labels, values.transforms, mark)
        self.nodes = list(self.periods.stays)
        self.start = self.layout.initial if self.layout.starts_at_once else None
        """The node that only stands for an initial distribution. Its kernels are point masses at time 0."""
        self.kernels = {node: self._kernels_from(node) for node in self.nodes}

    def is_down(self, state: int) -> bool:
        """Tell whether the system has failed in a state."""
        return bool(self.layout.status[state] == DOWN)

    def surviving_kernels(self, node: int) -> list[Kernel]:
        """Return the kernels out of a node that do not end in failure."""
        return [kernel for kernel in self.kernels[node] if not self.is_down(kernel.target)]

    def symbol_of(self, kernel: Kernel, variable: Expr) -> Expr:
        """Return q_ij(t) for the variable t, p_ij for 0, and q*_ij(s) for any other s."""
        if variable == 0:
            return self.notation.named(Role.PROBABILITY, kernel.subscript, kernel.superscript)
        superscript = kernel.superscript if variable == t else kernel.superscript + "*"
        return self.notation.function(Role.KERNEL, kernel.subscript, superscript, variable)

    def share(self, node: int, subject: Subject | None) -> Share:
        """Return what the period from a node adds to the measure of a subject. Without one, all its time counts."""
        if subject is None:
            return self._time_in(node, None)
        if subject.of_transitions:
            return self._transitions_in(node, self.process.of_transitions(subject.mask))
        return self._time_in(node, self.process.of_states(subject.mask))

    def first_stay(self, node: int) -> Share:
        """Return the chance that a node has not been left since the regeneration in it."""
        if self.periods.is_by_kernel(node):
            return self.share(node, None)
        return Share([self.periods.first_stay(node)])

    def in_time(self, share: Share) -> Expr:
        """Return a share as a function of t."""
        function = self.transforms.in_time(share.pieces)
        if not share.is_tail:
            return function
        later = self.notation.symbol("u")
        return as_expr(share.tail_factor * sympy.Integral(replaced(function, {t: later}), (later, t, sympy.oo)))

    def laplace(self, share: Share, s: Expr) -> Expr:
        """Return the transform of a share at s. At s = 0 that is its integral."""
        if not share.is_tail:
            return self.transforms.laplace(share.pieces, s)
        if s == 0:
            return self.moment(share, 0)
        return tidy(share.tail_factor * (1 - self.transforms.laplace(share.pieces, s)) / s)

    def moment(self, share: Share, power: int) -> Expr:
        """Return the integral of t^power times a share. That of a tail comes from the density's next moment."""
        if not share.is_tail:
            return self.transforms.laplace([piece.scaled(1, power) for piece in share.pieces], ZERO)
        of_density = self.moment(Share(share.pieces), power + 1)
        return tidy(share.tail_factor * of_density / (power + 1))

    def _kernels_from(self, node: int) -> list[Kernel]:
        """Return a kernel for each target and each way there, in the order of the targets."""
        routes: dict[tuple[int, str], list[Piece]] = {}
        for flow in self.periods.flows(node):
            if self.layout.regenerative[flow.transition]:
                target = int(self.layout.target[flow.transition])
                routes.setdefault((target, flow.stay.through), []).extend(flow.density)
        return [
            Kernel(target, pair(self.labels, node, target), through, routes[target, through])
            for target, through in sorted(routes)
        ]

    def _time_in(self, node: int, weights: Array | None) -> Share:
        """Return the chance that the period is still on, with each state counted by its weight (by default 1)."""
        stays = self.periods.stays[node]
        counted = []
        factors = []
        for stay in stays:
            weight = ONE if weights is None else weight_in(weights, stay.state)
            if weight != 0:
                counted.append(stay)
                factors.append(weight)
        if not counted or node == self.start:
            return Share([])

        is_unweighted = all(factor == 1 for factor in factors)
        if self.periods.is_by_kernel(node):  # Such a period has one stay, which lasts until one of the kernels ends it.
            ending = []
            for kernel in self.kernels[node]:
                ending += kernel.pieces
            return Share(
                ending, is_first_stay=is_unweighted, is_whole=is_unweighted, is_tail=True, tail_factor=factors[0]
            )
        return Share(
            [stay.chance.scaled(factor) for stay, factor in zip(counted, factors, strict=True)],
            is_first_stay=is_unweighted and len(counted) == 1 and not counted[0].through,
            is_whole=is_unweighted and len(counted) == len(stays),
        )

    def _transitions_in(self, node: int, weights: Array) -> Share:
        """Return the density of the period's transitions, each counted by its weight."""
        pieces = []
        for flow in self.periods.flows(node):
            weight = weight_in(weights, flow.transition)
            if weight != 0:
                pieces += [piece.scaled(weight) for piece in flow.density]
        return Share(pieces)


def weight_in(mask: Array, position: int) -> Expr:
    """Return how much a state or a transition counts in a mask, which may hold truth values, numbers or expressions."""
    if mask.dtype == bool:
        return ONE if mask[position] else ZERO
    return as_expr(mask[position])
