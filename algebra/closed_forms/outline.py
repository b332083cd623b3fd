"""Quantities as ratios of sums over visits, in the p_ij and mean sojourn times, before anything is eliminated.

With Uᵢ visits to the node i, each of which adds aᵢ to a measure and lasts mᵢ on average, a total is Σ Uᵢ·aᵢ and a
long-run average is Σ Uᵢ·aᵢ / Σ Uᵢ·mᵢ. The transform of a curve is a total in which the q*ᵢⱼ(s) stand for the pᵢⱼ.
"""

from typing import NamedTuple

import networkx
import sympy
from sympy import Expr

from regenpoint.algebra.closed_forms.systems import ByState, Visits
from regenpoint.algebra.kernels.chains import Chain, Share, weight_in
from regenpoint.algebra.kernels.derivation import CUT_SHORT, Derivation
from regenpoint.algebra.kernels.notation import Role
from regenpoint.algebra.kernels.renewal import names_for
from regenpoint.algebra.sympy_types import INFINITY, ONE, ZERO, Definitions, as_expr, branches_of
from regenpoint.compiler.quantities import UNTIL_FAILURE, Quantity, QuantityKind, Subject
from regenpoint.dsl.diagnostics import fault

_KNOWN_KINDS = (
    QuantityKind.AVERAGE,
    QuantityKind.POINT,
    QuantityKind.TOTAL,
    QuantityKind.BEFORE,
    QuantityKind.DISCOUNTED,
    QuantityKind.MTSF,
    QuantityKind.RELIABILITY,
    QuantityKind.VARIANCE,
)
"""The kinds of quantity that are sums over visits. Any other is refused."""


class Quotient(NamedTuple):
    """The sum of the column `above` over that of the column `below`; without `below`, the sum itself."""

    visits: Visits
    above: int
    below: int | None = None


