"""Testing printed formulas against the solver, at the model's values and at random valid ones.

A claim is refuted where its two sides differ by more than a tolerance plus their *noise*. The noise is measured: both
sides are evaluated again with every input shaken by about its own error. So a true formula that cancels badly in floats
is not refuted, and a trial in which too few digits are left does not count as a test.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.measures import Measuring, Resolver, quantities_of
from regenpoint.compiler.quantities import Quantity
from regenpoint.compiler.values.arithmetic import Value, inexact, multiply
from regenpoint.compiler.values.numeric import Numeric
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl.diagnostics import RelError, fault
from regenpoint.dsl.syntax import Claim, DefinitionKind
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import FINE, SMALLEST, Notes, Outside
from regenpoint.solver.derivatives import Differentiating
from regenpoint.stdlib.law import Law
from regenpoint.studies.trials import RANDOM_POINTS, Trial, free_parameters, known_values, trials

_TOLERANCE = 1e-8  # The relative difference that counts as equal: ten times the error that the solver aims at.
_MOST_NOISE = 1e-3  # Sides with a larger relative noise have too few digits left to decide anything.
_FEWEST_POINTS = 4  # A claim that holds at fewer points gets a warning.

# The relative shakes: somewhat more than the rounding of a parameter, and than that of a solver's answer.
_PARAMETER_SHAKE = 1e-14
_ANSWER_SHAKE = 1e-12
_SHAKES = 3
_NOISE_MARGIN = 10  # A few random shakes may well miss the worst case.


class Counterexample(NamedTuple):
    """Parameter values, and laws for `general` clocks, at which the two sides of a claim differ."""

    values: dict[str, float]
    laws: dict[str, str]
    left: float
    right: float
    at_model_values: bool


class Verdict(NamedTuple):
    """Whether a claim holds. `points` is the number of sets of values at which it was decided."""

    holds: bool
    points: int
    counterexample: Counterexample | None


class _Agreement(Enum):
    """What one trial shows of a claim that it does not refute."""

    EQUAL = auto()
    UNDECIDED = auto()


_Finding = _Agreement | Counterexample


def verify(compiled: Compiled, seed: int, notes: Notes) -> dict[str, Verdict]:
    """Return the verdict on each of the model's claims, by its label. A claim is tested until it is refuted."""
    claims = compiled.program.claims
    if not claims:
        return {}
    random = np.random.default_rng(seed)
    verdicts = dict.fromkeys(claims, Verdict(holds=True, points=0, counterexample=None))
    for number, trial in enumerate(trials(compiled, random)):
        progress("testing the claims", number / (RANDOM_POINTS + 1))
        standing = [claims[label] for label, verdict in verdicts.items() if verdict.holds]
        if not standing:
            break
        trial_notes = notes if trial.is_declared else Notes()
        try:
            findings = _Test(compiled, trial, standing, random, trial_notes).findings()
        except RelError:
            if number == 0:
                raise
            continue
        for claim, finding in zip(standing, findings, strict=True):
            verdicts[claim.label] = _updated(verdicts[claim.label], finding)
            if finding is _Agreement.UNDECIDED and trial.is_declared:
                notes.warn(
                    f'"{claim.label}" is 0/0 or loses its digits at the model\'s values, so it was tested elsewhere'
                )
    _check_points(compiled, verdicts, notes)
    return verdicts


def _updated(verdict: Verdict, finding: _Finding) -> Verdict:
    """Return the verdict on a claim that has held so far, after one more trial."""
    if isinstance(finding, Counterexample):
        return Verdict(holds=False, points=verdict.points + 1, counterexample=finding)
    if finding is _Agreement.EQUAL:
        return verdict._replace(points=verdict.points + 1)
    return verdict


def _check_points(compiled: Compiled, verdicts: dict[str, Verdict], notes: Notes) -> None:
    """Refuse a claim that no trial could decide, and warn of one that only a few could."""
    for label, verdict in verdicts.items():
        if not verdict.points:
            span = compiled.program.claims[label].span
            raise fault("this claim has no value at any point tried", span, "look for a division by zero")
        if verdict.holds and verdict.points < _FEWEST_POINTS and free_parameters(compiled):
            notes.warn(f'"{label}" could be tested at {verdict.points} sets of values only')


