"""The measures that end after some number of steps: curves, totals, intervals and quantiles.

The state holds from one whole time to the next. So at a time that is not whole the chances are those of the last whole
one, the time in a state grows evenly in between, and no event happens.
"""

import math

import numpy as np
from scipy.sparse import block_array, csr_array

from regenpoint.compiler.quantities import Quantity
from regenpoint.compiler.states.layout import DOWN
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.graphs import reached
from regenpoint.numerics.sparse import Sparse
from regenpoint.solver.accuracy import Answer, TooLarge
from regenpoint.solver.discrete.chain import StepChain
from regenpoint.solver.discrete.powers import Walk, backward
from regenpoint.solver.question import Curves, Reward

_TIMES_TRIED = 64  # In each round of the search for a quantile.
_LONGEST_LIFE = 1e280
# A chance of failure this near to a quantile's share is taken to equal it, as 1 − 0.9² equals 0.19.
_SAME_CHANCE = 1e-13
# A time this near below a whole one is taken for it, as 0.1 · 30 would be. It is four roundings.
_SAME_TIME = 1 + 4 * np.finfo(float).eps


def whole_steps(times: Array) -> Array:
    """Return how many steps have been completed by each time."""
    nearest = np.round(times)
    return np.where(nearest <= times * _SAME_TIME, nearest, np.floor(times))


def curves_of(chain: StepChain, curves: Curves) -> tuple[Array, Array]:
    """Return the values of some curves and their errors, each shaped (time, reward)."""
    steps = whole_steps(curves.times)
    per_step = np.column_stack([chain.per_step(reward) for reward in curves.rewards])
    powers = Walk(chain.moves, chain.start).after(steps, per_step)

    values = powers.points.copy()
    for column, reward in enumerate(curves.rewards):
        if reward.of_transitions:
            values[:, column] = powers.totals[:, column] + chain.at_start(reward)
        elif reward.cumulative:
            values[:, column] = powers.totals[:, column] + (curves.times - steps) * powers.points[:, column]
    return values, values * powers.error


def discounted_total(chain: StepChain, reward: Reward, times: Array, rate: float) -> Answer:
    """Return ∫ exp(−rate·t) dM(t) up to each time, as a total of a chain that each step may stop for good."""
    stopping = np.full(chain.size, -math.expm1(-rate))
    moves = _with_sink(chain.moves * math.exp(-rate), stopping)
    per_step = np.append(chain.per_step(reward), 0)
    steps = whole_steps(times)
    distinct_steps, position = np.unique(steps, return_inverse=True)
    powers = Walk(moves, np.append(chain.start, 0)).after(distinct_steps, per_step[:, None])

    totals = powers.totals[position, 0]
    if reward.of_transitions:  # They happen at the end of their step.
        values = totals * math.exp(-rate) + chain.at_start(reward)
    else:
        last_part = -np.expm1(-rate * (times - steps)) * powers.points[position, 0]
        values = (totals * stopping[0] + last_part) / rate
    return Answer(values[None], values[None] * powers.error)


def interval(chain: StepChain, quantity: Quantity, is_available: Array) -> Answer:
    """Return the chance of being available at each time and of no failure within its length, with the rest."""
    times = np.array(quantity.times)
    first_steps, row = np.unique(whole_steps(times), return_inverse=True)
    lengths = whole_steps(times + quantity.argument) - whole_steps(times)
    distinct_lengths, column = np.unique(lengths, return_inverse=True)
    count = len(distinct_lengths)

    has_failed = np.arange(chain.size + 1) == chain.size
    outcomes = np.repeat(np.column_stack([~has_failed, has_failed]), count, axis=1).astype(float)
    ahead, error = backward(_with_sink(*chain.survival()), outcomes, np.tile(distinct_lengths, 2))
    # A node that is not available is as good as one that has failed.
    ahead = np.where(is_available[chain.state, None], ahead[:-1], ahead[-1])

    powers = Walk(chain.moves, chain.start).after(first_steps, ahead)
    kept = powers.points[None, row, column]
    lost = powers.points[None, row, count + column]
    error += powers.error
    return Answer.of_both(kept, kept * error, lost, lost * error)


def quantile(chain: StepChain, share: float, spared: float) -> Answer:
    """Return the first step by which a share of the systems has failed. `spared` is one minus that share.

    The chain's down states are final. Each round tries many times at once: first ever later ones, and then those
    between the last that was too early and the first that was not.
    """
    is_down = chain.process.layout.status[chain.state] == DOWN
    moves = chain.moves.tocoo()
    can_fail = reached(moves.col, moves.row, chain.size, np.flatnonzero(is_down))
    outcomes = np.column_stack([is_down, ~is_down, can_fail & ~is_down, ~can_fail]).astype(float)

    walk = Walk(chain.moves, chain.start)
    too_early = -1.0
    late_enough = math.inf
    while late_enough - too_early > max(1, _SAME_CHANCE * too_early):
        last = late_enough if late_enough < math.inf else _TIMES_TRIED * (too_early + 2)
        if last > _LONGEST_LIFE:
            raise TooLarge(f"the quantile is beyond {_LONGEST_LIFE:.0e} steps")
        steps = np.unique(np.ceil(np.linspace(too_early + 1, last, _TIMES_TRIED)))
        powers = walk.after(steps, outcomes)
        failed, working, at_risk, safe = powers.points.T

        # Whichever of the two shares is the smaller has all its digits.
        if share < spared:
            is_reached = failed >= share * (1 - _SAME_CHANCE)
            is_out_of_reach = failed + at_risk <= share * (1 + _SAME_CHANCE)
        else:
            is_reached = working <= spared * (1 + _SAME_CHANCE)
            is_out_of_reach = safe >= spared * (1 - _SAME_CHANCE)
        # If the share is just the chance of ever failing, rounding would find it reached while some are still at risk.
        if (is_out_of_reach & (at_risk > 0)).any() and not (is_reached & (at_risk == 0)).any():
            return Answer.single(math.inf)
        if is_out_of_reach[-1] and not is_reached[-1]:
            return Answer.single(math.inf)
        late_enough = steps[is_reached].min(initial=late_enough)
        too_early = steps[steps < late_enough].max(initial=too_early)
    # An error in the chances moves the step by about the same share, which shows only if that is a whole step.
    return Answer.single(late_enough, late_enough - too_early - 1 + math.floor(late_enough * powers.error))


def _with_sink(moves: Sparse, leaving: Array) -> Sparse:
    """Return the moves with one more node, which is entered with the given chances and never left."""
    blocks: list[list[Sparse | None]] = [[moves, csr_array(leaving[:, None])], [None, csr_array(np.ones((1, 1)))]]
    whole: Sparse = block_array(blocks, format="csr")
    return whole
