"""Every method that applies to a question is run, and all must agree within their stated errors."""

import itertools
import random
import re

import numpy as np
import pytest
from helpers import CASES, covers, example
from test_cross_checks import ANY_LAWS, RandomModel

import regenpoint
from regenpoint.compiler.measures import Resolver, quantities_of
from regenpoint.solver.accuracy import Goal, Notes
from regenpoint.solver.correlation import CountedPhases
from regenpoint.solver.discrete.method import DiscreteTime
from regenpoint.solver.findings import Findings
from regenpoint.solver.methods import METHODS
from regenpoint.solver.restated.quantiles import Bracketing
from regenpoint.solver.state_laws import LawsByStart
from regenpoint.solver.timed.method import BetweenTicks

SMOOTH = ["weibull(0.8, 1)", "weibull(2.5, 2)", "lognormal(0, 0.7)", "gamma(1.5, 1)"]
PHASED = ["erlang(2, 1.5)", "erlang(3, 2)", "hyperexponential(0.3, 0.5, 2)", "lindley(1.2)"]
FIXED = ["deterministic(1)", "deterministic(1.5)", "deterministic(0.25)", "uniform(0.1, 0.2)"]
LONG_RUN = ["availability", "frequency(x)", "mtsf", "average(2 * S1 - up)", "events(x, tsf)", "busy_time(S1, tsf)"]
CURVES = ["busy(S1, 2.2)", "events(x, 3.1)", "reliability(3.1)", "accumulated(1 + 3 * S1, 2.2)"]
UNITS = """
var x[1..2] : 0..1
down when x[1] + x[2] == 2
tag S1 when x[1] == 1
for i in 1..2: clock life[i] ~ erlang(2, i / 2)
for i in 1..2: clock repair[i] ~ erlang(3, 4 + i)
for i in 1..2: when x[i] == 0 -> x[i] = 1 on life[i] count x
for i in 1..2: when x[i] == 1 -> x[i] = 0 on repair[i]
"""
TESTED = """
clock test ~ deterministic(10)
clock repair ~ erlang(2, 0.5)
state Ready up
state Hidden down
state Repair down
Ready -> Hidden rate 0.05
Ready -> Ready on test
Hidden -> Repair on test
Repair -> Ready on repair
Repair -> Repair on test
"""
TWO_FIXED_CLOCKS = """
clock a ~ deterministic(2)
clock b ~ deterministic(3)
state U up
state D down
U -> D on a
U -> U on b restart a
D -> U rate 1
"""
MINIMAL_REPAIR = """
extends minimal_repair
Running -> Running rate 1e-3 count x
"""
UNDER_SHUTDOWN = """
assume shutdown
part a ~ weibull(2, 100) repair gamma(2, 1)
part b ~ weibull(1.5, 80) repair exponential(0.5)
"""
OVERHAULED = """
clock life ~ weibull(2, 2)
clock overhaul ~ deterministic(1)
state U up
state D down
U -> U on overhaul keep life by 0.5
U -> D on life
"""

ALONE = (Bracketing, BetweenTicks, DiscreteTime, CountedPhases, LawsByStart)
"""No other method answers what these do. Their own tests hold them against independent values."""


def answers_by_method(model, measures):
    """Return what each method, asked alone, makes of the quantities that the measures need."""
    instance = model._compiled.instance()
    resolver = Resolver(instance.structure, instance.values)
    wanted = quantities_of(resolver, map(model._compiled.measure, measures))
    return {method.name: Findings(instance, Notes(), [method]).find(wanted, Goal()).answers for method in METHODS}


def agree(first, second):
    """Tell whether two answers are within three times their errors. Both may be infinite."""
    allowed = 3 * (first.error + second.error) + 1e-9 * np.abs(first.value) + 1e-12
    return first.value == second.value or abs(first.value - second.value) <= allowed


def compared(model, measures):
    """Assert that all methods agree, and return the names of those that answered a quantity which another did too."""
    answers = answers_by_method(model, measures)
    names = set()
    for one, other in itertools.combinations(answers, 2):
        for quantity in answers[one].keys() & answers[other].keys():
            assert agree(answers[one][quantity], answers[other][quantity]), (one, other, quantity)
            names |= {one, other}
    return names


