"""Simulation without a list of the states, against the listed model, the exact methods and closed forms."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from unlisted_models import CASES, exact, model_of, simulated

from regenpoint.compiler.states.rulebook import Rulebook
from regenpoint.compiler.states.steps import Stepper
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.variables import InStates
from regenpoint.dsl.diagnostics import RelError
from regenpoint.solver.settings import Settings
from regenpoint.solver.simulation.sequential import OutOfTime
from regenpoint.solver.unlisted.machine import Machine
from regenpoint.solver.unlisted.rules import Rules

pytestmark = pytest.mark.filterwarnings("ignore::regenpoint.RelWarning")

AWKWARD = """
param speed[0..3] = 1, 0.5, 0.25, 2
var x : 0..3 = 0
var y : -200..200 = 0
var row[1..3] : 0..2 = 0
let last = row[x]
when x < 3 -> x = x + 1, row[x + 1] = 1 + mod(y, 2) rate speed[x] * 2^x / (1 + abs(y))
when x > 0 and last == 1 -> x = x * 0.1 * 10 - 1, row[x] = 0 rate if x * 0.1 > 0.3 then 100 else sqrt(x)
when x > 0 and last == 2 -> x = x - 1, row[x] = 0, y = -y rate min(x, 2) - floor(x * 0.1 * 10 / 3)
when y == 0 -> y = 101 + 33 * x rate max(1 - 0.7 * x - 0.3 * x, 0)
down when x == 3
"""

PAIR = """
var failed : 0..2 = 0
when failed < 2 -> failed = failed + 1 rate 0.1
down when failed == 2
"""


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr("regenpoint.solver.unlisted.runs.STEPS_PER_EFFORT", 40_000)


def holds(interval, truth):
    """Tell whether a value is within twice the 95% interval, which fails about once in 10,000 times."""
    value, low, high = interval
    return np.all((value - 2 * (value - low) <= truth) & (truth <= value + 2 * (high - value)))


@pytest.mark.parametrize("text", [AWKWARD, *(CASES[name].text for name in ("queue", "common_cause", "shutdown"))])
def test_each_rule_does_in_every_state_what_it_does_in_the_listed_model(text):
    compiled = model_of(text)._compiled
    rulebook = Rulebook.of(compiled.values())
    machine = Machine(Rules(rulebook))
    states = InStates(rulebook.values, rulebook.space, compiled.structure.codes)
    columns = np.array([digit.column(states.codes) for digit in rulebook.space.digits], machine.initial.dtype)
    sight = machine.look(columns)
    lanes = np.arange(len(states.codes))

    for number, repetition in enumerate(machine.repetitions):
        rows, targets = Stepper(rulebook.repetitions, states).steps(repetition)
        weights = machine.weights(sight, np.full(len(lanes), number), lanes)
        assert np.flatnonzero(weights).tolist() == rows.tolist()
        group = repetition.group
        assert weights[rows] == pytest.approx(inexact(states.subset(rows).value(group.weight, group.counters)))
        after = machine.fire(columns[:, rows], np.full(len(rows), number))
        assert after.tolist() == [digit.column(targets).tolist() for digit in rulebook.space.digits]


@pytest.mark.parametrize(
    "name",
    ["queue", "over_time", "tiny_rates", "mission", "common_cause", "drawn", "capacity", "coverage", "tripped"],
)
def test_intervals_hold_the_exact_values(name):
    text, measures = CASES[name]
    result = simulated(text, measures, precision=0.15, budget=600)
    assert not result.notes.warnings
    for measure, interval in zip(measures, result.intervals, strict=True):
        assert holds(interval, exact(text, measure)), measure
        assert interval.excess(0.15) <= 1


def test_a_rare_failure_of_thirty_machines_in_a_queue_has_its_product_form():
    text = """
    crew fitter = 1
    for i in 1..30: part m[i] ~ exponential(1e-5 * i) repair exponential(0.8) by fitter
    works when sum(m[i] for i in 1..30) >= 26
    """
    symmetric_sums = np.poly([-1e-5 * i / 0.8 for i in range(1, 31)])
    weights = [math.factorial(failed) * symmetric_sums[failed] for failed in range(31)]
    solution = model_of(text).solve(measures=["unavailability"], precision=0.1, budget=600)
    assert solution["unavailability"] == pytest.approx(sum(weights[5:]) / sum(weights), rel=0.15)
    assert "without listing the states" in str(solution).replace("\n", " ")


def test_ageing_lives_are_forced_by_their_hazard():
    text = """
    for i in 1..3: part p[i] ~ weibull(1 + i / 2, 1e5) repair uniform(0, 2 * i)
    works when p[1] or p[2] or p[3]
    """
    truth = math.prod(i / (i + 1e5 * math.gamma(1 + 1 / (1 + i / 2))) for i in (1, 2, 3))
    [interval] = simulated(text, ["unavailability"], precision=0.1, budget=600).intervals
    assert holds(interval, truth)


def test_a_curve_of_a_tiny_chance():
    text = "part p ~ exponential(1e-7) units 3"
    times = np.array([0, 50, 100])
    [interval] = simulated(text, ["unreliability(t)"], t=times, precision=0.05).intervals
    assert holds(interval, np.expm1(-1e-7 * times) ** 3 * -1)


def test_fixed_times_that_tie_fire_in_the_order_declared():
    text = """
    var winner : 0..2 = 0
    var ticks : 0..3 = 0
    clock slow ~ deterministic(0.3)
    clock quick ~ deterministic(0.1)
    when winner == 0 -> winner = 1 on slow
    when winner == 0 and ticks < 2 -> ticks = ticks + 1 on quick
    when winner == 0 and ticks == 2 -> winner = 2 on quick
    """
    [interval] = simulated(text, ["average(winner, 0.3)"]).intervals
    assert interval.value == pytest.approx(1, abs=0.02)


def test_clocks_that_are_held_kept_and_restarted():
    text = """
    var away : 0..1 = 0
    var done : 0..1 = 0
    clock job ~ erlang(3, 1)
    clock wear ~ weibull(2, 4)
    hold job when away == 1
    when done == 0 -> done = 1 on job
    when true -> away = 1 - away rate 0.5
    when done == 0 -> away = away rate 0.1 restart job
    when true -> away = away on wear keep wear count patch
    down when done == 1
    """
    mtsf, patches = simulated(text, ["mtsf", "events(patch, 12)"], precision=0.02).intervals
    assert holds(mtsf, exact(text.replace("weibull(2, 4)", "exponential(1)"), "mtsf"))
    assert holds(patches, (12 / 4) ** 2)


def test_runs_that_are_all_alike_still_leave_room_for_a_rare_one():
    text = "part worn ~ deterministic(3)\npart struck ~ exponential(1e-7)"
    [interval] = simulated(text, ["mtsf"]).intervals
    assert interval.low < -math.expm1(-3e-7) / 1e-7 < interval.high


def test_rare_draws_count_at_the_time_zero():
    text = "part a prob 1e-5\npart b prob 2e-5\nworks when a or b"
    [interval] = simulated(text, ["1 - availability(0)"], precision=0.05).intervals
    assert interval.value == pytest.approx(2e-10, rel=0.1)


def test_a_system_that_may_never_fail_has_no_finite_mtsf():
    text = "part a prob 0.5\npart b ~ exponential(1)\nworks when a or b"
    [interval] = simulated(text, ["mtsf"]).intervals
    assert interval.value == np.inf


def test_workers_change_nothing(monkeypatch):
    def through_pickles(self, function, calls, deadline=None):
        with ThreadPoolExecutor(2) as workers:
            return list(workers.map(lambda call: function(*pickle.loads(pickle.dumps(call))), calls))

    text = CASES["line"].text
    alone = simulated(text, ["unavailability"], precision=0.2, budget=600)
    monkeypatch.setattr(Settings, "map", through_pickles)
    shared = simulated(text, ["unavailability"], precision=0.2, budget=600)
    assert np.array_equal(shared.intervals, alone.intervals)


def test_a_rare_rule_that_the_down_condition_does_not_show_is_warned_of():
    text = """
    var failed : 0..1 = 0
    var storm : 0..1 = 0
    when failed == 0 -> failed = 1 rate if storm == 1 then 10 else 1e-3
    when failed == 1 -> failed = 0 rate 1
    when storm == 0 -> storm = 1 rate 1e-11
    when storm == 1 -> storm = 0 rate 1
    down when failed == 1
    """
    [warning] = simulated(text, ["unavailability"], precision=0.1, budget=600).notes.warnings
    assert "hardly ever took the rule on line 6" in warning


def test_runs_that_cannot_reach_the_long_run_are_warned_of(monkeypatch):
    monkeypatch.setattr("regenpoint.solver.unlisted.planning.MOST_STEPS", 100)
    monkeypatch.setattr("regenpoint.solver.unlisted.sequential.MOST_STEPS", 100)
    text = "part quick ~ exponential(1) repair exponential(1)\npart lasting ~ weibull(3, 1e9)"
    [warning] = simulated(text, ["unavailability"], precision=0.1, budget=600).notes.warnings
    assert "may not hold in the long run" in warning


def test_too_small_a_budget_is_an_error():
    with pytest.raises(OutOfTime, match="did not finish one batch"):
        simulated(CASES["queue"].text, ["mtsf"], budget=1e-6)


@pytest.mark.parametrize(
    ("lines", "named"),
    [
        ("when failed == 1 -> failed = 0 rate 1 + sin(t)", "with `t`"),
        ("clock c ~ weibull(2, 1 + failed)\nwhen failed > 0 -> failed = 0 on c", "a variable among its arguments"),
        ("clock c ~ weibull(2, 1)\nwhen true -> failed = 0 on c keep c by 0.5", "`keep … by`"),
        ("when failed == 2 -> failed = 0 kernel exp(-t)", "`kernel`"),
    ],
)
def test_what_needs_the_states_is_refused_by_name(lines, named):
    with pytest.raises(RelError, match="cannot be simulated without listing the states") as caught:
        simulated(PAIR + lines, ["mtsf"])
    assert named in str(caught.value)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("when wrong and failed == 2 -> failed = failed + 1 rate 1", "sets `failed` to 3, outside its range"),
        ("when wrong and failed == 2 -> failed = 0 rate 1 - failed", "this rate is -1"),
        ("when wrong and row[failed] == 0 -> row[0] = 0 rate 1", "the index is 2"),
        ("when wrong and failed == 2 -> failed = 0 instantly prob 0.5", "sum to 0.5"),
    ],
)
def test_a_fault_that_only_the_runs_meet_is_an_error_at_its_line(rule, message):
    text = f"{PAIR}param wrong = 0\nvar row[0..1] : 0..1 = 0\n{rule}"
    with pytest.raises(RelError, match=message) as caught:
        simulated(text, ["unavailability"], given={"wrong": 1})
    assert caught.value.diagnostics[0].line == 7