class Outline:
    """Writes the quantities of one derivation in placeholders, each of which stands for one of its `quotients`."""

    def __init__(self, derivation: Derivation) -> None:
        self.derivation = derivation
        self.definitions: Definitions = {}
        """The p_ij, the sojourn times and their kin."""
        self.quotients: dict[Expr, Quotient] = {}
        self._notation = derivation.values.notation
        self._chains: list[Chain] = []
        self._systems: dict[tuple[Chain, tuple[int, ...], Expr], Visits] = {}

    @property
    def systems(self) -> list[Visits]:
        """The systems that the quotients use, each once."""
        return list(dict.fromkeys(quotient.visits for quotient in self.quotients.values()))

    @property
    def has_roots(self) -> bool:
        """Whether the kernels so far have square roots in them, from the eigenvalues of a cycle."""
        return any(chain.periods.has_roots for chain in self._chains)

    @property
    def gaps(self) -> set[Expr]:
        """The differences of rates that the kernels so far divide by."""
        gaps: set[Expr] = set()
        for chain in self._chains:
            gaps |= chain.periods.gaps
        return gaps

    def unclosed_cycle(self) -> list[str]:
        """Return the names of the states of a cycle whose eigenvalues have no closed form, or none."""
        for chain in self._chains:
            if chain.periods.unclosed:
                return [self.derivation.states[chain.labels[state]] for state in chain.periods.unclosed[0]]
        return []

    def of(self, quantity: Quantity) -> Expr:
        """Return a quantity in placeholders; for a curve, its Laplace transform."""
        if quantity.kind not in _KNOWN_KINDS:
            raise fault(f"`{quantity.kind}` has no closed form", None, "`rel solve` gives the number")
        ends_at_failure = quantity.kind in UNTIL_FAILURE
        chain = self.derivation.until_failure if ends_at_failure else self.derivation.whole
        if chain not in self._chains:
            self._chains.append(chain)
        subject = quantity.subject
        if subject and quantity.kind == QuantityKind.AVERAGE:
            return self._long_run(chain, subject)

        s = self._variable_of(quantity)
        nodes = [node for node in chain.nodes if not (ends_at_failure and chain.is_down(node))]
        if s == 0:
            endless = [node for node in _recurrent_nodes(chain) if node in nodes]
            if any(subject is None or chain.share(node, subject).pieces for node in endless):
                return _infinite_total(chain, endless, subject)
            nodes = [node for node in nodes if node not in endless]
        if chain.layout.initial not in nodes:
            return ZERO

        visits = self._visits(chain, nodes, s)
        total = self._total(visits, self._amounts(chain, nodes, subject, s))
        time = self._notation.time
        if quantity.kind == QuantityKind.VARIANCE:
            return as_expr(time.second_moment(self._half_second_moment(chain, visits), total) - total**2)
        is_count = subject is not None and subject.of_transitions
        if quantity.kind == QuantityKind.TOTAL:
            return as_expr(total / time.difference(s) if is_count else total * time.elapsed(s))
        if quantity.kind == QuantityKind.DISCOUNTED and not is_count:
            return as_expr(total * time.discounted_stay(quantity.argument))
        return total

    def _variable_of(self, quantity: Quantity) -> Expr:
        """Return the point at which the kernels' transforms are taken: s, the one that discounts, or 0."""
        if quantity.times:
            return self._notation.s
        if quantity.kind == QuantityKind.DISCOUNTED:
            return self._notation.time.discounting(quantity.argument)
        return ZERO

    def _long_run(self, chain: Chain, subject: Subject) -> Expr:
        """Return the average in each closed class of nodes, times the chance of ending in that class."""
        classes = closed_classes(chain)
        transient = sorted(set(chain.nodes).difference(*classes))
        parts = []
        for members in classes:
            average = self._average_within(chain, members, subject)
            if len(classes) > 1 and average != 0:
                visits = self._visits(chain, transient, ZERO)
                entering = {node: self._move(chain, node, members, ZERO) for node in transient}
                average *= self._total(visits, _without_zeros(entering))
            parts.append(average)
        return sympy.Add(*parts)

    def _average_within(self, chain: Chain, members: list[int], subject: Subject) -> Expr:
        """Return the long-run average of a subject in one closed class."""
        is_never_left = not chain.kernels[members[0]]
        if is_never_left:
            return ZERO if subject.of_transitions else weight_in(chain.process.of_states(subject.mask), members[0])

        visits = self._visits(chain, members, ZERO, is_closed=True)
        amounts = self._amounts(chain, members, subject, ZERO)
        if not amounts:
            return ZERO
        durations = {node: self._amount(chain, node, None, ZERO, is_period=True) for node in members}
        return self._placeholder(Quotient(visits, visits.column(amounts), visits.column(durations)))

    def _half_second_moment(self, chain: Chain, first: Visits) -> Expr:
        """Return ∫ t·R(t) dt, given the system for the MTSF.

        It obeys Xᵢ = σᵢ + Σⱼ pᵢⱼ·Xⱼ + Σⱼ τᵢⱼ·MTSFⱼ, with σᵢ = ∫ t·Zᵢ(t) dt and τᵢⱼ = ∫ t·qᵢⱼ(t) dt. That is a sum over
        visits to two copies of the nodes, one for the X and one for the MTSF, with the τᵢⱼ as moves between them.
        """
        offset = chain.layout.size
        moves: dict[int, ByState] = {}
        amounts: ByState = {}
        for node, row in first.moves.items():
            moves[node + offset] = {target + offset: chance for target, chance in row.items()}
            amounts[node + offset] = self._amount(chain, node, None, ZERO)

        for node, row in first.moves.items():
            moves[node] = dict(row)
            if node == chain.start:  # It takes no time.
                continue
            for kernel in chain.kernels[node]:
                if kernel.target in first.moves:
                    name = self._notation.named(Role.DELAY, kernel.subscript, kernel.superscript)
                    delay = self._define(name, chain.moment(Share(kernel.pieces), 1))
                    copy = kernel.target + offset
                    moves[node][copy] = moves[node].get(copy, ZERO) + delay
            name = self._notation.named(Role.MOMENT, chain.labels[node])
            amounts[node] = self._define(name, chain.moment(chain.share(node, None), 1))

        labels = chain.labels + [f"{label}′" for label in chain.labels]
        visits = Visits(first.start, {node: moves[node] for node in sorted(moves)}, labels)
        return self._total(visits, amounts)

    def _visits(self, chain: Chain, nodes: list[int], s: Expr, is_closed: bool = False) -> Visits:
        """Return the system of the moves among some nodes. Quantities that have the same moves share one system."""
        key = (chain, tuple(nodes), s)
        if key not in self._systems:
            moves = {}
            for node in nodes:
                targets = {kernel.target for kernel in chain.kernels[node]}.intersection(nodes)
                moves[node] = {target: self._move(chain, node, [target], s) for target in sorted(targets)}
            start = chain.layout.initial if chain.layout.initial in nodes else nodes[0]
            self._systems[key] = Visits(start, moves, chain.labels, is_closed)
        return self._systems[key]

    def _move(self, chain: Chain, node: int, targets: list[int], s: Expr) -> Expr:
        """Return the sum of the p_ij, or of the q*_ij(s), from a node to some targets. An only p_ij is written as 1."""
        kernels = [kernel for kernel in chain.kernels[node] if kernel.target in targets]
        if s == 0 and len(kernels) == len(chain.kernels[node]) == 1:
            return ONE
        names = []
        for kernel in kernels:
            names.append(self._define(chain.symbol_of(kernel, s), chain.transforms.laplace(kernel.pieces, s)))
        return sympy.Add(*names)

    def _amounts(self, chain: Chain, nodes: list[int], subject: Subject | None, s: Expr) -> ByState:
        """Return what a period from each node adds to the measure of a subject, where that is not zero."""
        return _without_zeros({node: self._amount(chain, node, subject, s) for node in nodes})

    def _amount(self, chain: Chain, node: int, subject: Subject | None, s: Expr, is_period: bool = False) -> Expr:
        """Return what a period from a node adds to the measure of a subject, in a name that is defined here.

        Without a subject that is the period's length: m_i if `is_period`, and else the term Z_i of the reliability.
        """
        share = chain.share(node, subject)
        if not share.pieces:
            return ZERO
        label = chain.labels[node]
        _, role, superscript = names_for(subject, self._notation)
        is_cut_short = subject is not None and chain is not self.derivation.whole
        if is_cut_short:
            superscript += CUT_SHORT
        value = chain.laplace(share, s)

        if s != 0:
            transform = self._notation.function(role, label, superscript + "*", s)
            if subject and subject.of_transitions:  # The named term is the expected number, the share its density.
                difference = self._notation.time.difference(s)
                return as_expr(difference * self._define(transform, value / difference))
            return self._define(transform, value)
        if share.is_first_stay:
            return self._define(self._notation.named(Role.SOJOURN, label), value)
        if share.is_whole and (subject or is_period) and not is_cut_short:
            return self._define(self._notation.named(Role.PERIOD, label), value)
        return self._define(self._notation.named(role, label, superscript), value)

    def _total(self, visits: Visits, amounts: ByState) -> Expr:
        """Return what stands for the sum of some amounts over the visits."""
        if not amounts:
            return ZERO
        return self._placeholder(Quotient(visits, visits.column(amounts)))

    def _placeholder(self, quotient: Quotient) -> Expr:
        """Return a new placeholder for a quotient."""
        placeholder = sympy.Dummy()
        self.quotients[placeholder] = quotient
        return placeholder

    def _define(self, name: Expr, value: Expr) -> Expr:
        """Note what a name stands for, and return the name."""
        self.definitions[name] = value
        return name


