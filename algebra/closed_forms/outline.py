"""A measure as ratios of sums over visits, in the p_ij and mean sojourn times, before anything is eliminated."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import networkx
import sympy

from regenpoint.algebra.closed_forms.systems import Visits
from regenpoint.algebra.kernels.derivation import ZERO, Chain, Derivation, Share
from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.notation import t
from regenpoint.algebra.kernels.renewal import kernel_symbol, roles_of
from regenpoint.algebra.kernels.subjects import SymbolicResolver
from regenpoint.compiler.names.checking import time_arguments
from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.quantities import PATH_KINDS, UNTIL_FAILURE, Quantity, Subject
from regenpoint.compiler.states.layout import DOWN
from regenpoint.compiler.values.interpreter import Counters
from regenpoint.dsl.diagnostics import fault
from regenpoint.dsl.syntax import Expr


class Quotient(NamedTuple):
    """One column's sum over another's; without `below`, the sum itself."""

    visits: Visits
    above: int
    below: int | None


class Measured(Symbolic):
    """Adds the measures, each quantity as a placeholder."""

    provides = Needs.SOLUTION

    def __init__(self, parent: Symbolic, outer: "Measured | None" = None, discount: Any = None) -> None:
        """Within `discounted`, each total stands for its discounted value, and t for 1/rate."""
        super().__init__(parent.structure, parent)
        self.values, self._discount = parent, discount
        self.quantities: dict[Quantity, Any] = outer.quantities if outer else {}
        self.derivatives: dict[Any, tuple[Expr, str]] = outer.derivatives if outer else {}
        """For each placeholder, the measure and the parameter."""
        self._resolver: SymbolicResolver = outer._resolver if outer else SymbolicResolver(parent)

    def time(self) -> Any:
        return t if self._discount is None else 1 / self._discount

    def definition(self, name: str) -> Any:
        if self._discount is not None and Needs.TIME in self.scope.needs.get(name, Needs.NOTHING):
            return self.define(self.scope.program.definitions[name])
        return super().definition(name)

    def call(self, node: Expr, counters: Counters) -> Any:
        if not (name := self.scope.measure_of(node)):
            return super().call(node, counters)
        if name in PATH_KINDS:
            raise fault(f"`{name}` has no formula of its own here", node.span, "`rel equations` lists them all")
        if name == "quantile" or len(times := time_arguments(node)) > 1:
            what = "a quantile is the root of an equation" if name == "quantile" else "this depends on two times"
            raise fault(f"{what}, and has no closed form", node.span, "`rel solve` gives the number")
        if name == "discounted":
            return Measured(self.values, self, self.evaluate(node.args[1], counters)).evaluate(node.args[0], counters)
        if name == "derivative":
            self.derivatives[placeholder := sympy.Dummy()] = self._resolver.derivative(node, counters)
            return placeholder
        form = self._resolver.measure(node, counters)
        if times and not self._resolver.is_until_failure(node, counters):
            if self.evaluate(times[0], counters) != self.time():
                hint = "write `t` for its Laplace transform; `rel solve` gives the number"
                raise fault("there is no closed form at a fixed time", times[0].span, hint)
            is_plain = self._discount is None
            form = form.replaced(times=(t,)) if is_plain else form.replaced(kind="discounted", argument=self._discount)
        total = sympy.Add(form.constant, *(factor * self._placeholder(each) for factor, each in form.terms))
        return total / self._placeholder(form.divisor) if form.divisor else total

    def _placeholder(self, quantity: Quantity) -> Any:
        if quantity.kind == "unreliability":
            return 1 - self._placeholder(quantity._replace(kind="reliability"))
        return self.quantities.setdefault(quantity, sympy.Dummy())


def transformed(expr: Any, quantities: dict[Quantity, Any], s: Any, measure: Expr) -> Any:
    """The Laplace transform of a measure, where the placeholders of curves stand for their transforms."""
    curves = [placeholder for quantity, placeholder in quantities.items() if quantity.times]
    if not expr.has(t, *curves):
        return expr
    slopes = {each: expr.diff(each) for each in [*curves, t]}
    if any(slope.has(t, *curves) for slope in slopes.values()):
        message = "only a sum of measures over time, each times a constant, has its transform here"
        raise fault(message, measure.span, "ask for the parts one by one")
    constant = expr.xreplace(dict.fromkeys(slopes, ZERO))
    return constant / s + slopes.pop(t) / s**2 + sympy.Add(*(each * slope for each, slope in slopes.items()))


class Outline:
    def __init__(self, derivation: Derivation) -> None:
        self.derivation, self.notation = derivation, derivation.values.notation
        self.definitions: dict[Any, Any] = {}
        """The p_ij, the sojourn times and their kin."""
        self.quotients: dict[Any, Quotient] = {}
        self.chains: list[Chain] = []
        self._systems: dict[object, Visits] = {}

    @property
    def systems(self) -> list[Visits]:
        """Those that the quotients use, each once."""
        return list(dict.fromkeys(each.visits for each in self.quotients.values()))

    @property
    def has_roots(self) -> bool:
        return any(chain.periods.has_roots for chain in self.chains)

    def of(self, quantity: Quantity) -> Any:
        chain = self.derivation.until_failure if quantity.kind in UNTIL_FAILURE else self.derivation.whole
        self.chains += [chain] * (chain not in self.chains)
        s = self.notation.s if quantity.times else quantity.argument if quantity.kind == "discounted" else ZERO
        subject, graph = (
            quantity.subject,
            networkx.DiGraph([(node, each.target) for node in chain.nodes for each in chain.kernels[node]]),
        )
        graph.add_nodes_from(chain.nodes)
        closed = sorted(map(sorted, networkx.attracting_components(graph)))
        if subject and quantity.kind == "average":
            return self._long_run(chain, subject, closed)
        nodes = [
            node for node in chain.nodes if quantity.kind not in UNTIL_FAILURE or chain.layout.status[node] != DOWN
        ]
        if s == 0:
            working = [node for members in closed for node in members if node in nodes]
            if any(not subject or chain.share(node, subject).pieces for node in working):
                return sympy.oo
            nodes = [node for node in nodes if node not in working]
        if chain.layout.initial not in nodes:
            return ZERO
        total = self._quotient(chain, nodes, s, lambda node: self._amount(chain, node, subject, s))
        if quantity.kind == "variance":
            return 2 * self._half_second_moment(chain, nodes) - total**2
        return total / s if quantity.kind == "total" else total

    def _half_second_moment(self, chain: Chain, nodes: list[int]) -> Any:
        """∫ t·R(t) dt, which obeys Xᵢ = ∫ t·Zᵢ + Σⱼ pᵢⱼXⱼ + Σⱼ mᵢⱼ·MTSFⱼ with mᵢⱼ = ∫ t·qᵢⱼ(t) dt.

        That is a sum over visits to two copies of the nodes, with the mᵢⱼ as the moves from the first to the second.
        """
        size, first = chain.layout.size, self._systems[chain, tuple(nodes), ZERO]
        moves = {node + size: {to + size: each for to, each in row.items()} for node, row in first.moves.items()}
        amounts = {node + size: self._amount(chain, node, None, ZERO) for node in nodes}
        for node in (each for each in nodes if each != chain.start):
            moves[node] = dict(first.moves[node])
            for kernel in (each for each in chain.kernels[node] if each.target in nodes):
                name = self.notation.named("delay", kernel.subscript, kernel.superscript)
                delay = self._define(name, chain.laplace(Share(kernel.pieces), ZERO, 1))
                moves[node][kernel.target + size] = moves[node].get(kernel.target + size, ZERO) + delay
            moment = chain.laplace(chain.time_in(node), ZERO, 1)
            amounts[node] = self._define(self.notation.named("moment", chain.labels[node]), moment)
        moves |= {} if chain.start is None else {chain.start: first.moves[chain.start]}
        visits = Visits(first.start, dict(sorted(moves.items())), chain.labels + [f"{each}′" for each in chain.labels])
        self.quotients[placeholder := sympy.Dummy()] = Quotient(visits, visits.column(amounts), None)
        return placeholder

    def _long_run(self, chain: Chain, subject: Subject, closed: list[list[int]]) -> Any:
        transient, parts = sorted(set(chain.nodes).difference(*closed)), []
        for members in closed:
            if chain.kernels[members[0]]:
                average = self._quotient(
                    chain, members, ZERO, lambda node: self._amount(chain, node, subject, ZERO), True
                )
            else:
                average = sympy.S.One * (
                    0 if subject.of_transitions else (1 * chain.process.of_states(subject.mask)).tolist()[members[0]]
                )
            if len(closed) > 1 and average != 0:
                average *= self._quotient(chain, transient, ZERO, partial(self._move, chain, targets=members, s=ZERO))
            parts.append(average)
        return sympy.Add(*parts)

    def _quotient(
        self, chain: Chain, nodes: list[int], s: Any, amount: Callable[[int], Any], per_time: bool = False
    ) -> Any:
        key = chain, tuple(nodes), s
        if key not in self._systems:
            targets = {node: {each.target for each in chain.kernels[node]} & set(nodes) for node in nodes}
            moves = {node: {to: self._move(chain, node, [to], s) for to in sorted(targets[node])} for node in nodes}
            start = chain.layout.initial if chain.layout.initial in nodes else nodes[0]
            self._systems[key] = Visits(start, moves, chain.labels, per_time)
        visits, amounts = self._systems[key], {node: value for node in nodes if (value := amount(node)) != 0}
        if not amounts:
            return ZERO
        durations = {node: self._amount(chain, node, None, s, True) for node in nodes} if per_time else None
        placeholder = sympy.Dummy()
        self.quotients[placeholder] = Quotient(
            visits, visits.column(amounts), visits.column(durations) if durations else None
        )
        return placeholder

    def _define(self, name: Any, value: Any) -> Any:
        self.definitions[name] = value
        return name

    def _move(self, chain: Chain, node: int, targets: list[int], s: Any) -> Any:
        kernels, laplace = chain.kernels[node], chain.values.transforms.laplace
        chosen = [each for each in kernels if each.target in targets]
        if s == 0 and len(kernels) == len(chosen) == 1:
            return sympy.S.One
        return sympy.Add(*(self._define(kernel_symbol(chain, each, s), laplace(each.pieces, s)) for each in chosen))

    def _amount(self, chain: Chain, node: int, subject: Subject | None, s: Any, is_period: bool = False) -> Any:
        share = chain.share(node, subject) if subject else chain.time_in(node)
        if not share.pieces:
            return ZERO
        label, (_, role, superscript) = chain.labels[node], roles_of(subject)
        if chain is not self.derivation.whole and subject:  # Its periods are cut short by the failure.
            superscript += "°"
        if s != 0:
            name = self.notation.function(role, label, superscript + "*", s)
            if subject and subject.of_transitions:  # The named term is the expected number, the pieces its density.
                return s * self._define(name, chain.laplace(share, s) / s)
        elif share.is_first_stay or (share.is_whole and (subject or is_period) and "°" not in superscript):
            name = self.notation.named("sojourn" if share.is_first_stay else "period", label)
        else:
            name = self.notation.named(role, label, superscript)
        return self._define(name, chain.laplace(share, s))
