"""Random models, on which methods that share no mathematics must agree."""

import itertools
import random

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


class RandomModel:
    """A ring of constant rates, which makes it irreducible, with more rates and clocks thrown in.

    With `one_age`, a transition that starts a clock restarts the others, which keeps the model in the exact class.
    """

    def __init__(self, seed, laws, one_age=True, most_states=5, clocks=2):
        draw = random.Random(seed)
        self.size = size = draw.randint(3, most_states)
        self.laws = [draw.choice(laws) for _ in range(clocks)]
        self.running = [{clock for clock in range(clocks) if draw.random() < 0.55} for _ in range(size)]
        self.moves = [(state, (state + 1) % size, None, draw.randint(2, 9) / 10) for state in range(size)]
        self.moves += [(draw.randrange(size), draw.randrange(size), None, draw.randint(1, 20) / 10) for _ in range(2)]
        for state, running in enumerate(self.running):
            for clock, chance in itertools.product(running, draw.choice([[1], [0.25, 0.75]])):
                self.moves.append((state, draw.randrange(size), clock, chance))
        self.kept = []
        for source, target, clock, _ in self.moves:
            kept = (self.running[source] & self.running[target]) - {clock}
            self.kept.append(set() if (one_age and kept != self.running[target]) or draw.random() < 0.15 else kept)

    def load(self):
        lines = ["param k = 1"] + [f"clock c{at} ~ {law}" for at, law in enumerate(self.laws)]
        lines += [f"state S{at} {'down' if at == self.size - 1 else 'up'}" for at in range(self.size)]
        for at, ((source, target, clock, weight), kept) in enumerate(zip(self.moves, self.kept, strict=True)):
            cause = f"rate {weight}{' * k' * (at == 0)}" if clock is None else f"on c{clock} prob {weight}"
            restarts = "".join(f" restart c{each}" for each in self.running[target] - kept)
            lines.append(f"S{source} -> S{target} {cause}{restarts}{' count x' * (at % 2 == 0)}")
        return regenpoint.loads("\n".join(lines))

    def by_phases(self, rate):
        """The measures where every clock is Erlang with two phases, from the chain over all their phases."""
        states = [
            (state, phases)
            for state in range(self.size)
            for phases in itertools.product(
                *[range(1 + (clock in self.running[state])) for clock in range(len(self.laws))]
            )
        ]
        rates = {}
        for at, (state, phases) in enumerate(states):
            steps = [
                (state, tuple(1 if each == clock else phase for each, phase in enumerate(phases)), rate)
                for clock in self.running[state]
                if not phases[clock]
            ]
            for (source, target, clock, weight), kept in zip(self.moves, self.kept, strict=True):
                if source == state and (clock is None or phases[clock]):
                    steps.append(
                        (
                            target,
                            tuple(phase * (each in kept) for each, phase in enumerate(phases)),
                            weight * (1 if clock is None else rate),
                        )
                    )
            for *place, weight in steps:
                key = at, states.index(tuple(place))
                rates[key] = rates.get(key, 0) + weight
        return chain_measures(rates, {at for at, (state, _) in enumerate(states) if state == self.size - 1})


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
def test_closed_forms_against_numbers(seed, kind):
    model = RandomModel(seed, kind[0], most_states=3, clocks=kind[1]).load().replace({"k": 1.3})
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
    found = RandomModel(seed, ANY_LAWS).load().solve(measures=["availability", "availability(3000)"], method="exact")
    assert found["availability(3000)"] == pytest.approx(found["availability"], abs=1e-6)
