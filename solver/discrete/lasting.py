"""The long run, the time to failure and discounted totals, from a Markov chain in continuous time.

Let each step take an exponential time with the mean 1. The chances are then rates, and every expected amount stays
what it was: long-run averages, MTSF and totals up to the failure. Two things change, in a known way.

* A life of T steps becomes a sum of T such times, so its variance grows by E[T].
* A discount rate r gives the k-th step the factor (1 + r)^−k, so r = e^δ − 1 discounts events as δ does. The time in a
  state counts from k to k + 1, with ∫ e^(−δt) dt = e^(−δ(k + 1))·r/δ.

The methods for Markov chains never subtract, so a rare failure keeps its digits, and a periodic chain is no harder.
"""

import math
from dataclasses import replace

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Quantity, QuantityKind, Subject
from regenpoint.compiler.states.layout import NO_KEYS, RATE, Layout
from regenpoint.solver.accuracy import Answer, Notes, TooLarge
from regenpoint.solver.discrete.chain import StepChain
from regenpoint.solver.question import Answers, Others, Question, QuestionKind

LASTING_KINDS = (QuestionKind.LONG_RUN, QuestionKind.MTSF, QuestionKind.VARIANCE, QuestionKind.DISCOUNTED)

_STEEPEST_DISCOUNT = 500  # e^δ overflows at 709.


def of_plain_steps(question: Question, others: Others, notes: Notes) -> Answers:
    """Answer a question about a process without clocks, for any number of sets of values."""
    process = question.process
    with_rates = replace(process, layout=replace(process.layout, in_steps=False))
    stand_ins = {quantity: quantity for quantity in question.quantities}
    return _by_rates(question.about(with_rates), stand_ins, others, notes)


def of_chain(question: Question, chain: StepChain, others: Others, notes: Notes) -> Answers:
    """Answer a question about a process from the chain of its nodes.

    Each node gets a loop at the rate 1, which happens once for each step there. The loop counts as much as the
    transitions of such a step are expected to.
    """
    moves = chain.moves.tocoo()
    is_move = (moves.row != moves.col) & (moves.data > 0)
    old = question.process.layout
    is_ever_left = np.bincount(old.source, minlength=old.size) > 0
    looping = np.flatnonzero(is_ever_left[chain.state] & ~old.is_instant[chain.state])
    source = np.append(moves.row[is_move], looping).astype(np.int32)
    target = np.append(moves.col[is_move], looping).astype(np.int32)
    weight = np.append(moves.data[is_move], np.ones(len(looping)))

    layout = Layout(
        status=old.status[chain.state],
        initial=chain.initial,
        source=source,
        target=target,
        trigger=np.full(len(source), RATE, np.int32),
        clocks=0,
        held=NO_KEYS,
        resets=NO_KEYS,
        starts_at_once=old.starts_at_once,
    )
    own_states = question.process.states
    states = chain.state if own_states is None else own_states[chain.state]
    with_rates = Process(layout, weight[None], {}, states=states).pruned()

    is_counted = (source == target) | layout.is_instant[source]
    stand_ins = {}
    for quantity in question.quantities:
        stand_ins[quantity] = quantity
        if quantity.subject and quantity.subject.of_transitions:
            counts = chain.per_step(question.reward(quantity))[source] * is_counted
            stand_ins[quantity] = quantity._replace(subject=Subject("", counts, of_transitions=True))
    return _by_rates(question.about(with_rates), stand_ins, others, notes)


def _by_rates(question: Question, stand_ins: dict[Quantity, Quantity], others: Others, notes: Notes) -> Answers:
    """Answer each quantity from its stand-in, in a question whose process has the chances as rates."""
    if question.kind is QuestionKind.VARIANCE:
        [quantity] = stand_ins
        return {quantity: _variance(question, others, notes)}
    if question.kind is QuestionKind.DISCOUNTED:
        stand_ins = {quantity: _with_equal_discount(stand_in) for quantity, stand_in in stand_ins.items()}

    solved = others(replace(question, quantities=list(dict.fromkeys(stand_ins.values()))), notes)
    answers = {}
    for quantity, stand_in in stand_ins.items():
        answer = solved[stand_in]
        if question.kind is QuestionKind.DISCOUNTED and not question.reward(stand_in).of_transitions:
            factor = stand_in.argument / quantity.argument
            answer = Answer(answer.value * factor, answer.error * factor)
        answers[quantity] = answer
    return answers


def _with_equal_discount(quantity: Quantity) -> Quantity:
    """Return a discounted total with the rate that does the same to exponential steps."""
    if quantity.argument > _STEEPEST_DISCOUNT:
        raise TooLarge(f"a discount rate above {_STEEPEST_DISCOUNT} for each step leaves too little of any later step")
    return quantity._replace(argument=math.expm1(quantity.argument))


def _variance(question: Question, others: Others, notes: Notes) -> Answer:
    """Return the variance of the number of steps to failure. One within its error of zero is that of a fixed life."""
    [wider] = others(question, notes).values()
    [mean] = others(question.other(QuestionKind.MTSF, [Quantity(QuantityKind.MTSF)]), notes).values()
    is_finite = np.isfinite(mean.value)
    variance = wider.value - np.where(is_finite, mean.value, 0)
    error = wider.error + mean.error

    chances = question.process.weight
    is_fixed = (chances == 1).all(axis=1, keepdims=True) & (np.abs(variance) <= error)
    return Answer(np.where(is_fixed, 0, np.maximum(variance, 0)), np.where(is_fixed, 0, error))
