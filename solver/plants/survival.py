"""The first failure of a plant, where it factors.

If the system is down as soon as one of some independent *stages* is, R(t) is the product of the stages' R(t). A stage
of one module is solved as far as its own failure. A stage of several that can never recover has failed by t just if it
is down at t. The modules of any other stage, such as repairable parts in parallel, need their joint process.

MTSF is the integral of R(t), as far as a horizon at which the rest is negligible.
"""

import math
from functools import cached_property

import numpy as np

from regenpoint.compiler.plants import logic
from regenpoint.compiler.plants.logic import Gate, Local, Logic, Node
from regenpoint.compiler.quantities import Quantity, QuantityKind
from regenpoint.compiler.states.layout import RATE
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import LONG_RUN_TOLERANCE, Answer, TooLarge
from regenpoint.solver.parts.product import Values
from regenpoint.solver.plants.blocks import Tree, leaves_of, tree_of
from regenpoint.solver.plants.curves import at_times, integrated, worth_of_classes
from regenpoint.solver.plants.frequencies import can_recover
from regenpoint.solver.plants.modules import Solver, Solvers
from regenpoint.stdlib.meshing import onset

# The joint states of a stage. Past these, its curves would take minutes, or have no exact method.
_MOST_JOINT_STATES = 100_000
_MOST_JOINT_STATES_WITH_CLOCKS = 2000

_NEGLIGIBLE = LONG_RUN_TOLERANCE / 100
"""The share of the MTSF that may lie beyond the horizon."""
_DOUBLINGS_AT_ONCE = 6
"""From the first guess, an exponential R(t) becomes negligible within so many doublings of the time."""
_MOST_DOUBLINGS = 120


class Survival:
    """R(t) and MTSF of a plant. Making it raises TooLarge if they do not factor."""

    def __init__(self, solvers: Solvers) -> None:
        plant = solvers.plant.before_failure
        solvers = solvers.for_plant(plant)
        joint = [logic.modules_in(stage.support) for stage in _stages(solvers) if _needs_joint_process(stage, solvers)]
        for modules in joint:
            _check_joint_size(modules, solvers)
        self._solvers = solvers.for_plant(plant.merged(joint))

        stages = _stages(self._solvers)
        self._stopped: list[Solver] = []
        """The stages that are one module each."""
        for stage in stages:
            if isinstance(stage, Local) and not self._solvers.is_drawn(stage.module):
                self._solvers[stage.module] = self._solvers[stage.module].until(stage.holds)
                self._stopped.append(self._solvers[stage.module])
        self._is_one_module = len(stages) == len(self._stopped) == 1
        self._down: Logic = logic.any_of(stages) if stages else self._solvers.plant.logic_of(plant.marks.down)

    def reliability(self, times: tuple[float, ...]) -> Answer:
        """Return R(t) at some times, with the unreliability as its rest."""
        if not isinstance(self._down, Node):
            failed = np.full((1, len(times)), float(self._down))
            return Answer(1 - failed, np.zeros_like(failed), failed)
        values, errors = at_times(self._tree, self._worth, self._solvers, times)
        return Answer.of_both(values[1:], errors[1:], values[:1], errors[:1])

    def mtsf(self) -> Answer:
        """Return the mean time to failure, which is infinite unless failure is certain."""
        if not isinstance(self._down, Node):
            return Answer.single(0.0 if self._down else math.inf)
        own_answers = [solver.answers([Quantity(QuantityKind.MTSF)])[0] for solver in self._stopped]
        if self._is_one_module:
            return own_answers[0]

        own_means = np.array([answer.value.item() for answer in own_answers])
        if (own_means == 0).any():
            return Answer.single(0.0)
        failure_rate = float((1 / own_means).sum())
        if not failure_rate and at_times(self._tree, self._worth, self._solvers, ()).values[1, 0] > 0:
            return Answer.single(math.inf)

        time_scales = self._time_scales()
        if not time_scales:
            return Answer.single(0.0)
        return self._integral(1 / failure_rate if failure_rate else min(time_scales), min(time_scales))

    def _integral(self, guess: float, earliest: float) -> Answer:
        """Return the integral of R(t), from a guess of it and the time within which something first happens.

        The guess mostly gives a horizon that is late enough. The times that show this are then solved along with those
        of the integral.
        """
        for leaf in leaves_of(self._tree):
            self._solvers.wish_chances(leaf, _doublings(guess, 0))
        usual_horizon = _doublings(guess, 0)[-1]
        area = self._area(earliest, usual_horizon)
        horizon, tail = self._horizon(guess)
        if horizon > usual_horizon:
            area = self._area(earliest, horizon)
        return Answer.single(area.values[0, -1], area.errors[0, -1] + tail)

    def _area(self, earliest: float, horizon: float) -> Values:
        """Return the integral of R(t) up to a horizon, on a mesh whose first panel ends at about the earliest time."""
        first_panel = min(earliest, horizon)
        return integrated(self._tree, self._worth[1:], self._solvers, np.array([horizon]), first_panel=first_panel)

    @cached_property
    def _tree(self) -> Tree:
        """The blocks of the condition that some stage has failed."""
        assert isinstance(self._down, Node)
        return tree_of(self._down)

    @property
    def _worth(self) -> Array:
        """The rows that count the classes in which the system has failed, and those in which it has not."""
        return worth_of_classes(self._tree, with_rest=True)

    def _time_scales(self) -> list[float]:
        """Return for each module about how soon its quickest transition comes."""
        scales = []
        for leaf in leaves_of(self._tree):
            if self._solvers.is_drawn(leaf.module):
                continue
            process = self._solvers[leaf.module].process
            is_rate = (process.layout.trigger == RATE) & ~process.layout.is_instant[process.layout.source]
            if is_rate.any():
                scales.append(1 / float(process.weight[0, is_rate].max()))
            scales += map(onset, process.running_laws())
        return scales

    def _horizon(self, guess: float) -> tuple[float, float]:
        """Return a time beyond which the integral of R(t) is negligible, and an estimate of what is left there.

        R(t) falls, so each doubling of the time adds at most t·R(t), and the MTSF is at least the greatest t·R(t).
        Once those products fall by half or more with each doubling, the rest is at most twice the last.
        """
        greatest = 0.0
        previous = math.inf
        for first in range(0, _MOST_DOUBLINGS, _DOUBLINGS_AT_ONCE):
            times = _doublings(guess, first)
            products = self.reliability(times).value[0] * times
            for time, product in zip(times, products.tolist(), strict=True):
                greatest = max(greatest, product)
                if product <= _NEGLIGIBLE * greatest and product <= previous / 2:
                    return time, 2 * product
                previous = product
        raise TooLarge("the reliability falls too slowly for its integral to be found")


