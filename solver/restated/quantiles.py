"""Quantiles of the time to failure: the first time at which the unreliability F reaches a share p.

The values of F so far put the quantile into a bracket (samples.py). A solution gives F at many times for little more
than the cost of one. Each round therefore puts a grid into the bracket, and a close pair around the root of an
interpolating polynomial, which ends the search at once wherever F is smooth. At a jump the grid alone closes in.

Where no law has a break F is smooth, and the agreement of two polynomials of different degrees is taken as the error.

On a plateau, F stays within its error of p for a while: the weak tenth of the units has failed, and the others have yet
to wear out. No accuracy of F then fixes the quantile. The error spans the whole plateau, and a warning names its ends.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Quantity, QuantityKind, Subject
from regenpoint.compiler.states.layout import DOWN, KERNEL
from regenpoint.compiler.values.arithmetic import Number
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.graphs import reached
from regenpoint.solver.accuracy import LONG_RUN_TOLERANCE, TOLERANCE, Answer, Goal, Notes, TooLarge
from regenpoint.solver.question import Answers, Method, QuestionKind
from regenpoint.solver.regenerative.blocks import Partition
from regenpoint.solver.restated.building import COPIED_FEATURES
from regenpoint.solver.restated.samples import Bracket, Look, Samples

_WINDOW = 2.9  # With clocks, times within a ratio of 3 share the work.
_ROUGH = 1e-2  # With clocks, a cheap look finds the neighbourhood first.
# The numbers of times in a look. More of them save rounds, and make each round dearer.
_WINDOW_TIMES = 25
_FIRST_FINE_TIMES = 17
_GRID_TIMES = 32
# With constant rates, a far longer range costs hardly more.
_MARKOV_RANGE = 1e4
_MARKOV_TIMES = 400
# Few laws fail early less often than the exponential, so the first look ends a little later than its quantile.
_FIRST_MARGIN = 1.3
# The first fine look reaches past the rough bracket by this factor, twice the rough aim.
_ROUGH_MARGIN = 1.02
# Each further stride towards an open end is this power of the last, so that a few of them cross the range of floats.
_STRIDE_GROWTH = 1.5
# The search gives up outside these times, whose squares are still floats, or after this many rounds.
_EARLIEST = 1e-150
_LATEST = 1e150
_MOST_ROUNDS = 40
# Undecided times over more than this share of the time are a plateau, and not just the blur of a rough curve.
_PLATEAU_WIDTH = 1e-3
# The relative difference that a few roundings can make between two chances that were written alike.
_SHARE_ROUNDING = 1e-15
# A decimal with this many digits is taken for a sum of fixed times.
_SHORT_DIGITS = 5

_ENDLESS = "the search for the quantile did not end: failure may be just that likely, or less"


class _Outline(NamedTuple):
    """What is known of the time to failure without solving a curve."""

    chance: float
    """The chance of ever failing."""
    chance_error: float
    scale: float
    """The mean time for which failure is still possible."""


class _Estimate(NamedTuple):
    """A quantile, and the stretch in which it lies."""

    time: float
    bracket: Bracket

    @classmethod
    def around(cls, time: float, error: float = 0.0) -> "_Estimate":
        """Return an estimate with the same error to either side."""
        return cls(time, Bracket(max(time - error, 0.0), time + error))

    @property
    def error(self) -> float:
        """The absolute error. An infinite quantile has none that a number could state."""
        return self.bracket.farthest_from(self.time) if self.time < math.inf else 0.0


class Bracketing(Method):
    """Closes in on each quantile from both sides, along the curve of the unreliability."""

    name = "search along the curve"
    kinds = (QuestionKind.QUANTILE,)
    knows = COPIED_FEATURES
    takes_batches = False

    def answers(self, notes: Notes) -> Answers:
        outline = self._outline()
        curve = _Unreliability(self, notes)
        answers = {}
        for quantity in self.question.quantities:
            share = quantity.argument
            if share > outline.chance + outline.chance_error:
                answers[quantity] = Answer.single(math.inf)
            elif not outline.scale or self._chance_at_start() >= share * (1 - _SHARE_ROUNDING):
                answers[quantity] = Answer.single(0.0)
            else:
                estimate = _Search(curve, share, outline).run()
                self._warn_if_wide(share, estimate, notes)
                answers[quantity] = Answer.single(estimate.time, estimate.error)
        return answers

    def _outline(self) -> _Outline:
        """Return the chance of ever failing and the scale of time, from two totals up to the failure."""
        layout = self.layout
        is_down = layout.status == DOWN
        if is_down[layout.initial] or not is_down.any():
            return _Outline(float(is_down.any()), 0.0, 0.0)

        can_fail = reached(layout.target, layout.source, layout.size, np.flatnonzero(is_down))
        time = Quantity(QuantityKind.BEFORE, Subject("", can_fail & ~layout.is_instant))
        failures = Quantity(QuantityKind.BEFORE, Subject("", is_down[layout.target], of_transitions=True))
        question = self.question.other(QuestionKind.MTSF, [time, failures], _in_own_numbers(self.process))
        try:
            totals = self.others(question, Notes())
        except TooLarge:
            totals = {}
        if time not in totals or failures not in totals:
            # As under minimal repair with no renewal. The search then starts anywhere.
            return _Outline(1.0, 0.0, 1.0)

        scale = totals[time].value.item()
        if can_fail.all() and scale < math.inf:
            return _Outline(1.0, 0.0, scale)
        chance = totals[failures].value.item()
        error = max(totals[failures].error.item(), LONG_RUN_TOLERANCE * chance)
        return _Outline(chance, error, scale if scale < math.inf else 1.0)

    def _chance_at_start(self) -> float:
        """Return the chance that an initial distribution gives to the down states."""
        layout = self.layout
        if not layout.starts_at_once:
            return 0.0
        first = layout.leaving(layout.initial)
        return float(self.process.weight[0, first] @ (layout.status[layout.target[first]] == DOWN))

    def _warn_if_wide(self, share: Number, estimate: _Estimate, notes: Notes) -> None:
        """Name the stretch in which a quantile lies, if that is wider than was asked for."""
        early, late = estimate.bracket
        if late < math.inf and estimate.error <= max(TOLERANCE, self.question.goal.aim) * estimate.time:
            return
        # Enough digits to tell the ends apart.
        digits = 4 if late == math.inf else 3 + math.ceil(math.log10(late / estimate.bracket.width))
        stretch = f"between t = {early:.{digits}g} and {late:.{digits}g}"
        if late == math.inf:
            stretch = f"after t = {early:.{digits}g}"
        shown = f"{float(share):.15g}"
        message = f"the unreliability is {shown} to within its error {stretch}"
        message += f", so `quantile(tsf, {shown})` may lie anywhere there"
        notes.warn(message, topic=(QuantityKind.QUANTILE, share))


class _Unreliability:
    """The curve F of a question's process, as far as it has been solved."""

    def __init__(self, method: Method, notes: Notes) -> None:
        self._method = method
        self._notes = notes
        self.aim = method.question.goal.aim
        is_timed = len(method.layout.timed) > 0
        self.is_markov = Partition.of(method.layout).is_markov and not is_timed
        has_breaks = any(law.breaks() for law in method.process.running_laws())
        self.is_smooth = not has_breaks and not is_timed and KERNEL not in method.layout.trigger
        self.looks: list[Look] = []

    def look(self, times: Array, aim: float) -> None:
        """Solve F at more times, to this relative error."""
        times = np.unique(times)
        quantity = Quantity(QuantityKind.UNRELIABILITY, times=tuple(times.tolist()))
        question = replace(self._method.question, goal=Goal(aim, sharp=True)).other(QuestionKind.CURVES, [quantity])
        answer = self._method.others(question, self._notes).get(quantity)
        if answer is None:
            raise TooLarge
        self.looks.append(Look(times, answer))


