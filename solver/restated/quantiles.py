"""Quantiles of the time to failure: the first time at which the unreliability F reaches a share p.

F never falls. So every time at which F is below p by more than its error is too early, every one at which it is above
is late enough, and the quantile lies between. A solution gives F at many times for little more than the cost of one.
Each round therefore puts a grid between those two ends, and a close pair around the root of an interpolating
polynomial, which ends the search at once wherever F is smooth. At a jump the grid alone closes in.

Where no law has a break F is smooth, and the agreement of two polynomials of different degrees is taken as the error.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Quantity, QuantityKind, Subject
from regenpoint.compiler.states.layout import DOWN, KERNEL
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.graphs import reached
from regenpoint.solver.accuracy import Answer, Goal, Notes, TooLarge
from regenpoint.solver.question import Answers, Method, QuestionKind
from regenpoint.solver.regenerative.blocks import Partition

_WINDOW = 2.9  # With clocks, times within a ratio of 3 share the work.
_ROUGH = 1e-2  # With clocks, a cheap look finds the neighbourhood first.
_MOST_ROUNDS = 40
_ENDLESS = "the search for the quantile did not end: failure may be just that likely, or less"


class Bracketing(Method):
    name = "search along the curve"
    kinds = (QuestionKind.QUANTILE,)
    knows = SEMI_MARKOV_FEATURES
    takes_batches = False

    def answers(self, notes: Notes) -> Answers:
        self._notes, self._is_markov = notes, Partition.of(self.layout).is_markov
        laws = [self.process.laws[clock] for clock in self.layout.running_clocks]
        self._is_smooth = not any(law.breaks() for law in laws) and KERNEL not in self.layout.trigger
        self._known: list[tuple[Array, Any]] = []
        chance, scale = self._outline()
        found = {each: self._quantile(each.argument, chance, scale) for each in self.question.quantities}
        return {each: Answer(np.full((1, 1), value), np.full((1, 1), error)) for each, (value, error) in found.items()}

    def _outline(self) -> tuple[float, float]:
        """The chance of ever failing, and the mean time for which failure is still possible."""
        layout = self.layout
        down = layout.status == DOWN
        if down[layout.initial] or not down.any():
            return float(down.any()), 0.0
        open_ = reached(layout.target, layout.source, layout.size, np.flatnonzero(down))
        time = Quantity(QuantityKind.BEFORE, Subject("", open_ & ~layout.is_instant))
        failures = Quantity(QuantityKind.BEFORE, Subject("", down[layout.target], True))
        kernels = {at: self.process.kernel(at) for at in np.flatnonzero(layout.trigger == KERNEL).tolist()}
        own = Process(layout, self.process.weight, self.process.laws, kernels)
        try:
            found = self.others(self.question.other(QuestionKind.MTSF, [time, failures], own), Notes())
            chance, scale = (float(found[each].value[0, 0]) for each in (failures, time))
        except (TooLarge, KeyError):  # As under minimal repair with no renewal. The search then starts anywhere.
            return 1.0, 1.0
        return 1.0 if open_.all() and scale < math.inf else chance, scale if scale < math.inf else 1.0

    def _quantile(self, share: float, chance: float, scale: float) -> tuple[float, float]:
        if share > chance * (1 + 1e-9):
            return math.inf, 0.0
        if not scale or self._at_start() >= share:
            return 0.0, 0.0
        # As if the time were exponential. Few are less likely to fail early, so the first look ends a little later.
        guess = scale * -math.log1p(-min(float(share) / chance, 1 - 1e-16))
        aim, width, is_rough = self.question.goal.aim, math.inf, not self._is_markov
        self._known = [] if is_rough else self._known
        for _ in range(_MOST_ROUNDS):
            times, gap, doubt = self._gaps(share)
            early, late = times[gap + doubt < 0].max(initial=0), times[gap - doubt >= 0].min(initial=math.inf)
            if not early or late > _WINDOW * early:
                self._look(self._farther(times, early, late, guess), _ROUGH if is_rough else aim)
                continue
            root, change, blur = _root(times, gap, doubt, early, late)
            if is_rough:
                self._known, is_rough = [], False
                self._look(np.geomspace(early / 1.02, late * 1.02, 17), aim)
                continue
            if self._is_smooth and change <= max(aim * root / 10, blur):
                return root, change + blur
            error = max(root - early, late - root)
            if error <= aim * root or (late - early > width / 2 and blur < math.inf):
                return _snapped(root, early, late), error
            width, margin = late - early, max(aim * root / 2, 2 * blur)
            times = np.append(np.linspace(early, late, 34)[1:-1], root + margin * np.array([-1, 1]))
            self._look(np.clip(times, early, late), aim)
        raise TooLarge(_ENDLESS)

    def _farther(self, times: Array, early: float, late: float, guess: float) -> Array:
        """The next times to try while the quantile has not been closed in."""
        if early and late < math.inf:
            last = math.sqrt(early * late * _WINDOW)
        elif len(times) and (early or late < math.inf):
            # Go on from the nearer end, the farther the more often this has been needed.
            stride = _WINDOW ** (1.5 ** max(0, len(self._known) - 2))
            last = early * stride if early else late * _WINDOW / stride
        else:
            last = guess * 1.3 if not len(times) else times.max() * _WINDOW
        if not 1e-150 < last < 1e150:
            raise TooLarge(_ENDLESS)
        return np.geomspace(last / 1e4, last, 400) if self._is_markov else np.geomspace(last / _WINDOW, last, 25)

    def _at_start(self) -> float:
        first = self.layout.leaving(self.layout.initial) if self.layout.starts_at_once else []
        return float(self.process.weight[0, first] @ (self.layout.status[self.layout.target[first]] == DOWN))

    def _look(self, times: Array, aim: float) -> None:
        quantity = Quantity(QuantityKind.UNRELIABILITY, times=tuple(np.unique(times).tolist()))
        question = replace(self.question, goal=Goal(aim, sharp=True)).other(QuestionKind.CURVES, [quantity])
        if not (found := self.others(question, self._notes).get(quantity)):
            raise TooLarge
        self._known.append((np.array(quantity.times), found))

    def _gaps(self, share: float) -> tuple[Array, Array, Array]:
        """The times so far in order, how far F is above the share there in the logarithm, and the error of that."""
        if not self._known:
            return np.zeros(0), np.zeros(0), np.zeros(0)
        times, first = np.unique(np.concatenate([times for times, _ in self._known]), return_index=True)
        value, error, rest = (np.concatenate([np.ravel(each[at]) for _, each in self._known])[first] for at in range(3))
        # The smaller of F and 1 − F has the digits.
        own, wanted, side = (value, float(share), 1) if share <= 0.5 else (rest, float(1 - share), -1)
        own = np.maximum(own, 1e-300)
        reach = np.log(np.clip([own - error, own + error], 1e-300, None) / wanted)
        gap = np.log(own / wanted)
        return times, side * gap, np.where(gap > 0, gap - reach[0], reach[1] - gap)


def _root(times: Array, gap: Array, doubt: Array, early: float, late: float) -> tuple[float, float, float]:
    """By inverse interpolation: the root, how far it moves with the degree, and how far with the errors of F."""
    low, high = np.searchsorted(times, [early, late])
    blur = float(doubt[low : high + 1].max() * (late - early) / (gap[high] - gap[low]))
    roots = []
    for side in (4, 3):
        near = np.r_[max(0, low - side + 1) : low + 1, high : min(high + side, len(times))]
        if len(near) < 2 * side or not (np.diff(gap[near]) > 0).all():
            return float(np.interp(0, gap[[low, high]], [early, late])), late - early, blur
        x, others = gap[near], ~np.eye(len(near), dtype=bool)
        lagrange = np.prod(x / np.where(others, x - x[:, None], 1), axis=1, where=others)
        roots.append(late * math.exp(min(1, lagrange @ np.log(times[near] / late))))
    return min(max(roots[0], early), late), abs(roots[0] - roots[1]), blur


def _snapped(root: float, early: float, late: float) -> float:
    """At a jump the quantile is a sum of fixed times, so a short decimal between the ends is most likely it."""
    return short if early < (short := float(f"{root:.5g}")) <= late and late - early < 1e-6 * root else root
