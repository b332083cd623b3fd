"""What rewards of the whole process earn on panels of time, from the curves of its parts.

The time in some states is the integral of their chance, and so is the number of transitions that have a constant rate.
A transition on a clock is counted by the Stieltjes integral ∫ c(t) dN(t), where N is its expected number within its own
part, and c the chance that the other parts are in states in which it counts. Within a panel dN is the derivative of
N's polynomial. At the panel's end N may jump, because a deterministic clock fires.

Nodes can miss a narrow window that no break announces, such as one between two sharply peaked laws, and so can the
nodes of a refined mesh. But each part's own solver gives the time in each of its states without any such nodes. The
quadrature is therefore tried on those chances too, and what it misses of them is reported.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from regenpoint.compiler.quantities import QuantityKind
from regenpoint.compiler.states.layout import RATE
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.quadrature import NODES, ORDER, TO_LEGENDRE, WEIGHTS
from regenpoint.solver.accuracy import ROUNDING, SMALLEST
from regenpoint.solver.parts.finding import Part
from regenpoint.solver.parts.panels import Panels
from regenpoint.solver.parts.product import Counted, Product, Values, Wanted
from regenpoint.solver.question import Reward

_SLOPES = (2 * legendre.legvander(2 * NODES - 1, ORDER - 2) @ legendre.legder(TO_LEGENDRE)).T
"""It turns values at the nodes of a panel of width one into the derivative of their polynomial there."""

_LAST_TERMS = 3
_TAIL_SHARE = 0.1
"""The error of an integral is taken as this share of the last terms of its series, which mostly cancel within it."""


class Samples(NamedTuple):
    """The discounted integrands on some panels. The first axis of each array is that of the panels."""

    series: Array
    """The Legendre series of what each reward earns per unit time, shaped (panel, reward, term)."""
    jumps: Array
    """What each reward earns at the panel's end, shaped (panel, reward) like the next two."""
    roughness: Array
    """The error that a finer mesh would remove."""
    carried: Array
    """The error that the parts' own errors make."""
    amounts: Array
    """The time in each state of each part and the number of its counted firings, shaped (panel, check)."""
    missed: Array
    """What the quadrature misses of those amounts, beyond the errors of the parts."""

    def chosen(self, which: Array) -> "Samples":
        """Return the samples on some of the panels."""
        return Samples(*(array[which] for array in self))

    @classmethod
    def joined(cls, groups: list["Samples"]) -> "Samples":
        """Return the samples of all groups, one group after another."""
        return cls(*map(np.concatenate, zip(*groups, strict=True)))


class _Terms(NamedTuple):
    """A reward, as what the states of the whole earn per unit time and the firings of clocks that it counts."""

    by_state: Array
    firings: list[Counted]


class _Curves(NamedTuple):
    """Curves of a part's states or transitions on some panels. The last axis is that of the panels, or their nodes."""

    at_nodes: Values
    at_starts: Values
    before_ends: Values
    at_ends: Values

    @property
    def jumps(self) -> Array:
        """The jump of each curve at the end of each panel."""
        return np.asarray(self.at_ends.values - self.before_ends.values)


class _PartCurves(NamedTuple):
    """What is known of one part on some panels."""

    chances: _Curves
    time_spent: _Curves
    transitions: list[int]
    counts: _Curves
    """The expected numbers of those `transitions`."""


