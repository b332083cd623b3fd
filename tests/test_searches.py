"""Searches with many parameters, with whole numbers, and with starts that may disagree."""

import itertools
import json
import math

import numpy as np
import pytest
from helpers import TWO_STATES, chain_measures, close

import regenpoint
from regenpoint.solver.accuracy import Notes
from regenpoint.studies.chain_surfaces import ChainSurface
from regenpoint.studies.surfaces import Surface

UNIT = regenpoint.loads("param a = 1\nparam b = 2\nparam c = 3\n" + TWO_STATES + "U -> D rate a\nD -> U rate b\n")
# While one unit is repaired the others stop, so U/(1 − U) is the sum of the l[i]/m[i].
SERIES = """
param n = 4
param l[1..n] = 0.01
param m[1..n] = 0.1
var failed : 0..n = 0
down when failed > 0
for i in 1..n: when failed == 0 -> failed = i rate l[i] count failure
for i in 1..n: when failed == i -> failed = 0 rate m[i]
measure cost = sum(0.001 * i / l[i] + 10 * m[i] for i in 1..n)
"""
SPARES = """
param S = 1
param mu = 1
var k : 0..S + 1 = 0
down when k > S
when k <= S -> k = k + 1 rate 0.5
when k > 0 -> k = k - 1 rate mu
measure cost = 400 * unavailability + 3 * S + 5 * mu
"""


def spares_cost(spares, repair_rate):
    weights = (0.5 / np.asarray(repair_rate)[..., None]) ** np.arange(spares + 2)
    return 400 * weights[..., -1] / weights.sum(axis=-1) + 3 * spares + 5 * repair_rate


@pytest.mark.parametrize("units", [5, 12])
def test_a_budget_is_shared_among_many_rates(units):
    numbers = range(1, units + 1)
    ranges = {f"l[{i}]": (1e-4, 0.1) for i in numbers} | {f"m[{i}]": (0.01, 5) for i in numbers}
    budget = f"cost <= {4 * units}"
    best = regenpoint.loads(SERIES, {"n": units}).optimize(ranges, minimize="unavailability", subject_to=budget)

    # A unit that gets x spends half on each rate, and has l/m = 0.04·i/x². Lagrange then gives it x in step with ∛i.
    ratio = 0.04 * sum(i ** (1 / 3) for i in numbers) ** 3 / (4 * units) ** 2
    assert best.value == close(ratio / (1 + ratio), 1e-8)
    assert (best.binding, best.on_boundary, best.starts_agreeing) == ([budget], [], best.starts)
    assert "All 4 starts" in str(best)


def test_a_chains_quick_slopes_are_the_solvers():
    compiled = regenpoint.loads(SERIES)._compiled
    names = ["l[1]", "m[2]", "m[3]"]
    measures = [compiled.measure(text) for text in ("unavailability", "mtsf", "frequency(failure) * cost")]
    point = np.array([0.02, 0.3, 0.05])
    neighbours = point * (1 + 1e-6 * np.eye(3))
    quick = ChainSurface(compiled, names, measures, np.zeros(3, bool))
    assert quick.is_suited(point)
    exact = Surface(compiled, names, measures, Notes()).around(point, neighbours)
    assert quick.around(point, neighbours).ravel() == close(exact.ravel(), 1e-11)


def test_whole_and_real_ranges_together(rel, tmp_path):
    repair_rates = np.linspace(0.5, 4, 350_001)
    least = {spares: spares_cost(spares, repair_rates).min() for spares in range(9)}
    best_spares = min(least, key=least.get)

    (tmp_path / "spares.rel").write_text(SPARES)
    ranges = ["--vary", "S=0..8", "--vary", "mu=0.5:4"]
    answer = json.loads(rel("optimize", tmp_path / "spares.rel", "--minimize", "cost", *ranges, "--json").out)
    assert (answer["at"]["S"], answer["value"]) == (best_spares, close(least[best_spares], 1e-8))
    assert answer["starts"] == answer["starts_agreeing"]


def test_a_rate_can_be_held_to_whole_numbers():
    best = UNIT.optimize({"a": range(1, 9), "b": (0.1, 9)}, minimize="(a - 3.4)^2 + (b - a / 2)^2")
    assert best.at == close({"a": 3, "b": 1.5}, 1e-6)


def test_whole_numbers_under_a_constraint_with_a_real_one():
    best = regenpoint.loads(SPARES).optimize(
        {"S": range(6), "mu": (0.6, 50)}, minimize="3 * S + mu", subject_to="unavailability <= 1e-3"
    )
    repair_rates = np.linspace(0.6, 50, 494_001)
    costs = []
    for spares in range(6):
        unavailability = (spares_cost(spares, repair_rates) - 3 * spares - 5 * repair_rates) / 400
        costs.append(3 * spares + repair_rates[unavailability <= 1e-3].min(initial=math.inf))
    assert best.value == close(min(costs), 1e-5)
    assert best.binding == ["unavailability <= 1e-3"]


