"""The method for clocks of different ages: solve on finer and finer meshes until the results stand still."""

import math
from functools import cached_property

import numpy as np

from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Quantity, QuantityKind
from regenpoint.compiler.states.layout import DOWN, KERNEL
from regenpoint.dsl.diagnostics import Diagnostic
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.graphs import adjacency, closed_classes
from regenpoint.solver.accuracy import TOLERANCE, Answer, Notes, TooLarge
from regenpoint.solver.ages.axis import Axis, Resolution
from regenpoint.solver.ages.inversion import PERIOD, Series
from regenpoint.solver.ages.meshes import MOST_CLOCKS, Meshes, error_left
from regenpoint.solver.ages.rhythms import at_jumps, lasting_frequency
from regenpoint.solver.ages.stationary import as_chain, effective_rates, recurrent_parts
from regenpoint.solver.question import BASIC_KINDS, Answers, Curves, Method, QuestionKind
from regenpoint.solver.regenerative.methods import MarkovChain
from regenpoint.solver.timing.ageing import ageing_clocks
from regenpoint.solver.timing.convoys import keeps_fixed_offsets
from regenpoint.solver.timing.feasibility import without_impossible
from regenpoint.solver.timing.timekeeping import may_keep_offset

# Work is counted in tensor entries swept, of which 2e7 take about a second.
_MOST_STATES = 2000
_MOST_SWEEP, _CHEAP_SWEEP = 2e7, 4e5
_MOST_WORK = 1.5e9
_SWEEPS_A_TERM = 12
_MOST_TERMS = 1500
_WINDOW = 3
_WORSE_THAN_SIMULATION = 0.005