def test_every_method_meets_another():
    instant_choice = regenpoint.load(CASES / "measures" / "instant.rel", clocks={"repair": "exponential(1)"})
    questions = [
        (regenpoint.loads(UNITS), [*LONG_RUN, *CURVES, "downtime(4)", "failure_frequency"]),
        (regenpoint.loads(UNITS), ["discounted(events(x, t) + downtime(t), 0.3)"]),
        (regenpoint.loads(UNITS), ["discounted(events(x, t) + downtime(t), 0.3, 4)"]),
        (regenpoint.loads(UNDER_SHUTDOWN), ["availability", "failure_frequency"]),
        (regenpoint.loads(OVERHAULED), ["downtime(1.3)"]),
        (example("spares", repair="exponential(1)"), ["variance(tsf)", "reliability(3, 7)"]),
        (instant_choice, ["uptime(3)"]),
        (regenpoint.loads(MINIMAL_REPAIR), ["frequency(repair)", "events(repair, 1000)"]),
        (regenpoint.loads(TWO_FIXED_CLOCKS), ["availability", "uptime(7)"]),
        (regenpoint.loads(TESTED), ["unavailability(25)", "downtime(25)"]),
        (example("two_repairmen"), ["availability", "mtsf", "availability(20)"]),
        (example("priority_resume"), ["availability", "mtsf"]),
    ]
    met = set()
    for model, measures in questions:
        met |= compared(model, measures)
    assert met == {method.name for method in METHODS if method not in ALONE}


@pytest.mark.parametrize("seed", range(10))
def test_random_models_of_one_age(seed):
    assert compared(RandomModel(seed, ANY_LAWS, most_states=4).load(), LONG_RUN) != {"Markov chain"}


@pytest.mark.parametrize("seed", range(8))
def test_random_models_with_phases(seed):
    model = RandomModel(seed, PHASED, one_age=False, most_states=4).load()
    measures = LONG_RUN + CURVES if seed % 2 else LONG_RUN
    assert "densities of the ages" in compared(model, measures)


def with_a_hold(line, model, draw):
    """Return the line of a state, which now and then also holds a clock that does not run there."""
    if draw.random() >= 0.4:
        return line
    state = int(re.match(r"state S(\d+)", line)[1])
    idle_clocks = sorted(set(range(len(model.laws))) - model.running[state])
    if not idle_clocks:
        return line
    return f"{line} holds c{draw.choice(idle_clocks)}"


def with_minimal_repair(line, model, draw):
    """Return the line of a transition on a clock, which now and then keeps its age if it is one of several endings."""
    clock = int(re.search(r" on c(\d+)", line)[1])
    if model.laws[clock] not in SMOOTH or f"restart c{clock}" in line:
        return line
    if draw.random() >= 0.3 or "prob 1" in line:
        return line
    return f"{line} keep c{clock}"


def with_holds_and_minimal_repair(seed, laws, clocks):
    """Return a random model in which some clocks are held where they do not run, and some firings keep the age."""
    model = RandomModel(seed, laws, one_age=False, most_states=4, clocks=clocks)
    draw = random.Random(seed)
    lines = []
    for line in model.load()._compiled.program.source.text.split("\n"):
        if line.startswith("state"):
            lines.append(with_a_hold(line, model, draw))
        elif " on " in line:
            lines.append(with_minimal_repair(line, model, draw))
        else:
            lines.append(line)
    return regenpoint.loads("\n".join(lines))


@pytest.mark.filterwarnings("ignore::regenpoint.RelWarning")
@pytest.mark.parametrize("seed", range(16))
def test_random_models_against_simulation(seed):
    laws, clocks = [(SMOOTH, 2), (FIXED, 3), (SMOOTH + FIXED, 2)][seed % 3]
    model = with_holds_and_minimal_repair(seed, laws, clocks)
    measures = LONG_RUN + CURVES[:2] if seed < 4 else LONG_RUN
    solution = model.solve(measures=measures, precision=0.02)
    simulated = model.solve(measures=list(solution), method="simulate", precision=0.02, seed=2)

    # Where the first solution is simulated too, its own error widens the comparison.
    half_widths = 2.5 if solution.method == "exact" else 5.5
    missed = [name for name, value in solution.items() if not covers(simulated, name, value, half_widths)]
    assert missed == []