def closed_classes(chain: Chain) -> list[list[int]]:
    """Return the sets of nodes that reach one another and no other node, in order."""
    graph: networkx.DiGraph[int] = networkx.DiGraph()
    graph.add_nodes_from(chain.nodes)
    for node, kernels in chain.kernels.items():
        graph.add_edges_from((node, kernel.target) for kernel in kernels)
    return sorted(sorted(members) for members in networkx.attracting_components(graph))


def _recurrent_nodes(chain: Chain) -> list[int]:
    """Return the nodes of all closed classes."""
    nodes = []
    for members in closed_classes(chain):
        nodes += members
    return nodes


def _infinite_total(chain: Chain, endless: list[int], subject: Subject | None) -> Expr:
    """Return the total of a subject that goes on adding up in nodes which the process never leaves.

    A reward gives it its sign. Endless gains together with endless losses have no total, and give nan.
    """
    if subject is None or subject.of_transitions:
        return INFINITY
    rewards = chain.process.of_states(subject.mask)
    earned = set()
    for node in endless:
        earned |= {weight_in(rewards, stay.state) for stay in chain.periods.stays[node]}
    return sympy.Add(*map(_earned_for_ever, earned))


def _earned_for_ever(reward: Expr) -> Expr:
    """Return a reward times an infinite time. That is 0 for a reward of 0, also in one branch of an `if`."""
    reward = sympy.piecewise_fold(reward)
    if isinstance(reward, sympy.Piecewise):
        return sympy.Piecewise(*((_earned_for_ever(value), condition) for value, condition in branches_of(reward)))
    return ZERO if reward == 0 else as_expr(reward * INFINITY)


def _without_zeros(amounts: ByState) -> ByState:
    """Return the amounts that are not zero."""
    return {node: amount for node, amount in amounts.items() if amount != 0}