def test_too_many_choices_are_searched_through_their_neighbours():
    model = regenpoint.loads("param x[1..5] = 1\n" + TWO_STATES + "U -> D rate 1\nD -> U rate 1")
    chances = [0.1, 0.2, 0.3, 0.4, 0.5]
    measure = " * ".join(f"(1 - {chance}^x[{i}])" for i, chance in enumerate(chances, 1))
    ranges = {f"x[{i}]": range(1, 8) for i in range(1, 6)}
    best = model.optimize(ranges, maximize=measure, subject_to="sum(x[i] for i in 1..5) <= 16")

    allowed = [counts for counts in itertools.product(range(1, 8), repeat=5) if sum(counts) <= 16]
    assert best.value == close((1 - np.power(chances, allowed)).prod(axis=1).max())
    assert "too many to try" in " ".join(str(best).split())


def test_starts_that_disagree_are_told():
    measure = "exp(-(a - 2)^2 - (b - 2)^2) + 2 * exp(-(a - 7)^2 - (b - 8)^2)"
    best = UNIT.optimize({"a": (0, 10), "b": (0, 10)}, maximize=measure)
    assert best.at == close({"a": 7, "b": 8}, 1e-5)
    assert best.starts_agreeing < best.starts
    assert "other local optima, the best with 1." in " ".join(str(best).split())


def test_an_optimum_at_a_kink():
    best = UNIT.optimize({"a": (0.1, 9), "b": (0.1, 9)}, minimize="5 * abs(a - b) + abs(a + b - 6) + 1")
    assert best.value == close(1, 1e-6)


def test_an_optimum_beside_values_that_are_not_valid():
    with pytest.warns(regenpoint.RelWarning, match="left out"):
        best = UNIT.optimize({"a": (-3, 9), "b": (-3, 9)}, minimize="mtsf + 100 * a + mdt + b")
    assert best.at == close({"a": 0.1, "b": 1}, 1e-5)


def test_an_optimum_that_runs_off_says_to_which_ends():
    best = UNIT.optimize({"a": (0.1, 9), "b": (0.1, 9)}, maximize="availability")
    assert (best.at, best.on_boundary) == ({"a": 0.1, "b": 9}, ["a", "b"])
    assert "a (at its lower end), b (at its upper end)" in str(best)


def test_a_constraint_that_nothing_meets_names_the_nearest_point():
    with pytest.raises(regenpoint.RelError, match=r"a = 1, b = 9, misses `availability >= 0.99` by 0.09"):
        UNIT.optimize({"a": (1, 9), "b": (1, 9)}, minimize="b - a", subject_to="availability >= 0.99")


def test_a_region_that_no_scanned_point_lies_in():
    best = UNIT.optimize({"a": (0.1, 9), "b": (0.1, 9)}, minimize="a", subject_to="(a - 4)^2 + (b - 5)^2 <= 1e-4")
    assert best.value == close(3.99, 1e-8)


def test_breaking_even_among_whole_numbers():
    def mtsf(spares):
        rates = {(k, k + 1): 0.5 for k in range(spares + 1)} | {(k + 1, k): 1 for k in range(spares + 1)}
        return chain_measures(rates, {spares + 1})["mtsf"]

    first = next(spares for spares in range(9) if mtsf(spares) > 100)
    result = regenpoint.loads(SPARES).breakeven("mtsf - 100", {"S": range(9)})
    assert result.roots == [first]
    assert f"turns positive at {first}" in str(result)
    assert UNIT.breakeven("(a - 3) * (a - 7777.5)", {"a": range(1, 100_000)}).roots == [3, 7778]


@pytest.mark.parametrize("text", ["3..1", "0.5..3", "1...4", "1..4:2"])
def test_a_range_of_whole_numbers_that_is_not_one(rel, tmp_path, text):
    (tmp_path / "spares.rel").write_text(SPARES)
    done = rel("sweep", tmp_path / "spares.rel", "--vary", f"S={text}")
    assert (done.status, "not a rising range of whole numbers" in done.err) == (2, True)


def test_a_sweep_over_whole_numbers(rel, tmp_path):
    (tmp_path / "spares.rel").write_text(SPARES)
    answer = json.loads(rel("sweep", tmp_path / "spares.rel", "--vary", "S=0..2", "--measure", "cost", "--json").out)
    assert answer["measures"]["cost"] == close([spares_cost(spares, 1.0) for spares in range(3)])


def test_a_measure_that_is_infinite_somewhere_or_everywhere():
    assert UNIT.optimize({"a": (0, 1), "b": (1, 2)}, minimize="mtsf + mdt").at == {"a": 1, "b": 2}
    with pytest.warns(regenpoint.RelWarning, match="the same at every point"):
        assert UNIT.optimize({"b": (1, 2)}, maximize="mtsf", values={"a": 0}).value == math.inf
