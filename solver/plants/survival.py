"""The first failure of a plant, where it factors.

If the system is down as soon as one of some independent *stages* is, R(t) is the product of the stages' R(t). A stage
of one module is solved as far as its own failure. A stage of several that can never recover has failed by t just if it
is down at t. The modules of any other stage, such as repairable parts in parallel, need their joint process.

MTSF is the integral of R(t), which lifetimes.py forms. It also searches R(t) for the quantiles.
"""

import math
from copy import copy
from fractions import Fraction
from functools import cached_property

import numpy as np

from regenpoint.compiler.plants import logic
from regenpoint.compiler.plants.logic import Gate, Local, Logic, Node
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Quantity, QuantityKind
from regenpoint.compiler.states.layout import RATE
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Answer, TooLarge
from regenpoint.solver.parts.product import Values
from regenpoint.solver.plants import lifetimes
from regenpoint.solver.plants.blocks import Tree, leaves_of, tree_of
from regenpoint.solver.plants.curves import at_times, integrated, worth_of_classes
from regenpoint.solver.plants.frequencies import can_recover
from regenpoint.solver.plants.modules import Solvers
from regenpoint.solver.timing.convoys import fixed_times
from regenpoint.solver.timing.offsets import common_multiple
from regenpoint.solver.timing.timekeeping import recurring_clocks
from regenpoint.stdlib.meshing import onset

# The joint states of a stage. Past these, its curves would take minutes, or have no exact method.
_MOST_JOINT_STATES = 100_000
_MOST_JOINT_STATES_WITH_CLOCKS = 2000
_SMALL_CHAIN = 64
"""Solving so many joint states costs less than finding out whether they are needed."""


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
        self._stopped: list[int] = []
        """The modules that are a stage each."""
        for stage in stages:
            if isinstance(stage, Local) and not self._solvers.is_drawn(stage.module):
                self._solvers[stage.module] = self._solvers[stage.module].until(stage.holds)
                self._stopped.append(stage.module)
        self._is_one_module = len(stages) == len(self._stopped) == 1
        self._down: Logic = logic.any_of(stages) if stages else self._solvers.plant.logic_of(plant.marks.down)

    def at(self, times: tuple[float, ...]) -> Answer:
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
        if self._is_one_module:
            return self._own_mtsfs[0]
        if self._guess == 0:
            return Answer.single(0.0)
        if not self._failure_rate and at_times(self._tree, self._worth, self._solvers, ()).values[1, 0] > 0:
            return Answer.single(math.inf)
        if self._guess == math.inf:  # Nothing ever changes, and the system is down from the start.
            return Answer.single(0.0)
        return lifetimes.mean_life(self._for_integral(), self._guess, self._period)

    def quantile(self, share: float) -> Answer:
        """Return the time by which a share of systems has failed."""
        if not isinstance(self._down, Node) or not 0 < self._guess < math.inf:
            raise TooLarge("the time to failure is 0 or endless")
        return lifetimes.quantile(self, share, self._guess)

    def expect(self, times: tuple[float, ...]) -> None:
        """Note times that `at` will be asked for."""
        for leaf in leaves_of(self._tree):
            self._solvers.wish_chances(leaf, times)

    def up_to(self, times: tuple[float, ...]) -> Values:
        """Return the integrals of R(t) up to some rising times."""
        first_panel = min(self._earliest, times[0])
        return integrated(self._tree, self._worth[1:], self._solvers, np.array(times), first_panel=first_panel).rows(0)

    def _for_integral(self) -> "Survival":
        """Return the same curve with less work spent on each stage's tiny early chances of failure.

        The stages' errors add up in R, so each gets an equal share of an absolute error.
        """
        loose = copy(self)
        loose._solvers = self._solvers.for_plant(self._solvers.plant)
        for module in self._stopped:
            loose._solvers[module] = self._solvers[module].loosened(1 / len(self._stopped))
        return loose

    @cached_property
    def _tree(self) -> Tree:
        """The blocks of the condition that some stage has failed."""
        assert isinstance(self._down, Node)
        return tree_of(self._down)

    @property
    def _worth(self) -> Array:
        """The rows that count the classes in which the system has failed, and those in which it has not."""
        return worth_of_classes(self._tree, with_rest=True)

    @cached_property
    def _own_mtsfs(self) -> list[Answer]:
        """Those of the stages that are one module each."""
        return [self._solvers[module].answers([Quantity(QuantityKind.MTSF)])[0] for module in self._stopped]

    @property
    def _failure_rate(self) -> float:
        """The sum of their reciprocals."""
        with np.errstate(divide="ignore"):
            return float(sum(1 / answer.value[0, 0] for answer in self._own_mtsfs))

    @property
    def _guess(self) -> float:
        """About how long the system lasts. It may last far longer if no stage of one module is sure to fail."""
        return 1 / self._failure_rate if self._failure_rate else self._earliest

    @cached_property
    def _processes(self) -> list[Process]:
        """The processes of the modules that matter, as far as the first failure."""
        modules = [leaf.module for leaf in leaves_of(self._tree)]
        return [self._solvers[module].process for module in modules if not self._solvers.is_drawn(module)]

    @cached_property
    def _earliest(self) -> float:
        """About how soon the quickest transition of any module comes."""
        scales = [math.inf]
        for process in self._processes:
            layout = process.layout
            is_rate = (layout.trigger == RATE) & ~layout.is_instant[layout.source]
            if is_rate.any():
                scales.append(1 / float(process.weight[0, is_rate].max()))
            scales += map(onset, process.running_laws())
        return min(scales)

    @property
    def _period(self) -> float | None:
        """The time after which all the fixed clocks that start one another are back in step, if there are any."""
        periods: list[Fraction] = []
        for process in self._processes:
            durations = fixed_times(process)
            recurring = [durations[clock] for clock in recurring_clocks(process.layout, durations)]
            # They may each recur by itself, as two calendars do, or follow one another, as work and service do.
            periods += [*recurring, sum(recurring, Fraction())] if recurring else []
        return float(common_multiple(periods)) if periods else None


def _stages(solvers: Solvers) -> list[Node]:
    """Return independent conditions, one of which holds just when the system is down. A constant has none."""
    plant = solvers.plant
    alternatives = []
    pending = [plant.logic_of(plant.marks.down)]
    opened: set[Node] = set()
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
    """Tell whether a stage has several modules, and may come back up after it has failed or is a small chain anyway."""
    if isinstance(stage, Local):
        return False
    modules = [solvers.plant.modules[number] for number in logic.modules_in(stage.support)]
    is_chain = not any(module.has_clocks or module.has_kernels or module.chance for module in modules)
    if is_chain and math.prod(module.size or 0 for module in modules) <= _SMALL_CHAIN:
        return True
    return can_recover(tree_of(stage), solvers)


def _check_joint_size(numbers: list[int], solvers: Solvers) -> None:
    """Raise TooLarge unless some modules can be solved together."""
    modules = [solvers.plant.modules[number] for number in numbers]
    most = _MOST_JOINT_STATES_WITH_CLOCKS if any(module.has_clocks for module in modules) else _MOST_JOINT_STATES
    if math.prod(module.size or 0 for module in modules) > most:
        raise TooLarge(f"the first failure depends on {len(modules):,} repairable parts together, with too many states")
    if any(module.has_kernels for module in modules):
        raise TooLarge("the first failure depends on a model with kernels together with other parts")