def _doublings(guess: float, first: int) -> tuple[float, ...]:
    """Return the times at which one round looks for a horizon."""
    return tuple(guess * 2.0**doublings for doublings in range(first, first + _DOUBLINGS_AT_ONCE))


def _stages(solvers: Solvers) -> list[Node]:
    """Return independent conditions, one of which holds just when the system is down. A constant has none."""
    plant = solvers.plant
    alternatives = []
    pending = [plant.logic_of(plant.marks.down)]
    opened = set()
    while pending:
        node = pending.pop()
        if isinstance(node, Gate) and node.is_or:
            pending += [other for other in reversed(node.inputs) if other not in opened]
            opened.update(node.inputs)
        elif isinstance(node, Node):
            alternatives.append(node)
    stages = [logic.any_of(group) for group in logic.independent_groups(alternatives)]
    if any(not isinstance(stage, Node) for stage in stages):
        raise TooLarge("the system is never up")
    return [stage for stage in stages if isinstance(stage, Node)]


def _needs_joint_process(stage: Node, solvers: Solvers) -> bool:
    """Tell whether a stage has several modules, and may come back up after it has failed."""
    return not isinstance(stage, Local) and can_recover(tree_of(stage), solvers)


def _check_joint_size(numbers: list[int], solvers: Solvers) -> None:
    """Raise TooLarge unless some modules can be solved together."""
    modules = [solvers.plant.modules[number] for number in numbers]
    most = _MOST_JOINT_STATES_WITH_CLOCKS if any(module.has_clocks for module in modules) else _MOST_JOINT_STATES
    if math.prod(module.size or 0 for module in modules) > most:
        raise TooLarge(f"the first failure depends on {len(modules):,} repairable parts together, with too many states")
    if any(module.has_kernels for module in modules):
        raise TooLarge("the first failure depends on a model with kernels together with other parts")
