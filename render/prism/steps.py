"""A model in discrete time as a PRISM module: the list of its states, with a count for each clock that needs one.

PRISM picks evenly among the commands that apply, so each state has a single one, with all the outcomes of a step. A
reward cannot then tell those apart, so an event is rewarded by how often a step from each state is expected to have it.
"""

import math
from functools import partial

import numpy as np

from regenpoint.compiler.driver import Instance
from regenpoint.compiler.quantities import available
from regenpoint.compiler.states.layout import DOWN
from regenpoint.compiler.subjects import Subjects
from regenpoint.dsl.diagnostics import fault, listed
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.render.prism.modules import MOST_LISTED, Command, Module, Reward, among
from regenpoint.solver import question
from regenpoint.solver.accuracy import ROUNDING, TooLarge
from regenpoint.solver.discrete.chain import StepChain
from regenpoint.solver.discrete.method import not_whole
from regenpoint.solver.discrete.timers import timer_of
from regenpoint.solver.discrete.unfolding import unfold

_OTHER_FORMATS = "export GraphML or JSON"
_ANY_DEPTH = 30  # It only decides where the ages of a clock would be cut, and such a clock is refused.


def from_steps(instance: Instance) -> Module:
    """Return a module whose one variable is the number of a state together with the counts of its clocks."""
    structure = instance.structure
    chain = _chain_of(instance)
    process = chain.process
    states = process.of_states(np.arange(structure.layout.size))[chain.state]
    initial = int(chain.start.argmax())  # There is only one, or the model would have been refused.
    declarations = [f"// s={node}: {structure.name(state)}" for node, state in enumerate(states.tolist())]
    declarations.append(f"s : [0..{max(1, chain.size - 1)}] init {initial};")

    subjects = Subjects(structure, instance.values)
    events = {}
    for name in structure.counts:
        counted = question.Reward(process.of_transitions(subjects.event(name).mask), True, cumulative=True)
        events[name] = _rewards(chain.per_step(counted))
    return Module(
        declarations=declarations,
        commands=[_command(chain, node) for node in range(chain.size)],
        down=among(np.flatnonzero(structure.layout.status[states] == DOWN)),
        available=among(np.flatnonzero(available(structure.layout).mask[states])),
        tags={name: among(np.flatnonzero(np.isin(states, tagged))) for name, tagged in structure.tags.items()},
        rewards=partial(_rewards_of_expression, subjects, states),
        events_per_step=events,
    )


def _chain_of(instance: Instance) -> StepChain:
    """Return the chain of a model's whole steps, or refuse a model that it would not render in full."""
    process = instance.process.pruned()
    layout = process.layout
    others = not_whole(process, instance.structure)
    if others:
        raise fault(f"PRISM cannot mix laws of whole steps with {others}", None, _OTHER_FORMATS)

    kept = layout.trigger[layout.minimal_repairs]
    timers = {
        clock: timer_of(process.laws[clock], clock in kept, _ANY_DEPTH, horizon=math.inf, nudge=0)
        for clock in layout.running_clocks
    }
    endless = instance.structure.clock_names([clock for clock, timer in timers.items() if timer.is_cut])
    if endless:
        message = f"PRISM needs finitely many states, and the ages of {listed(endless)} have no end"
        raise fault(message, None, f"choose a geometric, negative binomial or fixed duration; or {_OTHER_FORMATS}")
    try:
        chain = StepChain(process, unfold(process, timers, nudge=0))
    except TooLarge as limit:
        raise fault(f"the model cannot be listed for PRISM: {limit}", None, _OTHER_FORMATS) from None
    if chain.moves.nnz > MOST_LISTED:
        raise fault(f"a model in discrete time is listed for PRISM, and this one has over {MOST_LISTED:,} transitions")

    is_down = layout.status[chain.state] == DOWN
    has_hidden_failure = chain.survival().failing > (chain.moves @ is_down.astype(float)) * (1 + ROUNDING)
    if (has_hidden_failure & ~is_down).any():
        message = "the system can fail and recover within one step, which PRISM would not count as a failure"
        raise fault(message, None, f"if the repair is then in time, declare its clock first; or {_OTHER_FORMATS}")
    return chain


def _command(chain: StepChain, node: int) -> Command:
    """Return the command with all the outcomes of a step from a node."""
    row = slice(chain.moves.indptr[node], chain.moves.indptr[node + 1])
    outcomes = sorted(zip(chain.moves.indices[row].tolist(), chain.moves.data[row].tolist(), strict=True))
    branches = [(repr(chance), f"(s'={target})") for target, chance in outcomes]
    return Command(f"s={node}", branches, counts=())


def _rewards_of_expression(subjects: Subjects, states: Array, expr: Expr) -> list[Reward]:
    """Return the value of an expression of the state at each node."""
    amounts = sum(float(factor) * subject.mask[states] for factor, subject in subjects.rewards(expr, {}))
    return _rewards(np.broadcast_to(amounts, states.shape))


def _rewards(amounts: Array) -> list[Reward]:
    """Return a reward for each node whose amount is not 0."""
    return [Reward(f"s={node}", repr(amount)) for node, amount in enumerate(amounts.tolist()) if amount]
