"""The long run and MTSF, solved on finer and finer meshes until the results stand still.

Standing still is not enough where two rhythms keep their offset for long. A mesh blurs a fixed duration a little in
each period, and so spreads the offset evenly after some time. Coarse meshes then agree on the same wrong value. So the
meshes are refined at least until one remembers an offset for as long as the process does.
"""

import math

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Quantity, QuantityKind
from regenpoint.compiler.states.layout import DOWN, Layout
from regenpoint.numerics.graphs import adjacency, closed_classes
from regenpoint.solver.accuracy import Answer, Notes, TooLarge
from regenpoint.solver.ages.limits import COSTLY_AIM, MOST_WORK
from regenpoint.solver.ages.meshes import FEWEST_LEVELS, LEVELS, Level, Meshes, error_left
from regenpoint.solver.ages.network import Unsettled
from regenpoint.solver.ages.stationary import as_chain, effective_rates, recurrent_parts
from regenpoint.solver.question import Answers, Question, QuestionKind
from regenpoint.solver.regenerative.methods import MarkovChain
from regenpoint.solver.timing.memory import periods_remembered

_MOST_SWEEP = 2e7
"""A mesh is not used if one sweep of it takes more work than this, which is about a second."""
_CHEAP_SWEEP = 4e5
"""Meshes with cheaper sweeps than this are used to go beyond the promised accuracy."""
_NOISE = 2e-9
"""The iteration and the eigenvectors leave about half this relative error, which finer meshes would not show."""
_FINEST_AIM = 1e-8
"""A few times that noise, below which refining gains nothing."""

_FIRST_MEMORY = 8
"""For about so many periods the first mesh keeps an offset, as measured on two tests with one period."""
_MEMORY_GROWTH = 20
"""Each further mesh keeps it about so many times longer."""
_LONGEST_MEMORY = 1e7
"""In periods. An offset that lasts longer changes too little in a sweep for the iteration to follow it, on any mesh."""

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


def solve_long_run(question: Question, notes: Notes) -> Answers:
    """Answer a question about the long run, or about totals up to the first failure."""
    process = question.process
    mtsf = Quantity(QuantityKind.MTSF)
    if question.quantities == [mtsf] and _may_never_fail(process.layout):
        return {mtsf: Answer(np.full((1, 1), np.inf), np.zeros((1, 1)))}
    if any(math.isinf(law.expectation()) for law in process.running_laws()):
        raise TooLarge("a clock with an infinite mean runs beside others of different ages")

    refinement = _Refinement(question)
    refinement.run()
    if refinement.blurs_offset():
        notes.warn(
            f"two rhythms keep their offset for some {refinement.periods_remembered:.0e} periods, which is too long "
            "to follow: the values may wrongly be those for an offset that is spread evenly"
        )
    return refinement.answers()


class _Refinement:
    """The answers to a question on one mesh after another. Each recurrent part of its process has its own meshes."""

    def __init__(self, question: Question) -> None:
        self._question = question
        self._parts = recurrent_parts(question.process, with_start=question.kind is QuestionKind.MTSF)
        self._meshes = [_meshes_for(part, first_oldest(question.process)) for part in self._parts]
        self._results: list[Answers] = []
        self.periods_remembered = 0.0
        """How long an offset between two rhythms lasts, if the meshes that are always solved would forget it sooner."""

    def run(self) -> None:
        """Solve on as many meshes as are worth their work. Once there is an error estimate, a limit is no fault."""
        for number in range(LEVELS):
            levels = [meshes.level(number) for meshes in self._meshes]
            has_errors = number >= FEWEST_LEVELS
            if has_errors and not self._is_worth_solving(levels):
                return
            try:
                self._solve_on(levels)
            except TooLarge:
                if has_errors:
                    return
                raise

    def answers(self) -> Answers:
        """Return the answers of the last mesh, with the errors that the meshes before it imply."""
        quantities = self._results[-1]
        return {quantity: _last_with_error([result[quantity] for result in self._results]) for quantity in quantities}

    def blurs_offset(self) -> bool:
        """Tell whether even the last mesh forgets an offset sooner than the process does."""
        return self.periods_remembered > min(_memory_of_level(len(self._results) - 1), _LONGEST_MEMORY)

    def _is_worth_solving(self, levels: list[Level]) -> bool:
        """Tell whether another mesh can be afforded, and whether the answers so far call for it."""
        cost = _cost(levels)
        if cost > _MOST_SWEEP:
            return False
        if self.blurs_offset() and self.periods_remembered <= _LONGEST_MEMORY:
            return True
        finest_aim = _FINEST_AIM if cost < _CHEAP_SWEEP else COSTLY_AIM
        aim = max(self._question.goal.aim, finest_aim)
        return not all(answer.is_within(aim) for answer in self.answers().values())

    def _solve_on(self, levels: list[Level]) -> None:
        """Find each part's effective rates on its mesh, and put the question to the Markov chain that has them."""
        most_sweeps = int(MOST_WORK / (_cost(levels) + 1))  # Parts without clocks cost nothing.
        rates = []
        for part, level in zip(self._parts, levels, strict=True):
            solution = effective_rates(part, level.axes, most_sweeps)
            rates.append(solution.rates)
            if level.number == FEWEST_LEVELS - 1:
                periods = periods_remembered(part, solution.flows, least_periods=_memory_of_level(level.number))
                self.periods_remembered = max(self.periods_remembered, periods)

        chain = as_chain(self._question.process, self._parts, rates)
        self._results.append(MarkovChain(self._question.about(chain)).answers(Notes()))


def _memory_of_level(number: int) -> float:
    """Return for about how many periods a mesh of the sequence keeps an offset."""
    return float(_FIRST_MEMORY * _MEMORY_GROWTH**number)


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
        try:
            loss = effective_rates(part, meshes.coarsest_axes(_TRIAL_TERMS), _TRIAL_SWEEPS).loss
        except Unsettled:
            # Under imperfect repair, the flows of a mesh that loses much of them keep changing their shape.
            if len(part.layout.rejuvenated):
                continue
            raise
        if loss < _NEGLIGIBLE_LOSS:
            return meshes
    raise TooLarge("a clock under minimal repair is renewed too seldom for its age to be followed")


def _cost(levels: list[Level]) -> float:
    """Return the work of one sweep of every part."""
    return sum(level.cost for level in levels)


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
