"""Long strides through a stiff horizon, where uniformisation would take millions of steps.

With G = P − 1, a stride h and R = (1 − γhG)⁻¹, the generating function of the Laguerre polynomials gives

    p(t + θh) = Σₙ Lₙ(θ/γ) · p(t) R (1 − R)ⁿ,        and ∫₀ˣ Lₙ = Lₙ(x) − Lₙ₊₁(x).

Twenty terms with γ = 0.15 are a rational approximation of the exponential that is stable for any stride. One sparse LU
serves every term, every time within the stride, and every stride of that length.

A stride is taken only if its last two terms are negligible in *every state*, relative to its probability, or else in
their sum. The true flow is positive, so neither kind of error grows later. Strides start at the fastest rate and
lengthen only as the fast detail dies away, so no rhythm is stepped over.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import eye_array
from scipy.special import eval_laguerre

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.numerics.sparse import Factors, Sparse, factorised, layers
from regenpoint.solver.curves.uniformised import STEP_OVERHEAD, Sums, Task

_TERMS = 20
_GAMMA = 0.15
_LARGEST_LAGUERRE = 4.6
"""|Lₙ(x)| is at most this for n from 18 to 21 and x up to 1/γ."""
_TOLERANCE = 5e-10
"""The relative error that one stride may make in a state. All the strides together then make less than 1e-6."""
_LEAK = 2e-16
"""The diagonal of G is rounded, which leaks about this much of the probability for each step that a stride spans."""

_GROWTH = 3
"""The factor between lengths of strides. A smaller one would fit the curve better, but need more factorisations."""
_LEAST_PAUSE = 3
_PAUSE_FRACTION = 20
"""After a stride has failed, none is lengthened for three strides, or for a twentieth of all so far if that is more."""

# Limits on the work.
_MOST_STRIDES = 1500
_SHORTEST_STRIDE = 1e-3
_WIDEST_LAYER = 4000
_MOST_TRANSITIONS = 5e6

# The predicted work is that of so many solutions with the factors. Each costs about as much as three steps, the dense
# part of the factors, and what Python adds to twenty steps.
_USUAL_SOLUTIONS = 4000.0
_STEPS_IN_A_SOLUTION = 3
_SOLUTION_OVERHEAD = 20 * STEP_OVERHEAD


def striding_work(task: Task) -> float:
    """Predict the work of `by_strides`. It is infinite if the factors would fill in too far.

    The widest layer cuts the chain in two, and the factors are about dense on such a cut.
    """
    width = int(np.diff(layers(task.step, int(task.start.argmax())).edges).max())
    if width > _WIDEST_LAYER or task.step.nnz > _MOST_TRANSITIONS:
        return math.inf
    return _USUAL_SOLUTIONS * (_STEPS_IN_A_SOLUTION * task.step.nnz + width**2 + _SOLUTION_OVERHEAD)


def by_strides(task: Task, most_work: float, allowance: float) -> Sums | None:
    """Return the sums with at most the allowance of probability in doubt, or None if that takes more work."""
    progress("ordering the states")
    resolvents = _Resolvents(task.step)
    chances = task.start[resolvents.order]
    record = _Record(chances, task.rewards[resolvents.order], task.means)
    pace = _Pace()
    end = task.means.max()
    work = 0.0

    while pace.now < end:
        progress("striding through time", np.log1p(pace.now) / np.log1p(end))
        factors = resolvents.factors(pace.length)
        work += _TERMS * factors.nnz
        if work > most_work or pace.is_hopeless:
            return None
        stride = _Stride.taken_from(chances, factors)
        if stride.excess > allowance / _MOST_STRIDES:
            pace.shorten()
            continue
        record.add(stride, pace.now, pace.length)
        chances = stride.following
        pace.advance()

    error = pace.taken * _TOLERANCE + _LEAK * end
    return Sums(np.maximum(record.points, 0), np.maximum(record.integrals, 0), error, record.lost)


class _Resolvents:
    """The factors of 1 − γhG, transposed, with the states in an `order` that keeps them sparse."""

    def __init__(self, step: Sparse) -> None:
        self._identity = eye_array(step.shape[0], format="csr")
        places = factorised(2 * self._identity - step.T).perm_c
        self.order = np.argsort(places)
        self._outflow = (self._identity - step[self.order][:, self.order].T).tocsc()
        self._by_length: dict[float, Factors] = {}

    def factors(self, length: float) -> Factors:
        """Return the factors for a length of stride. To save memory, only those for the nearest other are kept."""
        if length not in self._by_length:
            if self._by_length:
                nearest = min(self._by_length, key=lambda known: abs(math.log(known / length)))
                self._by_length = {nearest: self._by_length[nearest]}
            self._by_length[length] = factorised(self._identity + _GAMMA * length * self._outflow, is_ordered=True)
        return self._by_length[length]


class _Stride(NamedTuple):
    """The series for one stride."""

    terms: Array
    """p(t) R (1 − R)ⁿ, shaped (n, state)."""
    following: Array
    """The chances at its end."""
    excess: float
    """The sum over the states of the error that is beyond their relative tolerance."""

    @classmethod
    def taken_from(cls, chances: Array, factors: Factors) -> "_Stride":
        """Return the stride that starts with these chances."""
        terms = np.empty((_TERMS, len(chances)))
        terms[0] = factors.solve(chances)
        for order in range(1, _TERMS):
            terms[order] = terms[order - 1] - factors.solve(terms[order - 1])

        following = np.maximum(eval_laguerre(np.arange(_TERMS), 1 / _GAMMA) @ terms, 0)
        errors = _LARGEST_LAGUERRE * np.abs(terms[-2:]).sum(axis=0)
        tolerated = _TOLERANCE * np.minimum(chances, following)
        return cls(terms, following, np.maximum(errors - tolerated, 0).sum())


class _Pace:
    """How far the strides have come, and how long the next one is."""

    def __init__(self) -> None:
        self.now = 0.0
        self.length = 1.0
        self.taken = 0
        self._pause = 0

    @property
    def is_hopeless(self) -> bool:
        """Whether the strides have become too many or too short."""
        return self.taken > _MOST_STRIDES or self.length < _SHORTEST_STRIDE

    def shorten(self) -> None:
        """Try a shorter stride in place of one that failed."""
        self.length /= _GROWTH
        self._pause = max(_LEAST_PAUSE, self.taken // _PAUSE_FRACTION)

    def advance(self) -> None:
        """Take the stride. The next may be longer, but never longer than all the time so far."""
        self.now += self.length
        self.taken += 1
        self._pause -= 1
        if self._pause <= 0 and self.now > _GROWTH * self.length:
            self.length *= _GROWTH


class _Record:
    """The sums at the wanted times, filled in as the strides pass them."""

    def __init__(self, start: Array, rewards: Array, means: Array) -> None:
        self._rewards = rewards
        self._means = means
        self._total = np.zeros(rewards.shape[1])
        self.points = np.tile(start @ rewards, (len(means), 1))
        self.integrals = np.zeros_like(self.points)
        self.lost = np.zeros(len(means))

    def add(self, stride: _Stride, begin: float, length: float) -> None:
        """Evaluate a stride's series at the wanted times within it, and at its end."""
        is_inside = (self._means > begin) & (self._means <= begin + length)
        offsets = np.append(self._means[is_inside] - begin, length)
        polynomials = eval_laguerre(np.arange(_TERMS + 1), offsets[:, None] / length / _GAMMA)
        earned = stride.terms @ self._rewards
        totals = self._total - _GAMMA * length * np.diff(polynomials) @ earned

        self.points[is_inside] = polynomials[:-1, :-1] @ earned
        self.integrals[is_inside] = totals[:-1]
        self.lost[self._means > begin] += stride.excess
        self._total = totals[-1]