class Ages(Method):
    name = "densities of the ages"
    kinds = BASIC_KINDS
    knows = SEMI_MARKOV_FEATURES
    takes_batches = False
    replaces_simulation = True

    def is_suited(self) -> bool:
        return len(self.layout.running) > 0

    def objections(self) -> list[Diagnostic]:
        layout, found = self.layout, []
        if (most := np.bincount(layout.pairs(layout.present)[0]).max()) > MOST_CLOCKS:
            found.append(f"{most} clocks have an age in one state, and more than {MOST_CLOCKS} cannot be followed")
        if layout.size > _MOST_STATES:
            found.append(f"the ages of clocks cannot be followed in more than {_MOST_STATES:,} states")
        if not found and self._cost > (_MOST_WORK / 3 if self.question.kind is QuestionKind.CURVES else _MOST_SWEEP):
            found.append(f"following the ages of up to {most} clocks in {layout.size:,} states would take too long")
        if self.question.kind is QuestionKind.CURVES and (layout.trigger == KERNEL).any():
            found.append("curves are not solved where kernels meet clocks of different ages")
        if layout.size <= _MOST_STATES and keeps_fixed_offsets(
            self._feasible if self.question.kind is QuestionKind.LONG_RUN else self.process,
            in_the_long_run=self.question.kind is QuestionKind.LONG_RUN,
        ):
            found.append("fixed clocks keep in step, in more ways than can be listed")
        if self.question.kind is not QuestionKind.CURVES:
            found += [clock.described(self.question.structure) for clock in ageing_clocks(self._feasible)]
        if not found and self.question.kind is QuestionKind.LONG_RUN and may_keep_offset(self._feasible):
            found.append("two rhythms may keep their offset for ever, so the long run depends on how they start")
        return list(map(Diagnostic, found))

    def answers(self, notes: Notes) -> Answers:
        found = (
            self.question.over_time(self._curves, notes)
            if self.question.kind is QuestionKind.CURVES
            else self._long_run()
        )
        return {quantity: answer for quantity, answer in found.items() if _is_worth_giving(answer)}

    @cached_property
    def _cost(self) -> float:
        """Of the third mesh, which is the first with an estimate of its error."""
        meshes = Meshes(self.process, self._first_oldest)
        third = list(meshes.resolutions())[2]
        if self.question.kind is not QuestionKind.CURVES:
            return meshes.cost(third)
        times = np.array([time for each in self.question.quantities for time in each.times if time > 0] or [1])
        windows = len(np.unique(np.floor(np.log(times.max() / times) / math.log(_WINDOW))))
        return (meshes.entries(third) + meshes.cost(third) / 10) * _SWEEPS_A_TERM * 60 * windows

    @cached_property
    def _first_oldest(self) -> float:
        means = [self.process.laws[clock].expectation() for clock in self.layout.running_clocks]
        return 4 * max((each for each in means if each < math.inf), default=1.0)

    @cached_property
    def _feasible(self) -> Process:
        return without_impossible(self.process)

    def _long_run(self) -> Answers:
        question, layout, process = self.question, self._feasible.layout, self._feasible
        is_closed = closed_classes(adjacency(layout.source, layout.target, layout.size)) >= 0
        if question.quantities == [Quantity(QuantityKind.MTSF)] and (is_closed & (layout.status != DOWN)).any():
            return {question.quantities[0]: Answer(np.full((1, 1), np.inf), np.zeros((1, 1)))}
        if any(math.isinf(process.laws[clock].expectation()) for clock in layout.running_clocks):
            raise TooLarge("a clock with an infinite mean runs beside others of different ages")
        parts = recurrent_parts(process, question.kind is QuestionKind.MTSF)
        meshes, results, work = list(map(self._meshes_for, parts)), list[Answers](), _MOST_WORK
        for resolutions in zip(*(each.resolutions() for each in meshes), strict=True):
            cost = sum(each.cost(resolution) for each, resolution in zip(meshes, resolutions, strict=True))
            if len(results) >= 3:
                aim = max(question.goal.aim, 1e-8) if cost < _CHEAP_SWEEP else max(question.goal.aim, 0.7 * TOLERANCE)
                if cost > _MOST_SWEEP or all(each.is_within(aim) for each in _with_errors(results).values()):
                    break
            try:
                rates = [
                    effective_rates(part, each.axes(resolution), int(work / (cost + 1)))[0]
                    for part, each, resolution in zip(parts, meshes, resolutions, strict=True)
                ]
            except TooLarge:
                if len(results) < 3:
                    raise
                break
            results.append(MarkovChain(question.about(as_chain(process, parts, rates))).answers(Notes()))
        return _with_errors(results)

    def _meshes_for(self, part: Process) -> Meshes:
        """A clock that its own firing never renews is followed to the age that next to none of its starts reach."""
        for oldest in self._first_oldest * 2.5 ** np.arange(20):
            meshes = Meshes(part, oldest)
            if all(clock.theta for clock in meshes.clocks.values()):
                return meshes
            if effective_rates(part, meshes.axes(Resolution(5, 1, 0)), 1000)[1] < 1e-6:
                return meshes
        raise TooLarge("a clock under minimal repair is renewed too seldom for its age to be followed")

    def _curves(self, process: Process, curves: Curves, notes: Notes) -> tuple[Array, Array]:
        times, initial = curves.times, process.layout.initial
        values = np.tile(
            [1.0 * (not each.cumulative and each.mask[initial]) for each in curves.rewards], (len(times), 1)
        )
        # Where a law has a break, finer meshes gain little, and get less time.
        is_smooth = not any(process.laws[clock].breaks() for clock in process.layout.running_clocks)
        waiting, self._work = times > 1e-200, _MOST_WORK if is_smooth else _MOST_WORK / 6
        errors = np.where(waiting[:, None], np.inf, 0 * values)
        if (jumping := at_jumps(process, curves.rewards, times)).any():
            hint = "a deterministic clock can be due exactly then, beside clocks of different ages"
            raise TooLarge(f"a curve may jump at t = {times[jumping][0]:.10g}: {hint}")
        while waiting.any():
            window = waiting & (times > times[waiting].max() / _WINDOW)
            found, doubts = self._window(
                process, curves._replace(times=times[window]), 2 if (window == waiting).all() else 8
            )
            values[window] = np.where(doubts < errors[window], found, values[window])
            errors[window] = np.minimum(doubts, errors[window])
            # A curve that grows steeply is more accurate at the end of a window, so such points get a second try.
            is_short = (errors > max(TOLERANCE, curves.aim) * curves.sizes(values)).any(axis=1) & (
                self._work > _MOST_WORK / 2
            )
            waiting &= ~window | (is_short & (times < times[window].max() / 1.5))
        return values, errors

    def _window(self, process: Process, curves: Curves, share: int) -> tuple[Array, Array]:
        """One mesh may take one `share` of the work that is left."""
        times, horizon = curves.times, float(curves.times[-1])
        meshes, results = Meshes(process, 2 * PERIOD * horizon, (float(times[0]), horizon)), list[Array]()
        terms, values, errors = math.ceil(54 * horizon / times[0]), np.zeros(0), np.zeros(0)
        for level, resolution in enumerate(meshes.resolutions()):
            axes, entries = meshes.axes(resolution), meshes.entries(resolution)
            a_term = _SWEEPS_A_TERM * (entries + meshes.cost(resolution) / 10)
            terms = terms if level else max(terms, _terms_for_rhythms(process, meshes, curves))
            if level >= 3:
                aim = curves.aim if a_term * terms < _MOST_WORK / 100 else max(curves.aim, 0.7 * TOLERANCE)
                if (errors <= aim * curves.sizes(values)).all() or a_term * terms > self._work / share:
                    break
                if level > 4 and (errors > 5 * _WORSE_THAN_SIMULATION * np.abs(values).max(axis=0) + 1e-6).any():
                    break  # Close to a jump it gets nowhere.
            series = Series(process, axes, curves.rewards, horizon, 24 + level / 2)
            sums, cut = series.at(times, terms, entries)
            # More terms are of use only down to the error of the mesh.
            floor = (
                1e-4 if not level else np.clip(np.abs(sums - results[-1]) / curves.sizes(sums) / 30, curves.aim, 1e-4)
            )
            while (excess := (cut / curves.sizes(sums) / floor).max()) > 1 and 1.5 * terms <= min(
                _MOST_TERMS, self._work / share / a_term
            ):
                sums, cut = series.at(times, terms := math.ceil(1.5 * terms), entries)
                if (cut / curves.sizes(sums) / floor).max() > 0.9 * excess and terms > 400:
                    break
            self._work -= a_term * terms
            results.append(sums)
            values, errors = sums, 2 * error_left(results) + cut
        return values, errors


