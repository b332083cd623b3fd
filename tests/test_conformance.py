"""Every method that applies to a question is run, and all must agree within their stated errors."""

import itertools
import random

import numpy as np
import pytest
from helpers import CASES, covers, example
from test_cross_checks import ANY_LAWS, RandomModel

import regenpoint
from regenpoint.compiler.measures import Resolver, quantities_of
from regenpoint.solver.accuracy import Goal, Notes
from regenpoint.solver.findings import Findings
from regenpoint.solver.methods import METHODS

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


def compared(model, measures):
    """The names of the methods that answered some quantity which another answered too."""
    instance = model._compiled.instance()
    wanted = quantities_of(Resolver(instance.structure, instance.values), map(model._compiled.measure, measures))
    found = {each.name: Findings(instance, Notes(), [each]).find(wanted, Goal()).answers for each in METHODS}
    names = set()
    for (name, ours), (other, theirs) in itertools.combinations(found.items(), 2):
        for quantity in set(ours) & set(theirs):
            first, second = ours[quantity], theirs[quantity]
            allowed = 3 * (first.error + second.error) + 1e-9 * np.abs(first.value) + 1e-12
            assert first.value == second.value or abs(first.value - second.value) <= allowed, (name, other, quantity)
            names |= {name, other}
    return names


def test_every_method_meets_another():
    fixed = "extends minimal_repair\nRunning -> Running rate 1e-3 count x"
    beside = "clock a ~ deterministic(2)\nclock b ~ deterministic(3)\nstate U up\nstate D down\n"
    met = compared(regenpoint.loads(UNITS), LONG_RUN + CURVES + ["downtime(4)", "failure_frequency"])
    met |= compared(regenpoint.loads(UNITS), ["discounted(events(x, t) + downtime(t), 0.3)"])
    met |= compared(example("spares", repair="exponential(1)"), ["variance(tsf)", "reliability(3, 7)"])
    met |= compared(
        regenpoint.load(CASES / "measures" / "instant.rel", clocks={"repair": "exponential(1)"}), ["uptime(3)"]
    )
    met |= compared(regenpoint.loads(fixed), ["frequency(repair)", "events(repair, 1000)"])
    met |= compared(
        regenpoint.loads(beside + "U -> D on a\nU -> U on b restart a\nD -> U rate 1"), ["availability", "uptime(7)"]
    )
    met |= compared(regenpoint.loads(TESTED), ["unavailability(25)", "downtime(25)"])
    met |= compared(example("two_repairmen"), ["availability", "mtsf", "availability(20)"])
    met |= compared(example("priority_resume"), ["availability", "mtsf"])
    assert met == {each.name for each in METHODS} - {"search along the curve"}  # No other finds quantiles.


@pytest.mark.parametrize("seed", range(10))
def test_random_models_of_one_age(seed):
    assert compared(RandomModel(seed, ANY_LAWS, most_states=4).load(), LONG_RUN) != {"Markov chain"}


@pytest.mark.parametrize("seed", range(8))
def test_random_models_with_phases(seed):
    model = RandomModel(seed, PHASED, one_age=False, most_states=4).load()
    assert "densities of the ages" in compared(model, LONG_RUN + CURVES * (seed % 2))


def with_holds_and_minimal_repair(seed, laws, clocks):
    """A random model in which some clocks are held where they do not run, and some firings keep the age."""
    model, draw = RandomModel(seed, laws, one_age=False, most_states=4, clocks=clocks), random.Random(seed)
    lines = model.load()._compiled.program.source.text.split("\n")
    for at, line in enumerate(lines):
        if line.startswith("state") and draw.random() < 0.4:
            idle = sorted(set(range(clocks)) - model.running[int(line.split()[1][1:])])
            lines[at] += f" holds c{draw.choice(idle)}" if idle else ""
        clock = line.split()[4] if " on " in line else ""
        if clock and model.laws[int(clock[1:])] in SMOOTH and f"restart {clock}" not in line and draw.random() < 0.3:
            lines[at] += f" keep {clock}" * ("prob 1" not in line)
    return regenpoint.loads("\n".join(lines))


@pytest.mark.filterwarnings("ignore::regenpoint.RelWarning")
@pytest.mark.parametrize("seed", range(16))
def test_random_models_against_simulation(seed):
    laws, clocks = [(SMOOTH, 2), (FIXED, 3), (SMOOTH + FIXED, 2)][seed % 3]
    model = with_holds_and_minimal_repair(seed, laws, clocks)
    found = model.solve(measures=LONG_RUN + CURVES[:2] * (seed < 4), precision=0.02)
    simulated = model.solve(measures=list(found), method="simulate", precision=0.02, seed=2)
    assert [
        each for each in found if not covers(simulated, each, found[each], 2.5 + 3 * (found.method != "exact"))
    ] == []