class _Search:
    """The search for one quantile."""

    def __init__(self, curve: _Unreliability, share: Number, outline: _Outline) -> None:
        self._curve = curve
        self._share = share
        self._may_never_be_reached = outline.chance_error > 0 and share >= outline.chance - outline.chance_error
        # As if the time were exponential.
        share_of_failures = min(float(share) / outline.chance, math.nextafter(1, 0))
        self._guess = -outline.scale * math.log1p(-share_of_failures)
        self._rounds = 0

    def run(self) -> _Estimate:
        """Return the quantile. Raise TooLarge if F is nowhere found to come near the share."""
        if not self._curve.is_markov:
            self._look_roughly_first()
        samples = self._enclose(self._curve.aim)
        early, late = samples.bracket
        if not early:
            return _Estimate(0.0, samples.bracket)
        if late == math.inf and self._curve.is_smooth:
            # A smooth F only approaches the value at which it ends.
            return _Estimate(math.inf, samples.bracket)
        if late == math.inf:
            return self._start_of_plateau(samples)
        return self._close_in(samples)

    def _look_roughly_first(self) -> None:
        """Find the neighbourhood with cheap solutions, and then put one accurate solution in their place."""
        self._curve.looks.clear()
        edges = self._enclose(_ROUGH).edges
        self._curve.looks.clear()

        closed = [edge for edge in edges if edge.is_within(_WINDOW)]
        if closed:
            whole = Bracket(closed[0].early, closed[-1].late)
            stretches = [whole] if whole.is_within(_WINDOW) else closed
            grids = [
                np.geomspace(early / _ROUGH_MARGIN, late * _ROUGH_MARGIN, _FIRST_FINE_TIMES)
                for early, late in stretches
            ]
            self._look(np.concatenate(grids), self._curve.aim)

    def _enclose(self, aim: float) -> Samples:
        """Look until each edge of the bracket is within one window.

        An end stays open only where a plateau goes on as far as F can be followed.
        """
        while True:
            samples = self._samples()
            edges = samples.edges
            is_on_plateau = len(samples.undecided) > 0
            if is_on_plateau and self._may_never_be_reached and samples.bracket.late == math.inf:
                edges = edges[:1]
            wide = [edge for edge in edges if not edge.is_within(_WINDOW)]
            if not wide:
                return samples

            last = self._next_end(wide[-1])
            if not _EARLIEST < last < _LATEST:
                if is_on_plateau and samples.bracket != (0, math.inf):
                    return samples
                raise TooLarge(_ENDLESS)
            if self._curve.is_markov:
                self._look(np.geomspace(last / _MARKOV_RANGE, last, _MARKOV_TIMES), aim)
            else:
                self._look(np.geomspace(last / _WINDOW, last, _WINDOW_TIMES), aim)

    def _next_end(self, edge: Bracket) -> float:
        """Return the latest time of the next look into an edge that is wider than a window."""
        early, late = edge
        if not early and late == math.inf:
            return self._guess * _FIRST_MARGIN
        if early and late < math.inf:
            return math.sqrt(early * late * _WINDOW)

        # Go on from the end that is known, the farther the more often this has been needed.
        strides = max(0, len(self._curve.looks) - 2)
        stride = math.exp(min(_STRIDE_GROWTH**strides * math.log(_WINDOW), math.log(_LATEST)))
        return early * stride if early else late * _WINDOW / stride

    def _close_in(self, samples: Samples) -> _Estimate:
        """Narrow a bracket whose ends are both found, until it meets the aim or the errors of F stop it."""
        aim = self._curve.aim
        previous_width = math.inf
        while True:
            bracket = samples.bracket
            root = samples.root()
            # Undecided times may show a plateau that the polynomials know nothing of.
            may_interpolate = self._curve.is_smooth and not len(samples.undecided)
            if may_interpolate and root.change <= max(aim * root.time / 10, root.blur):
                return _Estimate.around(root.time, root.change + root.blur)

            is_close = bracket.farthest_from(root.time) <= aim * root.time
            is_stuck = bracket.width > previous_width / 2
            if is_stuck and not self._curve.is_smooth and _is_plateau(samples):
                return self._start_of_plateau(samples)
            if is_close or is_stuck:
                return _Estimate(_snapped(root.time, bracket), bracket)

            margin = max(aim * root.time / 2, 2 * root.blur)
            pair = np.clip([root.time - margin, root.time + margin], *bracket)
            self._look(np.append(_grid_inside(bracket), pair), aim)
            previous_width = bracket.width
            samples = self._samples()

    def _start_of_plateau(self, samples: Samples) -> _Estimate:
        """Return the first time at which F cannot be told from the share.

        Where laws have breaks, F may be truly flat at the share, and that time is then the quantile.
        """
        while not samples.edges[0].is_within(1 + self._curve.aim):
            self._look(_grid_inside(samples.edges[0]), self._curve.aim)
            samples = self._samples()
        start = samples.edges[0]
        return _Estimate(_snapped(start.late, start), samples.bracket)

    def _samples(self) -> Samples:
        """Return all values of F so far, compared with the share."""
        return Samples(self._curve.looks, self._share)

    def _look(self, times: Array, aim: float) -> None:
        """Solve F at more times, unless the search has gone on for too long."""
        self._rounds += 1
        if self._rounds > _MOST_ROUNDS:
            raise TooLarge(_ENDLESS)
        self._curve.look(times, aim)


def _in_own_numbers(process: Process) -> Process:
    """Return the process as a model of its own, so that subjects can be given in its numbers."""
    by_kernel = np.flatnonzero(process.layout.trigger == KERNEL).tolist()
    kernels = {transition: process.kernel(transition) for transition in by_kernel}
    return replace(process, kernels=kernels, states=None, transitions=None, passed=None)


def _is_plateau(samples: Samples) -> bool:
    """Tell whether the undecided times cover a stretch of some length."""
    times = samples.undecided
    return len(times) > 0 and bool(times[-1] > (1 + _PLATEAU_WIDTH) * times[0])


def _grid_inside(bracket: Bracket) -> Array:
    """Return evenly spaced times between the ends of a bracket."""
    return np.linspace(bracket.early, bracket.late, _GRID_TIMES + 2)[1:-1]


def _snapped(time: float, bracket: Bracket) -> float:
    """Return a short decimal in place of a time, if a narrow bracket holds one.

    At a jump the quantile is a sum of fixed times, and so most likely that decimal.
    """
    short = float(f"{time:.{_SHORT_DIGITS}g}")
    if bracket.early < short <= bracket.late and bracket.width < TOLERANCE * time:
        return short
    return time
