"""Finding the independent parts of a process.

Variables belong to one part if some rule reads or sets them together, or if they are tied through one clock. The parts
are thus the components of a graph whose nodes are the rules, the variables and the clocks.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import INSTANT
from regenpoint.compiler.states.structure import Structure
from regenpoint.numerics.arrays import Array, distinct
from regenpoint.numerics.graphs import adjacency
from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.timing.timekeeping import in_step_groups


class Part(NamedTuple):
    """One independent part of a process."""

    process: Process
    """The whole process while the other parts stand still in their initial states."""
    states: Array
    """For each state of the whole, the state that the part is in."""
    transitions: Array
    """For each transition of the whole, its number in the part, or −1 if it belongs to another."""


def independent_parts(structure: Structure, process: Process, *, in_the_long_run: bool) -> list[Part]:
    """Return the parts of a process that is written with variables. There are none if it does not fall apart.

    In the long run the average of a product is the product of the averages, unless two parts keep time together. So
    there the parts that keep in step are taken as one.
    """
    if structure.space is None or structure.scope.program.is_regenerative:
        return []
    try:
        return _Components(structure, process).parts(in_the_long_run=in_the_long_run)
    except TooLarge:
        return []


class _Components:
    """The component of each rule and each variable of a model."""

    def __init__(self, structure: Structure, process: Process) -> None:
        assert structure.space is not None and structure.codes is not None
        self._structure = structure
        self._process = process
        self._digits = structure.space.digits
        self._codes = process.of_states(structure.codes)

        origins = process.transitions
        if origins is None:
            origins = np.arange(len(process.layout.source))
        self._rule_of_transition = np.searchsorted(structure.offsets, origins, "right") - 1

        component = self._connected()
        first_variable = len(structure.groups)
        self._of_transition = component[self._rule_of_transition]
        self._of_variable = component[first_variable : first_variable + len(self._digits)]

    def parts(self, *, in_the_long_run: bool) -> list[Part]:
        """Return a part for each component in which something happens, or none if there is only one."""
        components = np.unique(self._of_transition).tolist()
        if len(components) < 2:
            return []
        parts = {component: self._part([component]) for component in components}
        if not in_the_long_run:
            return list(parts.values())

        joint_parts = []
        for group in in_step_groups([part.process for part in parts.values()]):
            in_step = [components[number] for number in group]
            joint_parts.append(self._part(in_step))
            for component in in_step:
                del parts[component]
        return [*parts.values(), *joint_parts]

    def _connected(self) -> Array:
        """Return the component of each rule, then of each variable, then of each clock."""
        rules = self._structure.groups
        layout = self._process.layout
        first_variable = len(rules)
        first_clock = first_variable + len(self._digits)

        used_rules = set(distinct(self._rule_of_transition).tolist())
        edges = []
        for number, rule in enumerate(rules):
            if number not in used_rules and rule.trigger != INSTANT:
                continue
            clocks = [clock for clock in (rule.trigger, *rule.restarts) if clock in layout.running_clocks]
            edges += [(number, first_variable + variable) for variable in self._structure.touches[number]]
            edges += [(number, first_clock + clock) for clock in clocks]

        tails, heads = np.array(edges, int).reshape(-1, 2).T
        graph = adjacency(tails, heads, first_clock + layout.clocks)
        return connected_components(graph, directed=False)[1]

    def _part(self, components: list[int]) -> Part:
        """Return the part that these components make together."""
        layout = self._process.layout
        is_own = np.isin(self._of_transition, components)
        alone, states, transitions = layout.restricted(is_own)
        holds_own_clock = np.isin(alone.pairs(alone.held)[1], layout.trigger[is_own])
        alone = replace(alone, held=alone.held[holds_own_clock])
        process = Process(alone, self._process.weight[:, transitions], self._process.laws)

        codes = self._codes_within(components)
        own_state = _positions(codes, codes[states])

        # Within a part, a transition is known by its rule and its two ends.
        size = len(states)
        keys = (self._rule_of_transition * size + own_state[layout.source]) * size + own_state[layout.target]
        if len(distinct(keys[transitions])) < len(transitions):
            raise TooLarge("instant choices lead to one state by ways that restart different clocks")
        own_transition = np.full(len(is_own), -1)
        own_transition[is_own] = _positions(keys[is_own], keys[transitions])
        return Part(process, own_state, own_transition)

    def _codes_within(self, components: list[int]) -> Array:
        """Return the code of each state of the whole, counting only the variables of these components."""
        codes = np.zeros_like(self._codes)
        for (_, low, high, stride), component in zip(self._digits, self._of_variable, strict=True):
            if component in components:
                codes += self._codes // stride % (high - low + 1) * stride
        return codes


def _positions(wanted: Array, keys: Array) -> Array:
    """Return where each wanted value stands among the keys, which are distinct but in no order."""
    order = np.argsort(keys)
    return order[np.searchsorted(keys[order], wanted)]
