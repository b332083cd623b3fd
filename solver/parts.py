"""Independent parts, such as units with a crew each, solved apart.

Variables belong to one part if some rule reads or sets them together, or through one clock. The parts then evolve
independently, and the chance of a state is the product of the chances of its parts' states. The flow of a transition is
its flow within its own part, times the chances of the other parts' states. Only sums of products of positive numbers
are formed, so the relative error is at most the sum of the parts'.

In the long run the average of a product is the product of the averages, unless two parts keep time together. So all
parts that a calendar drives are taken as one. MTSF and reliability are no such products, and are left to other methods.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.sparse.csgraph import connected_components

from regenpoint.compiler.processes.features import CLOCK_FEATURES
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import UNTIL_FAILURE, Quantity, QuantityKind, Subject, complement
from regenpoint.compiler.states.layout import INSTANT
from regenpoint.dsl.diagnostics import Diagnostic
from regenpoint.numerics.arrays import Array, distinct
from regenpoint.numerics.graphs import adjacency, closed_classes
from regenpoint.numerics.quadrature import ORDER, TO_LEGENDRE, Mesh, graded_mesh
from regenpoint.solver.accuracy import TOLERANCE, Answer, Notes, TooLarge
from regenpoint.solver.question import Answers, Method, QuestionKind
from regenpoint.stdlib.meshing import onset

_MOST_IN_A_PART = 400


class _Part(NamedTuple):
    """A part's process, and for each state and transition of the whole, its number there; −1 for others'
    transitions."""

    process: Process
    states: Array
    transitions: Array


class _Values(NamedTuple):
    """Of each state, or each transition, of a part; shaped (which, time)."""

    values: Array
    errors: Array


class IndependentParts(Method):
    name = "independent parts"
    kinds = (QuestionKind.LONG_RUN, QuestionKind.CURVES, QuestionKind.DISCOUNTED)
    knows = CLOCK_FEATURES
    takes_batches = False
    replaces_simulation = True

    def is_suited(self) -> bool:
        question = self.question
        if question.quantities[0].kind in UNTIL_FAILURE or question.is_of_a_part:
            return False
        try:
            return question.structure.space is not None and len(self.layout.running) > 0 and len(self._parts) > 1
        except TooLarge:  # Instant choices lead to one state by ways that restart different clocks.
            return False

    def objections(self) -> list[Diagnostic]:
        if max(len(part.process.layout.source) for part in self._parts) > _MOST_IN_A_PART:
            return [Diagnostic(f"one of the independent parts has more than {_MOST_IN_A_PART} transitions")]
        return []

    def answers(self, notes: Notes) -> Answers:
        self._notes, self._known = notes, dict[object, _Values]()
        return {each: self._answer(each) for each in self.question.quantities}

    @cached_property
    def _parts(self) -> list[_Part]:
        structure, layout = self.question.structure, self.layout
        assert structure.space and structure.codes is not None
        if structure.scope.program.is_regenerative:
            return []
        digits, codes = structure.space.digits, self.process.of_states(structure.codes)
        origins = np.arange(len(layout.source)) if self.process.transitions is None else self.process.transitions
        group = np.searchsorted(structure.offsets, origins, "right") - 1
        # A graph of the rules, the variables and the clocks.
        rules, first_clock = len(structure.groups), len(structure.groups) + len(digits)
        edges = [(at, rules + digit) for at, some in enumerate(structure.touches) for digit in some]
        for at, each in enumerate(structure.groups):
            edges += [
                (at, first_clock + clock) for clock in (each.trigger, *each.restarts) if clock in layout.running_clocks
            ]
        used = set(distinct(group).tolist()) | {
            at for at, each in enumerate(structure.groups) if each.trigger == INSTANT
        }
        edges = [each for each in edges if each[0] in used]
        tails, heads = np.array(edges, int).reshape(-1, 2).T
        component = connected_components(adjacency(tails, heads, first_clock + layout.clocks), False)[1]

        def part(components: list[int]) -> _Part:
            own = np.isin(component[group], components)
            chosen = [digit for at, digit in enumerate(digits) if component[rules + at] in components]
            return self._part(
                own,
                group,
                sum((codes // stride % (high - low + 1) * stride for _, low, high, stride in chosen), 0 * codes),
            )

        numbers = np.unique(component[group]).tolist()
        parts = [part([each]) for each in numbers] if len(numbers) > 1 else []
        timed = [
            at
            for at, each in enumerate(parts)
            if self.question.kind is QuestionKind.LONG_RUN and _keeps_time(each.process)
        ]
        if len(timed) < 2:
            return parts
        return [each for at, each in enumerate(parts) if at not in timed] + [part([numbers[at] for at in timed])]

    def _part(self, own: Array, group: Array, codes: Array) -> _Part:
        """The process while the other parts stand still in their initial states."""
        layout = self.layout
        alone, states, transitions = layout.restricted(own)
        alone = replace(alone, held=alone.held[np.isin(alone.pairs(alone.held)[1], layout.trigger[own])])
        order = np.argsort(codes[states])
        local = order[np.searchsorted(codes[states][order], codes)]
        keys = (group * len(states) + local[layout.source]) * len(states) + local[layout.target]
        order = np.argsort(keys[transitions])
        if not np.diff(keys[transitions][order]).all():
            raise TooLarge
        numbers = np.full(len(own), -1)
        numbers[own] = order[np.searchsorted(keys[transitions][order], keys[own])]
        return _Part(Process(alone, self.process.weight[:, transitions], self.process.laws), local, numbers)

    def _answer(self, quantity: Quantity) -> Answer:
        if quantity.subject is None:
            chances, errors = self._product(np.arange(self.layout.size), (), None)
            size = self.question.structure.layout.size
            states = self.process.of_states(np.arange(size))
            return Answer(*(np.bincount(states, each[:, 0], size)[None] for each in (chances, errors)))
        mask, of_transitions, cumulative = self.question.reward(quantity)
        if quantity.kind == "discounted":
            return Answer(*self._discounted(mask, of_transitions, quantity.argument))
        find = self._total if cumulative else self._sum
        value, error = find(mask, of_transitions, quantity.times)
        if of_transitions:
            return Answer(value[None], error[None])
        rest, rest_error = find(complement(mask), False, quantity.times)
        return Answer.of_both(
            value[None], error[None], rest[None], rest_error[None], np.array(quantity.times) if cumulative else 1.0
        )

    def _of_part(self, at: int, times: tuple[float, ...], of_transitions: bool) -> _Values:
        """The states' chances; the transitions' flows in the long run, or their totals up to the times."""
        if (at, times, of_transitions) not in self._known:
            process = self._parts[at].process
            count = len(process.layout.source) if of_transitions else process.layout.size
            kind = QuantityKind.AVERAGE if not times else QuantityKind.TOTAL if of_transitions else QuantityKind.POINT
            asked = [
                Quantity(kind, Subject("", np.arange(count) == each, of_transitions), times) for each in range(count)
            ]
            goal = self.question.goal._replace(aim=self.question.goal.aim / 4, sharp=True)
            question = replace(self.question, goal=goal).other(
                QuestionKind.CURVES if times else QuestionKind.LONG_RUN, asked, process
            )
            found = self.others(question, self._notes)
            if len(found) < len(asked):
                raise TooLarge("one of the independent parts could not be solved accurately")
            values = np.array([np.ravel(found[each].number()).astype(float) for each in asked])
            self._known[at, times, of_transitions] = _Values(values, np.array([found[each].error[0] for each in asked]))
        return self._known[at, times, of_transitions]

    def _product(self, states: Array, times: tuple[float, ...], without: int | None) -> _Values:
        """The chances of these states of the whole, leaving one part out."""
        values, errors = np.ones((len(states), len(times) or 1)), np.zeros((len(states), len(times) or 1))
        for at, part in enumerate(self._parts):
            if at != without:
                chances, doubts = (each[part.states[states]] for each in self._of_part(at, times, False))
                values, errors = values * chances, errors * (chances + doubts) + values * doubts
        return _Values(values, errors)

    def _summed(self, mask: Array, times: tuple[float, ...], without: int | None = None) -> Array:
        """Over states of the whole: the values and the errors, shaped (2, time)."""
        pieces = np.array_split(np.flatnonzero(mask), 1 + np.count_nonzero(mask) * len(times) // 2_000_000)
        return np.asarray(sum(mask[each] @ np.array(self._product(each, times, without)) for each in pieces))

    def _by_part(self, mask: Array, times: tuple[float, ...]) -> list[tuple[Array, Array]]:
        """For each transition of a part that is counted: its own values, and the others' chance of making it count."""
        found = []
        for at, part in enumerate(self._parts):
            for own in np.unique(part.transitions[(mask > 0) & (part.transitions >= 0)]).tolist():
                sources = np.bincount(self.layout.source, mask * (part.transitions == own), self.layout.size)
                found.append((np.array(self._of_part(at, times, True))[:, own], self._summed(sources, times, at)))
        return found

    def _sum(self, mask: Array, of_transitions: bool, times: tuple[float, ...]) -> Array:
        if not of_transitions:
            return self._summed(mask, times)
        terms = (
            np.array([a * b, a_error * b + a * b_error]) for (a, a_error), (b, b_error) in self._by_part(mask, times)
        )
        return np.asarray(sum(terms, np.zeros((2, 1))))

    def _discounted(self, mask: Array, of_transitions: bool, rate: float) -> Array:
        """What comes after 40/rate is 4e-18 of a steady total."""
        return np.asarray(self._total(mask, of_transitions, (40 / rate,), rate)[:, None])

    def _total(self, mask: Array, of_transitions: bool, times: tuple[float, ...], discount: float = 0) -> Array:
        """The integral of the chance, or of the others' chance against a part's total, by polynomials on panels."""
        if not (horizon := max(times)):
            return np.zeros((2, len(times)))
        laws = [self.process.laws[clock] for clock in self.layout.running_clocks]
        finest = min([*map(onset, laws), *filter(None, times)]) / 16
        mesh = graded_mesh([each for law in laws for each in law.breaks()], horizon, finest)
        for _ in range(4):
            series, doubts, carried = self._integrand(mask, of_transitions, mesh, discount)
            sums = np.cumsum(series[:, 0] * mesh.widths)
            if not (
                rough := doubts * mesh.widths
                > TOLERANCE / 10 * np.maximum(sums, sums[np.searchsorted(mesh.starts, 16 * finest) - 1])
            ).any():
                break
            found, mesh = mesh, mesh.split(rough)
        else:
            mesh = found
        panel = np.maximum(np.searchsorted(mesh.starts, times) - 1, 0)
        place = 2 * (np.array(times) - mesh.starts[panel]) / mesh.widths[panel] - 1
        part = legendre.legval(place, legendre.legint(series[panel].T, lbnd=-1), tensor=False) / 2
        values = np.append(0, sums)[panel] + part * mesh.widths[panel]
        errors = np.cumsum((doubts / 10 + carried) * mesh.widths)[panel]
        if (errors > 0.005 * values.max()).any():
            raise TooLarge("the parts' curves jump too often for their product to be integrated")
        return np.array([values, errors]) * (np.array(times) > 0)

    def _integrand(self, mask: Array, of_transitions: bool, mesh: Mesh, discount: float) -> tuple[Array, Array, Array]:
        """On each panel: its Legendre series, the size of the last terms, and the error that the parts' errors make."""
        nodes, shape = tuple(mesh.times.ravel().tolist()), mesh.times.shape
        if not of_transitions:
            values, errors = self._summed(mask, nodes).reshape(2, *shape)
        else:
            values, errors = np.zeros((2, *shape))
            basis = legendre.legvander(2 * (mesh.times[0] - mesh.starts[0]) / mesh.widths[0] - 1, ORDER - 2)
            for own, others in self._by_part(mask, nodes):
                (total, total_error), (chance, chance_error) = own.reshape(2, *shape), others.reshape(2, *shape)
                flow = (basis @ legendre.legder(TO_LEGENDRE @ total.T)).T * 2 / mesh.widths[:, None]
                values += flow * chance
                errors += np.abs(flow) * (chance_error + chance * total_error / np.maximum(total, 1e-300))
        values, errors = np.array([values, errors]) * np.exp(-discount * mesh.times)
        series = values @ TO_LEGENDRE.T
        return series, np.abs(series[:, -3:]).sum(axis=1), errors.mean(axis=1)


def _keeps_time(process: Process) -> bool:
    """Whether a part may stay periodic for ever: unless, wherever it settles, some random event ends all fixed
    clocks."""
    layout = process.layout
    fixed = [clock for clock in layout.running_clocks if not process.laws[clock].has_density]
    keeping, kept = layout.pairs(layout.kept)
    breaks = ~np.isin(layout.trigger, fixed) & ~np.isin(np.arange(len(layout.source)), keeping[np.isin(kept, fixed)])
    classes = closed_classes(adjacency(layout.source, layout.target, layout.size))[layout.source]
    return bool(set(classes[classes >= 0].tolist()) - set(classes[breaks].tolist()))
