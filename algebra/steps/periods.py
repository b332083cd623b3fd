"""The ways through a regeneration period in discrete time, and their probabilities at whole times.

With aᵢ the chance that a step leaves the state i as it is, and G̅(t) the chance that the aged clock outlasts t steps,
the period is in i after t steps with the chance fᵢ(t)·G̅(t). In its first state fᵢ(t) = aᵢᵗ, and after a move of the
chance w, fⱼ(t) = Σ fᵢ(u)·w·aⱼ^(t − 1 − u) over u < t. It ends in step t with the chance fᵢ(t − 1) times that of an
outcome, times g(t) if the clock is due then, and G̅(t) if it is not. Without an aged clock there is no such factor.
"""

from collections.abc import Iterator
from typing import NamedTuple

from sympy import Expr

from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.periods import Flow, Periods, Stay
from regenpoint.algebra.kernels.pieces import Piece
from regenpoint.algebra.kernels.tidying import tidy
from regenpoint.algebra.steps.outcomes import NotDerivable, Steps
from regenpoint.algebra.steps.sequences import Sequence
from regenpoint.algebra.sympy_types import ZERO

_MOST_PATHS = 60  # Through one period. Each has kernels of its own.


class _Path(NamedTuple):
    """A way from the first state of a period, and the factor f(t) at its end."""

    states: tuple[int, ...]
    passed: tuple[str, ...]
    """The labels of the states that it enters, even for no time if they are down."""
    factor: Sequence


class StepPeriods(Periods):
    """The periods of a process of whole steps. `plain_labels` are those of the states before any were copied."""

    def __init__(self, steps: Steps, labels: list[str], plain_labels: list[str], values: Symbolic) -> None:
        self._process = steps.process
        self._layout = steps.process.layout
        self._labels = labels
        self._passed_down = [tuple(plain_labels[state] for state in states) for states in steps.passed_down]
        self.gaps = set()
        self.has_roots = False
        self.unclosed = []
        self.forward_equations = []

        self._ratios = [values.shortest(chance) for chance in self._with_loops(steps.staying)]
        entries = self._layout.regeneration_states.nonzero()[0].tolist()
        self._paths = {entry: self._ways_from(entry) for entry in entries}
        self.stays = {entry: [self._stay(path) for path in self._paths[entry]] for entry in entries}
        # The generating function of a kernel with a clock divides by the ratio, since the kernel lags by a step.
        self.gaps |= {ratio for state, ratio in enumerate(self._ratios) if ratio != 0 and self._running(state)}
        values.transforms.gaps |= self.gaps

    def first_stay(self, state: int) -> Piece:
        return Piece(Sequence.powers_of(self._ratios[state]), self._running(state))

    def flows(self, entry: int) -> Iterator[Flow]:
        layout = self._layout
        for path in self._paths[entry]:
            # The choice of the initial state takes no step.
            earlier = path.factor if layout.is_instant[entry] else path.factor.late()
            for transition in layout.leaving(path.states[-1]):
                stay = self._stay(path._replace(passed=path.passed + self._passed_down[transition]))
                chance = earlier.scaled(self._process.weight[0, transition])
                yield Flow(stay, transition, [Piece(chance, stay.chance.clocks, int(layout.trigger[transition]))])

    def _with_loops(self, staying: list[Expr]) -> list[Expr]:
        """Add to each state's chance of staying those of the loops that keep the age, since they end nothing."""
        layout = self._layout
        staying = list(staying)
        for transition in (~layout.regenerative & (layout.source == layout.target)).nonzero()[0].tolist():
            if self._passed_down[transition]:
                raise NotDerivable("the system can fail and recover again and again while one clock runs")
            staying[layout.source[transition]] += self._process.weight[0, transition]
        return staying

    def _ways_from(self, entry: int) -> list[_Path]:
        """Return the paths of moves that keep the age, the shortest first."""
        paths = [_Path((entry,), (), Sequence.powers_of(self._ratios[entry]))]
        for path in paths:  # The list grows as it is read.
            for (target, passed), chance in self._moves_keeping_age(path.states[-1]).items():
                if target in path.states:
                    raise NotDerivable("the states can go round in a circle while one clock runs")
                factor = path.factor.scaled(tidy(chance)).convolved(self._ratios[target], self.gaps)
                paths.append(_Path((*path.states, target), (*path.passed, *passed, self._labels[target]), factor))
            if len(paths) > _MOST_PATHS:
                raise NotDerivable(f"there are more than {_MOST_PATHS} paths while one clock runs")
        return paths

    def _moves_keeping_age(self, state: int) -> dict[tuple[int, tuple[str, ...]], Expr]:
        """Return the chance of each move to another state that keeps the age, by its target and what it passes."""
        layout = self._layout
        moves: dict[tuple[int, tuple[str, ...]], Expr] = {}
        for transition in layout.leaving(state):
            target = int(layout.target[transition])
            if target != state and not layout.regenerative[transition]:
                key = (target, self._passed_down[transition])
                moves[key] = moves.get(key, ZERO) + self._process.weight[0, transition]
        return moves

    def _stay(self, path: _Path) -> Stay:
        """Return the stay at the end of a path."""
        state = path.states[-1]
        through = f"({','.join(path.passed)})" if path.passed else ""
        return Stay(state, through, Piece(path.factor, self._running(state)))