def _terms_for_rhythms(process: Process, meshes: Meshes, curves: Curves) -> int:
    axes = {number: Axis(clock, Resolution(6, 1, 0)) for number, clock in meshes.clocks.items()}
    frequency = max(lasting_frequency(process, axes, float(time)) for time in curves.times[[0, -1]])
    if (terms := math.ceil(2 * frequency * PERIOD * curves.times[-1] / (2 * math.pi))) > _MOST_TERMS:
        raise TooLarge("the curves keep a rhythm for too many periods, beside clocks of different ages")
    return int(terms)


def _with_errors(results: list[Answers]) -> Answers:
    found = {}
    for quantity, last in results[-1].items():
        flipped = False if last.rest is None else last.rest < last.value
        answers = [each[quantity] for each in results]
        smaller = [each.value if each.rest is None else np.where(flipped, each.rest, each.value) for each in answers]
        # The iteration and the eigenvectors leave about 1e-9, which finer meshes would not show.
        found[quantity] = last._replace(error=error_left(smaller) + 2e-9 * np.nan_to_num(smaller[-1], posinf=0))
    return found


def _is_worth_giving(answer: Answer) -> bool:
    """Not if a simulation would do better, as it does on a jump; it sees no value that is tiny."""
    size = np.abs(answer.value)
    if answer.value.size > 1:
        return bool((answer.error <= _WORSE_THAN_SIMULATION * size.max()).all())
    return bool((answer.error <= np.where(size < 1e-4, 0.1, _WORSE_THAN_SIMULATION) * size).all())
