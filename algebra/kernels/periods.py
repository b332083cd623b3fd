"""The ways through a regeneration period, and their probabilities as functions of time.

All clocks in a period have the age t. So the chance of being in a state at t is the survival of the clocks that run
there, times a factor that comes from the moves on the way. With λ the sum of a state's constant rates,

    factor(t) = ∫₀ᵗ inflow(u)·exp(−λ·(t − u)) du.

The inflow is the factor of the state before, times the move's rate and the laws of the clocks that end in the move.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import networkx
import sympy
from sympy import Expr, Matrix

from regenpoint.algebra.kernels.exponentials import ExpPoly
from regenpoint.algebra.kernels.notation import Role, pair, t
from regenpoint.algebra.kernels.pieces import Clocks, Factor, Piece, written
from regenpoint.algebra.kernels.spectra import Spectrum, spectrum_of
from regenpoint.algebra.kernels.tidying import tidy
from regenpoint.algebra.kernels.transforms import Transforms
from regenpoint.algebra.sympy_types import ZERO, Equation, derivative, equal, replaced
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import KERNEL, RATE
from regenpoint.dsl.diagnostics import fault

_MOST_PATHS = 60
"""Up to this many paths through a period, each has a kernel of its own, as in the papers. More are taken together."""

_MOST_TERMS = 4000
"""The exponential terms that all periods may convolve. It bounds the time that a derivation takes."""

_Path = tuple[int, ...]


class Stay(NamedTuple):
    """Being in a state at the time t of a period."""

    state: int
    through: str
    """The superscript for the way there: `(6,1)` for one path, `[0,2]` for all paths within those states."""
    chance: Piece


class Flow(NamedTuple):
    """A transition out of a stay, with the density of taking it at the time t of the period."""

    stay: Stay
    transition: int
    density: list[Piece]


class Periods:
    """The periods of one process. `stays` has those of the period that starts in each regeneration state.

    `mark` is a superscript for the functions that are named here, to tell them from those of another process.
    """

    def __init__(self, process: Process, labels: list[str], transforms: Transforms, mark: str = "") -> None:
        self._process = process
        self._layout = process.layout
        self._labels = labels
        self._transforms = transforms
        self._mark = mark
        self._term_count = 0
        self.gaps: set[Expr] = set()
        """The differences of rates that the results divide by."""
        self.has_roots = False
        """Whether the eigenvalues of a cycle have square roots in them."""
        self.unclosed: list[list[int]] = []
        """The cycles whose eigenvalues have no closed form."""
        self.forward_equations: list[Equation] = []
        """What defines the probabilities within those cycles."""

        self._number_races()
        self._inner = self._inner_moves()
        self._leaving_rate = self._leaving_rates()
        entries = self._layout.regeneration_states.nonzero()[0].tolist()
        self.stays: dict[int, list[Stay]] = {entry: self._stays_from(entry) for entry in entries}
        transforms.gaps |= self.gaps

    def first_stay(self, state: int) -> Piece:
        """Return the chance that a state has not been left by the time t after a regeneration in it."""
        return Piece(ExpPoly.decay(self._leaving_rate[state]), self._running(state))

    def is_by_kernel(self, state: int) -> bool:
        """Tell whether a state is left by kernels that the user has written."""
        return any(self._layout.trigger[transition] == KERNEL for transition in self._layout.leaving(state))

    def flows(self, entry: int) -> Iterator[Flow]:
        """Yield each transition that the period from `entry` can take, out of each of its stays."""
        for stay in self.stays[entry]:
            for transition in self._layout.leaving(stay.state):
                trigger = int(self._layout.trigger[transition])
                weight = self._process.weight[0, transition]
                if trigger == KERNEL:
                    density = self._process.kernel(transition)
                elif self._layout.is_instant[entry]:
                    density = [Piece(weight * sympy.DiracDelta(t))]
                else:
                    density = [stay.chance.scaled(weight)._replace(firing=trigger)]
                yield Flow(stay, transition, density)

    def _running(self, state: int) -> Clocks:
        """Return the clocks that run in a state."""
        return self._layout.clocks_of(self._layout.running, state)

    def _number_races(self) -> None:
        """Give the races their subscripts in the order in which their transitions are written."""
        for source, trigger in zip(self._layout.source.tolist(), self._layout.trigger.tolist(), strict=True):
            if trigger >= 0 and len(self._running(source)) > 1:
                self._transforms.race_number(self._running(source), trigger)

    def _inner_moves(self) -> "networkx.MultiDiGraph[int]":
        """Return the graph of the moves to another state that do not regenerate. An edge's key is its transition."""
        layout = self._layout
        graph: networkx.MultiDiGraph[int] = networkx.MultiDiGraph()
        graph.add_nodes_from(range(layout.size))
        is_inner = ~layout.regenerative & (layout.source != layout.target)
        for transition in is_inner.nonzero()[0].tolist():
            graph.add_edge(int(layout.source[transition]), int(layout.target[transition]), transition)
        return graph

    def _leaving_rates(self) -> list[Expr]:
        """Return the sum of each state's constant rates. A loop that does not regenerate leaves nothing."""
        layout = self._layout
        is_idle = ~layout.regenerative & (layout.source == layout.target)
        rates = [ZERO] * layout.size
        for transition in ((layout.trigger == RATE) & ~is_idle).nonzero()[0].tolist():
            rates[layout.source[transition]] += self._process.weight[0, transition]
        return rates

    def _stays_from(self, entry: int) -> list[Stay]:
        """Return the stays of a period: one for each path if these are few, and else one for each state."""
        within = self._inner.subgraph(networkx.descendants(self._inner, entry) | {entry})
        paths = self._paths_from(entry, most=max(_MOST_PATHS, len(within)))
        if paths is None:
            return self._stays_by_state(entry, within)
        return self._stays_by_path(paths)

    def _paths_from(self, entry: int, most: int) -> list[_Path] | None:
        """Return the paths of inner moves, the shortest first; or None if they are too many, or can go round."""
        paths: list[_Path] = [(entry,)]
        for path in paths:  # The list grows as it is read.
            paths += [(*path, state) for state in self._inner[path[-1]]]
            has_cycle = len(set(path)) < len(path)
            if has_cycle or len(paths) > most:
                return None
        return paths

    def _stays_by_path(self, paths: list[_Path]) -> list[Stay]:
        """Return the stay at the end of each path. The first path is the entry alone."""
        entry = paths[0][0]
        stays = {paths[0]: Stay(entry, "", self.first_stay(entry))}
        for path in paths[1:]:
            before = stays[path[:-1]]
            state = path[-1]
            inflow = self._inflow(before.chance.factor, before.state, state)
            chance = Piece(self._after_entering(inflow, state), self._running(state))
            stays[path] = Stay(state, f"({self._listed(path[1:])})", chance)
        return list(stays.values())

    def _stays_by_state(self, entry: int, within: "networkx.MultiDiGraph[int]") -> list[Stay]:
        """Return a stay for each state, over all paths to it. Each cycle is solved after all that leads into it."""
        factors: dict[int, Factor] = {}
        components = networkx.condensation(within)
        for component in networkx.topological_sort(components):
            inflows = {}
            for state in sorted(components.nodes[component]["members"]):
                sources = [source for source in within.pred[state] if source in factors]
                inflows[state] = _total([self._inflow(factors[source], source, state) for source in sources])

            if len(inflows) > 1:
                factors |= self._in_cycle(entry, inflows)
            elif entry in inflows:
                factors[entry] = self.first_stay(entry).factor
            else:
                state, inflow = inflows.popitem()
                factors[state] = self._after_entering(inflow, state)

        through = f"[{self._listed(sorted(within))}]"
        return [Stay(state, through, Piece(factor, self._running(state))) for state, factor in factors.items()]

    def _listed(self, states: Sequence[int]) -> str:
        """Return the labels of some states, with commas between them."""
        return ",".join(self._labels[state] for state in states)

    def _inflow(self, factor: Factor, source: int, target: int) -> Factor:
        """Return the flow from one state into another, with the laws of the clocks that fire or are dropped in it."""
        ending = tuple(clock for clock in self._running(source) if clock not in self._running(target))
        flows: list[Factor] = []
        for transition in map(int, self._inner[source][target]):
            trigger = int(self._layout.trigger[transition])
            flow = Piece(factor, ending, trigger).scaled(self._process.weight[0, transition])
            flows.append(self._transforms.in_time([flow]) if ending else flow.factor)
        return _total(flows)

    def _after_entering(self, inflow: Factor, state: int) -> Factor:
        """Return the factor of a state that is on no cycle, from the flow into it."""
        rate = self._leaving_rate[state]
        if isinstance(inflow, ExpPoly):
            self._term_count += len(inflow)
            if self._term_count > _MOST_TERMS:
                message = f"the kernels have more terms than the limit of {_MOST_TERMS:,}"
                raise fault(message, None, "use a smaller model for the algebra; `rel solve` gives the numbers")
            return inflow.convolved(rate, self.gaps)

        if rate == 0:
            distribution = self._transforms.as_distribution(inflow)
            if distribution is not None:
                return distribution
        depth = len(inflow.atoms(sympy.Integral)) + 1
        earlier = self._transforms.notation.symbol("u", str(depth))
        return sympy.Integral(replaced(inflow, {t: earlier}) * sympy.exp(-rate * (t - earlier)), (earlier, 0, t))

    def _in_cycle(self, entry: int, inflows: dict[int, Factor]) -> dict[int, Factor]:
        """Return the factors of states that all reach one another, from the flow into each from outside."""
        members = list(inflows)
        generator = sympy.diag(*(-self._leaving_rate[state] for state in members))
        for source, target, transition in self._inner.subgraph(members).edges:
            generator[members.index(source), members.index(target)] += self._process.weight[0, transition]

        polynomials = {state: inflow for state, inflow in inflows.items() if isinstance(inflow, ExpPoly)}
        spectrum = spectrum_of(generator) if len(polynomials) == len(members) else None
        if spectrum is None:
            return self._in_unclosed_cycle(entry, inflows, generator)
        self.has_roots |= spectrum.has_roots
        return dict(self._by_resolvent(entry, polynomials, spectrum))

    def _by_resolvent(self, entry: int, inflows: dict[int, ExpPoly], spectrum: Spectrum) -> dict[int, ExpPoly]:
        """Return the factors of a cycle from their transform, which is that of the inflows times (z − Q)⁻¹.

        In time, 1/det(z − Q) is a convolution of exponentials, and each factor z in the adjugate is a derivative.
        """
        first_rate, *other_rates = spectrum.rates
        factors = dict.fromkeys(inflows, ExpPoly())
        for row, (source, inflow) in enumerate(inflows.items()):
            response = ExpPoly.decay(first_rate) if source == entry else inflow.convolved(first_rate, self.gaps)
            for rate in other_rates:
                response = response.convolved(rate, self.gaps)
            for coefficients in spectrum.adjugate:
                for column, state in enumerate(inflows):
                    factors[state] += response.scaled(tidy(coefficients[row, column]))
                response = response.derivative()
        return factors

    def _in_unclosed_cycle(self, entry: int, inflows: dict[int, Factor], generator: Matrix) -> dict[int, Factor]:
        """Return a name P_ij(t) for each factor of a cycle, and note the forward equations that define them."""
        members = list(inflows)
        self.unclosed.append(members)
        notation = self._transforms.notation
        names = [
            notation.function(Role.OCCUPANCY, pair(self._labels, entry, state), self._mark, t) for state in members
        ]
        changes = Matrix([names]) * generator
        for state, name, change in zip(members, names, changes, strict=True):
            self.forward_equations.append(equal(derivative(name, t), change + written(inflows[state])))
            self.forward_equations.append(equal(name.subs(t, 0), int(state == entry)))
        return dict(zip(members, names, strict=True))


def _total(factors: list[Factor]) -> Factor:
    """Return the sum of some factors. It is an exponential polynomial if they all are."""
    polynomials = [factor for factor in factors if isinstance(factor, ExpPoly)]
    if len(polynomials) == len(factors):
        return sum(polynomials, ExpPoly())
    return sympy.Add(*map(written, factors))