class _Test:
    """Some claims in one trial. Making it solves the model, and raises Outside if no exact method does."""

    def __init__(
        self, compiled: Compiled, trial: Trial, claims: list[Claim], random: np.random.Generator, notes: Notes
    ) -> None:
        self._compiled = compiled
        self._trial = trial
        self._random = random
        self._values = trial.instance.values
        self._sides = [side for claim in claims for side in (claim.left, claim.right)]
        self._resolver = Resolver(trial.instance.structure, self._values)

        solved = Differentiating(trial.instance, notes).find(quantities_of(self._resolver, self._sides), FINE)
        if solved.reasons:
            raise Outside(*solved.reasons)
        self._answers = solved.answers
        self._numbers = {quantity: answer.number() for quantity, answer in solved.answers.items()}
        self._point = known_values(self._values, self._values.scope.program.named(DefinitionKind.PARAM))

    def findings(self) -> list[_Finding]:
        """Return what the trial shows of each claim."""
        sides = self._evaluated(self._values, self._numbers)
        noises = self._noise(sides)
        return [
            self._finding(left, right, noise)
            for (left, right), noise in zip(sides.tolist(), noises.tolist(), strict=True)
        ]

    def _finding(self, left: float, right: float, noise: float) -> _Finding:
        """Compare the two sides of one claim."""
        if math.isnan(left) or math.isnan(right) or noise == math.inf:
            return _Agreement.UNDECIDED
        smaller, larger = sorted([abs(left), abs(right)])
        if smaller > 0 and noise > _MOST_NOISE * larger:
            return _Agreement.UNDECIDED

        allowed = _TOLERANCE * smaller + noise
        if left == right or abs(left - right) <= allowed:
            return _Agreement.EQUAL
        is_over_time = any(quantity.times for quantity in self._answers)
        if is_over_time and larger < SMALLEST:
            return _Agreement.UNDECIDED  # The solver promises no digits of such a value.
        laws = {clock: _written(law) for clock, law in self._trial.laws.items()}
        return Counterexample(self._point, laws, left, right, self._trial.is_declared)

    def _evaluated(self, values: Numeric, numbers: Mapping[Quantity, Value]) -> Array:
        """Return the sides, shaped (claim, 2), from these parameters and these numbers for the quantities.

        A quantity that is not among them, such as one at a shaken time, is undefined.
        """
        resolver = self._resolver
        if values is not self._values:
            resolver = Resolver(self._trial.instance.structure, values)
        measuring = Measuring(resolver, lambda quantity: numbers.get(quantity, np.nan))
        return np.array([inexact(measuring.value(side)) for side in self._sides]).reshape(-1, 2)

    def _noise(self, sides: Array) -> Array:
        """Return for each claim how far its sides may be off, from shaking the answers and the parameters in turn."""
        noise = np.zeros(len(sides))
        for _ in range(_SHAKES):
            shaken_values = self._shaken_parameters()
            shaken_numbers = self._shaken_answers()
            for values, numbers in ((self._values, shaken_numbers), (shaken_values, self._numbers)):
                with suppress(RelError), np.errstate(invalid="ignore"):
                    changes = np.abs(self._evaluated(values, numbers) - sides)
                    noise = np.fmax(noise, _NOISE_MARGIN * np.nansum(changes, axis=1))
        return noise

    def _shaken_parameters(self) -> Parameters:
        """Return the trial's parameters, each moved by a little more than its rounding unless it is whole."""
        given: dict[str, Value] = dict(self._point)
        for name, value in self._point.items():
            if not self._compiled.is_whole(name):
                given[name] = self._shaken(value, _PARAMETER_SHAKE)
        return Parameters.given(self._values.scope, given, self._trial.laws)

    def _shaken_answers(self) -> dict[Quantity, Value]:
        """Return the solver's answers, each moved by about its estimated error, and again for its rounding."""
        numbers = {}
        for quantity, answer in self._answers.items():
            moved = answer.number(self._random_multiple())
            numbers[quantity] = self._shaken(moved, _ANSWER_SHAKE)
        return numbers

    def _shaken(self, value: Value, share: float) -> Value:
        """Move a value up or down by one to two times this share of itself."""
        shaken: Value = multiply([value, 1 + share * self._random_multiple()])
        return shaken

    def _random_multiple(self) -> float:
        """Draw a number of either sign whose size is between 1 and 2."""
        return float(self._random.choice([-1, 1]) * self._random.uniform(1, 2))


def _written(law: Law) -> str:
    """Write a law as `--clock` takes it."""
    arguments = ", ".join(f"{value:g}" for value in law.values)
    return f"{law.name}({arguments})"
