"""Random models, on which methods that share no mathematics must agree."""

import itertools
import random
from collections import Counter
from typing import NamedTuple

import pytest
from helpers import chain_measures, close, covers, formula_value
from hypothesis import given, settings
from hypothesis import strategies as st

import regenpoint

ANY_LAWS = [
    "weibull(0.7, 1)",
    "weibull(2.5, 2)",
    "deterministic(1)",
    "deterministic(1.5)",
    "uniform(0.5, 2)",
    "lognormal(0, 0.7)",
    "gamma(1.5, 1)",
    "exponential(0.8)",
]
CLOSED_LAWS = ["erlang(2, 1.5)", "exponential(0.8)", "hyperexponential(0.3, 0.5, 2)", "lindley(1.2)"]
seeds = st.integers(0, 2**32)


class Move(NamedTuple):
    """A transition. Without a clock its weight is a rate, and with one a probability."""

    source: int
    target: int
    clock: int | None
    weight: float


class RandomModel:
    """A ring of constant rates, which makes it irreducible, with more rates and clocks thrown in.

    With `one_age`, a transition that starts a clock restarts the others, which keeps the model in the exact class.
    """

    def __init__(self, seed, laws, one_age=True, most_states=5, clocks=2):
        draw = random.Random(seed)
        self.size = draw.randint(3, most_states)
        self.laws = [draw.choice(laws) for _ in range(clocks)]
        self.running = [{clock for clock in range(clocks) if draw.random() < 0.55} for _ in range(self.size)]
        self.moves = self._draw_moves(draw)
        self.kept = [self._draw_kept_clocks(draw, move, one_age) for move in self.moves]

    def _draw_moves(self, draw):
        size = self.size
        moves = [Move(state, (state + 1) % size, None, draw.randint(2, 9) / 10) for state in range(size)]
        for _ in range(2):
            moves.append(Move(draw.randrange(size), draw.randrange(size), None, draw.randint(1, 20) / 10))
        for state, running in enumerate(self.running):
            chances = draw.choice([[1], [0.25, 0.75]])
            for clock, chance in itertools.product(running, chances):
                moves.append(Move(state, draw.randrange(size), clock, chance))
        return moves

    def _draw_kept_clocks(self, draw, move, one_age):
        """Return the clocks that keep their ages across a move."""
        running_on = (self.running[move.source] & self.running[move.target]) - {move.clock}
        starts_another = running_on != self.running[move.target]
        if (one_age and starts_another) or draw.random() < 0.15:
            return set()
        return running_on

    def load(self):
        lines = ["param k = 1"]
        lines += [f"clock c{clock} ~ {law}" for clock, law in enumerate(self.laws)]
        lines += [f"state S{state} up" for state in range(self.size - 1)]
        lines.append(f"state S{self.size - 1} down")
        lines += [self._transition(number) for number in range(len(self.moves))]
        return regenpoint.loads("\n".join(lines))

    def _transition(self, number):
        """Write one move. The first has the parameter k in its rate, and every second one is counted."""
        move = self.moves[number]
        words = [f"S{move.source} -> S{move.target}"]
        words.append(f"rate {move.weight}" if move.clock is None else f"on c{move.clock} prob {move.weight}")
        if number == 0:
            words.append("* k")
        words += [f"restart c{clock}" for clock in self.running[move.target] - self.kept[number]]
        if number % 2 == 0:
            words.append("count x")
        return " ".join(words)

    def by_phases(self, rate):
        """Return the measures where every clock is Erlang with two phases, from the chain over all their phases.

        A state of that chain is one of the model's, with the set of the clocks that are in their second phase.
        """
        places = []
        for state, running in enumerate(self.running):
            for count in range(len(running) + 1):
                places += [(state, set(late)) for late in itertools.combinations(running, count)]

        rates = Counter()
        for number, (state, late) in enumerate(places):
            for place, step_rate in self._steps(state, late, rate):
                rates[number, places.index(place)] += step_rate
        down = {number for number, (state, _) in enumerate(places) if state == self.size - 1}
        return chain_measures(rates, down)

    def _steps(self, state, late, rate):
        """Yield each place to which the chain of phases can go, with the rate."""
        for clock in self.running[state] - late:
            yield (state, late | {clock}), rate
        for move, kept in zip(self.moves, self.kept, strict=True):
            if move.source != state:
                continue
            if move.clock is None:
                yield (move.target, late & kept), move.weight
            elif move.clock in late:
                yield (move.target, late & kept), move.weight * rate


@settings(max_examples=25)
@given(seeds)
def test_exact_against_simulated(seed):
    model = RandomModel(seed, ANY_LAWS, clocks=3).load()
    measures = ["availability", "mtsf", "frequency(x)", "busy(S1, 2.2)", "events(x, 3)", "reliability(3)"]
    simulated = model.solve(measures=measures, method="simulate", precision=0.05)
    for measure, truth in model.solve(measures=measures, method="exact").items():
        assert covers(simulated, measure, truth), measure


@settings(max_examples=60)
@given(seeds, st.booleans())
def test_erlang_clocks_against_their_phases(seed, one_age):
    model = RandomModel(seed, ["erlang(2, 1.5)"], one_age, clocks=3)
    expected = model.by_phases(1.5)
    assert dict(model.load().solve(measures=list(expected), method="exact")) == close(expected)


@settings(max_examples=15)
@given(seeds, st.sampled_from([(CLOSED_LAWS, 2), (["deterministic(1)", "uniform(0.5, 2)", "gamma(1.5, 1)"], 1)]))
def test_closed_forms_against_numbers(seed, laws_and_clocks):
    laws, clocks = laws_and_clocks
    model = RandomModel(seed, laws, most_states=3, clocks=clocks).load().replace({"k": 1.3})
    for measure, value in model.solve(measures=["availability", "mtsf", "frequency(x)"]).items():
        try:
            formula = model.formula(measure)
        except regenpoint.RelError as error:
            assert "eigenvalues" in str(error)
        else:
            assert formula_value(formula, {}) == close(value, 1e-7), measure


@settings(max_examples=20)
@given(seeds)
def test_availability_far_out_against_the_long_run(seed):
    model = RandomModel(seed, ANY_LAWS).load()
    solution = model.solve(measures=["availability", "availability(3000)"], method="exact")
    assert solution["availability(3000)"] == pytest.approx(solution["availability"], abs=1e-6)