class Integrands:
    """The integrands of some rewards, discounted at a rate that may be zero."""

    def __init__(self, product: Product, rewards: list[Reward], discount: float) -> None:
        self._product = product
        self._discount = discount
        self._terms = [self._terms_of(reward) for reward in rewards]
        self._firings = [firing for terms in self._terms for firing in terms.firings]

    def sample(self, panels: Panels) -> Samples:
        """Solve the parts on the panels, and multiply their curves."""
        curves = [self._solve(number, panels) for number in range(len(self._product.parts))]
        discounts = np.exp(-self._discount * panels.nodes)
        end_discounts = np.exp(-self._discount * panels.ends)
        series = np.empty((panels.size, len(self._terms), ORDER))
        jumps, carried = np.empty((2, panels.size, len(self._terms)))
        for column, terms in enumerate(self._terms):
            speed = self._speed(terms, curves, panels)
            jump = self._jump(terms, curves, panels)
            series[:, column] = (speed.values.reshape(-1, ORDER) * discounts) @ TO_LEGENDRE.T
            jumps[:, column] = jump.values * end_discounts
            carried[:, column] = (speed.errors.reshape(-1, ORDER) * discounts) @ WEIGHTS * panels.widths
            carried[:, column] += jump.errors * end_discounts

        roughness = _TAIL_SHARE * np.abs(series[..., -_LAST_TERMS:]).sum(axis=-1) * panels.widths[:, None]
        checks = [check for part_curves in curves for check in _checks(part_curves, panels)]
        amounts, missed = np.concatenate(checks, axis=1) * discounts[:, 0]
        return Samples(series, jumps, roughness, carried, amounts.T, missed.T)

    def _terms_of(self, reward: Reward) -> _Terms:
        """Write the transitions with a constant rate as a reward for the time in their sources."""
        if not reward.of_transitions:
            return _Terms(reward.mask, [])
        process = self._product.process
        has_rate = process.layout.trigger == RATE
        by_state = np.bincount(process.layout.source, reward.mask * process.weight[0] * has_rate, process.layout.size)
        return _Terms(by_state, list(self._product.counted(reward.mask * ~has_rate)))

    def _solve(self, number: int, panels: Panels) -> _PartCurves:
        """Return the curves of the part with this number."""
        part = self._product.parts[number]
        transitions = {firing.transition for firing in self._firings if firing.part == number}
        if self._firings:
            transitions.update(np.flatnonzero(_is_by_fixed_clock(part)).tolist())

        pieces = [panels.nodes.ravel(), panels.starts, panels.before_ends, panels.ends]
        times = tuple(np.concatenate(pieces).tolist())
        states = range(part.process.layout.size)
        wanted = [Wanted(QuantityKind.POINT, states, times=times), Wanted(QuantityKind.TOTAL, states, times=times)]
        wanted.append(Wanted(QuantityKind.TOTAL, sorted(transitions), of_transitions=True, times=times))

        cuts = np.cumsum([len(piece) for piece in pieces[:-1]])
        curves = []
        for solved in self._product.solve(part, wanted):
            values = np.split(solved.values.reshape(-1, len(times)), cuts, axis=1)
            errors = np.split(solved.errors.reshape(-1, len(times)), cuts, axis=1)
            curves.append(_Curves(*map(Values, values, errors)))
        chances, time_spent, counts = curves
        return _PartCurves(chances, time_spent, sorted(transitions), counts)

    def _speed(self, terms: _Terms, curves: list[_PartCurves], panels: Panels) -> Values:
        """Return what a reward earns per unit time at the nodes."""
        chances = [part_curves.chances.at_nodes for part_curves in curves]
        speed = self._product.weighted_sum(terms.by_state, chances)
        for part, transition, weights in terms.firings:
            count = curves[part].counts.at_nodes.rows(curves[part].transitions.index(transition))
            flow = _derivatives(count.values, panels).ravel()
            others = self._product.weighted_sum(weights, chances, without=part)
            speed = speed.plus(_counted_share(flow, count, others))
        return speed

    def _jump(self, terms: _Terms, curves: list[_PartCurves], panels: Panels) -> Values:
        """Return what a reward earns at the end of each panel."""
        parts = self._product.parts
        jump = Values(np.zeros(panels.size), np.zeros(panels.size))
        for part, transition, weights in terms.firings:
            if not _is_by_fixed_clock(parts[part])[transition]:
                continue
            clock = int(parts[part].process.layout.trigger[transition])
            chances = [_chances_at_turn(clock, *pair) for pair in zip(parts, curves, strict=True)]
            others = self._product.weighted_sum(weights, chances, without=part)
            row = curves[part].transitions.index(transition)
            counts = curves[part].counts
            jump = jump.plus(_counted_share(counts.jumps[row], counts.at_ends.rows(row), others))
        return jump


def _is_by_fixed_clock(part: Part) -> Array:
    """Tell for each transition of a part whether a deterministic clock triggers it."""
    fixed = [clock for clock, law in part.process.laws.items() if not law.has_density]
    return np.isin(part.process.layout.trigger, fixed)


def _derivatives(at_nodes: Array, panels: Panels) -> Array:
    """Return the derivatives of curves at the nodes, shaped (…, panel, node). A constant curve gives exactly zero."""
    by_panel = at_nodes.reshape(*at_nodes.shape[:-1], panels.size, ORDER)
    return np.asarray((by_panel - by_panel[..., :1]) @ _SLOPES / panels.widths[:, None])


def _counted_share(gain: Array, count: Values, others: Values) -> Values:
    """Return the gain of a count times the others' chance. The gain is taken to have the count's relative error."""
    relative_error = np.divide(count.errors, count.values, out=np.zeros_like(gain), where=count.values > 0)
    return Values(gain * others.values, np.abs(gain) * (others.errors + others.values * relative_error))


def _chances_at_turn(clock: int, part: Part, curves: _PartCurves) -> Values:
    """Return the chances of a part's states at the panels' ends, at the turn of another part's clock to fire.

    Of clocks that are due at one instant, those declared first fire first.
    """
    layout = part.process.layout
    is_fixed = _is_by_fixed_clock(part)
    if not (is_fixed & (layout.trigger > clock)).any():
        return curves.chances.at_ends

    values = curves.chances.before_ends.values.copy()
    errors = curves.chances.before_ends.errors.copy()
    for transition in np.flatnonzero(is_fixed & (layout.trigger < clock)).tolist():
        row = curves.transitions.index(transition)
        jump = curves.counts.jumps[row]
        for state, change in ((layout.source[transition], -jump), (layout.target[transition], jump)):
            values[state] += change
            errors[state] += 2 * curves.counts.at_ends.errors[row] * (jump != 0)
    return Values(np.maximum(values, 0), errors)


def _checks(curves: _PartCurves, panels: Panels) -> list[Array]:
    """Return the true amounts of a part's states and firings, and what the nodes miss; shaped (2, check, panel)."""
    chances, chance_errors = (array.reshape(-1, panels.size, ORDER) for array in curves.chances.at_nodes)
    time_spent = Values(chances @ WEIGHTS * panels.widths, chance_errors @ WEIGHTS * panels.widths)
    fired = _derivatives(curves.counts.at_nodes.values, panels) @ WEIGHTS * panels.widths
    return [
        _compared(time_spent, curves.time_spent.at_starts, curves.time_spent.at_ends),
        _compared(Values(fired, np.zeros_like(fired)), curves.counts.at_starts, curves.counts.before_ends),
    ]


def _compared(quadrature: Values, first: Values, last: Values) -> Array:
    """Return the growth of totals from their first to their last values, and how far a quadrature is from it."""
    growth = last.values - first.values
    explained = quadrature.errors + first.errors + last.errors + 10 * ROUNDING * last.values + SMALLEST * 1e-6
    return np.array([np.abs(growth), np.maximum(np.abs(growth - quadrature.values) - explained, 0)])
