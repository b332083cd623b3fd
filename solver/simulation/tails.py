"""Whether a run has drawn enough of a long-tailed duration for its interval to be trusted.

An interval comes from the variance that the run has seen. Of n draws, hardly any pass the time q that has the chance
1/n of being passed, so the part E[X²; X > q] of the second moment is usually missing. Where that is much of the whole,
the value is usually too low and the interval too narrow, although the variance may be finite.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.states.structure import Structure
from regenpoint.numerics.arrays import Array
from regenpoint.solver.simulation.walk import Walk

MOST_UNSEEN = 0.2
"""With a fifth of the variance unseen an interval is a tenth too narrow, and covers 92% rather than 95%."""
_FEWEST_DRAWS = 100
"""Fewer draws would leave much of any law unseen, so they say nothing about its tail."""
_TIMES_PER_DOUBLING = 8
_TIMES = 2.0 ** np.arange(-200, 200, 1 / _TIMES_PER_DOUBLING)
"""The grid of the integrals. The fourth power of its last time is still a float."""


class _Duration(NamedTuple):
    """A clock or a kernel, with its name in messages."""

    name: str
    survival: Callable[[Array], Array]
    has_infinite_variance: bool = False
    is_exponential: bool = False


def tail_warnings(walk: Walk, drawn: Array, structure: Structure, moment: int) -> Iterator[str]:
    """Yield a warning for each duration of whose given moment too much is unseen.

    `drawn` counts the draws of each of the walk's clocks, then of each of its kernels.
    """
    for duration, count in zip(_durations(walk, structure), drawn.tolist(), strict=True):
        name = duration.name
        if duration.is_exponential:
            continue  # It stands for a constant rate, however seldom it is drawn.
        if duration.has_infinite_variance:
            yield f"the law of {name} has no finite variance, so the intervals may be too narrow"
        elif count >= _FEWEST_DRAWS and unseen_share(duration.survival, count, moment) > MOST_UNSEEN:
            yield f"{name} has a tail too long for its {count:,} draws to show, so the intervals may be too narrow"


def _durations(walk: Walk, structure: Structure) -> Iterator[_Duration]:
    """Yield the walk's clocks, then its kernels."""
    process = walk.process
    for clock in walk.layout.running_clocks:
        law = process.laws[clock]
        name = f"`{structure.clocks[clock].name}`"
        yield _Duration(name, law.sf, law.has_infinite_variance(), is_exponential=law.is_memoryless)
    for move, kernel in walk.kernels.items():
        arrow = structure.arrow(process.origin(int(walk.transition[move])))
        yield _Duration(f"the kernel of {arrow}", kernel.table.beyond)


def unseen_share(survival: Callable[[Array], Array], count: int, moment: int) -> float:
    """Return the share of a moment that comes from beyond the time q which one of `count` draws would pass.

    E[Xᵏ] is ∫ k·tᵏ S(t) d(log t), and the part from beyond q is qᵏ S(q) plus that integral from q on.
    """
    beyond = np.nan_to_num(survival(_TIMES))
    terms = moment * _TIMES**moment * beyond * np.log(2) / _TIMES_PER_DOUBLING
    is_unseen = beyond < beyond[0] / count
    first_unseen = is_unseen.argmax()
    unseen = terms[is_unseen].sum() + _TIMES[first_unseen] ** moment * beyond[first_unseen]
    return float(unseen / terms.sum())
