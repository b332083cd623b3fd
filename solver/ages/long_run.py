"""The long run and MTSF, solved on finer and finer meshes until the results stand still."""

import math

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Quantity, QuantityKind
from regenpoint.compiler.states.layout import DOWN, Layout
from regenpoint.numerics.graphs import adjacency, closed_classes
from regenpoint.solver.accuracy import Answer, Notes, TooLarge
from regenpoint.solver.ages.limits import COSTLY_AIM, MOST_WORK
from regenpoint.solver.ages.meshes import FEWEST_LEVELS, LEVELS, Level, Meshes, error_left
from regenpoint.solver.ages.stationary import as_chain, effective_rates, recurrent_parts
from regenpoint.solver.question import Answers, Question, QuestionKind
from regenpoint.solver.regenerative.methods import MarkovChain

_MOST_SWEEP = 2e7
"""A mesh is not used if one sweep of it takes more work than this, which is about a second."""
_CHEAP_SWEEP = 4e5
"""Meshes with cheaper sweeps than this are used to go beyond the promised accuracy."""
_NOISE = 2e-9
"""The iteration and the eigenvectors leave about half this relative error, which finer meshes would not show."""
_FINEST_AIM = 1e-8
"""A few times that noise, below which refining gains nothing."""

# The search for the age to which a clock must be followed, if its own firing never renews it.
_FIRST_OLDEST_IN_MEANS = 4
_OLDEST_GROWTH = 2.5
_MOST_TRIALS = 20  # They reach 1e8 means.
_TRIAL_TERMS = 5  # A trial need only show how much is lost, so it is solved on coarse cells and with little work.
_TRIAL_SWEEPS = 1000
_NEGLIGIBLE_LOSS = 1e-6  # The promised accuracy. Finer meshes reach further, and so show what is still lost.


def is_long_run_affordable(process: Process) -> bool:
    """Tell whether the meshes can be refined as far as the first that has an estimate of its error."""
    meshes = Meshes(process, first_oldest(process))
    return meshes.level(FEWEST_LEVELS - 1).cost <= _MOST_SWEEP


def first_oldest(process: Process) -> float:
    """Return a first guess at the age to which a clock must be followed, if its own firing never renews it."""
    means = [float(law.expectation()) for law in process.running_laws()]
    return _FIRST_OLDEST_IN_MEANS * max(filter(math.isfinite, means), default=1.0)


def solve_long_run(question: Question) -> Answers:
    """Answer a question about the long run, or about totals up to the first failure."""
    process = question.process
    mtsf = Quantity(QuantityKind.MTSF)
    if question.quantities == [mtsf] and _may_never_fail(process.layout):
        return {mtsf: Answer(np.full((1, 1), np.inf), np.zeros((1, 1)))}
    if any(math.isinf(law.expectation()) for law in process.running_laws()):
        raise TooLarge("a clock with an infinite mean runs beside others of different ages")

    parts = recurrent_parts(process, with_start=question.kind is QuestionKind.MTSF)
    meshes_by_part = [_meshes_for(part, first_oldest(process)) for part in parts]
    results: list[Answers] = []
    for number in range(LEVELS):
        levels = [meshes.level(number) for meshes in meshes_by_part]
        has_errors = len(results) >= FEWEST_LEVELS
        if has_errors and not _is_worth_refining(_with_errors(results), question.goal.aim, _cost(levels)):
            break
        try:
            results.append(_solve_on(levels, parts, question))
        except TooLarge:
            if has_errors:
                break
            raise
    return _with_errors(results)


def _may_never_fail(layout: Layout) -> bool:
    """Tell whether a process whose down states are final can also settle in other states."""
    is_closed = closed_classes(adjacency(layout.source, layout.target, layout.size)) >= 0
    return bool((is_closed & (layout.status != DOWN)).any())


def _meshes_for(part: Process, oldest: float) -> Meshes:
    """Return a part's meshes. A clock that its own firing never renews is followed to an age that it hardly reaches."""
    for trial in range(_MOST_TRIALS):
        meshes = Meshes(part, oldest * _OLDEST_GROWTH**trial)
        if all(clock.theta for clock in meshes.clocks.values()):
            return meshes
        if effective_rates(part, meshes.coarsest_axes(_TRIAL_TERMS), _TRIAL_SWEEPS).loss < _NEGLIGIBLE_LOSS:
            return meshes
    raise TooLarge("a clock under minimal repair is renewed too seldom for its age to be followed")


def _cost(levels: list[Level]) -> float:
    """Return the work of one sweep of every part."""
    return sum(level.cost for level in levels)


def _is_worth_refining(answers: Answers, aim: float, cost: float) -> bool:
    """Tell whether the answers so far call for another mesh, a sweep of which has this cost."""
    if cost > _MOST_SWEEP:
        return False
    finest_aim = _FINEST_AIM if cost < _CHEAP_SWEEP else COSTLY_AIM
    aim = max(aim, finest_aim)
    return not all(answer.is_within(aim) for answer in answers.values())


def _solve_on(levels: list[Level], parts: list[Process], question: Question) -> Answers:
    """Find each part's effective rates on its mesh, and put the question to the Markov chain that has them."""
    most_sweeps = int(MOST_WORK / (_cost(levels) + 1))  # Parts without clocks cost nothing.
    rates = [effective_rates(part, level.axes, most_sweeps).rates for part, level in zip(parts, levels, strict=True)]
    chain = as_chain(question.process, parts, rates)
    return MarkovChain(question.about(chain)).answers(Notes())


def _with_errors(results: list[Answers]) -> Answers:
    """Return the answers of the last mesh, with the errors that the meshes before it imply."""
    return {quantity: _last_with_error([answers[quantity] for answers in results]) for quantity in results[-1]}


def _last_with_error(answers: list[Answer]) -> Answer:
    """Return the last answer for one quantity. Its error is that of its value or its rest, whichever is smaller."""
    last = answers[-1]
    smaller_sides = []
    for answer in answers:
        if answer.rest is None or last.rest is None:
            smaller_sides.append(answer.value)
        else:
            smaller_sides.append(np.where(last.rest < last.value, answer.rest, answer.value))
    noise = _NOISE * np.nan_to_num(smaller_sides[-1], posinf=0)
    return last._replace(error=error_left(smaller_sides) + noise)
