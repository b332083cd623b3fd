"""Indexed `param` and `let`, and `rate … prob …`."""

import numpy as np
import pytest
from helpers import TWO_STATES, chain_measures, close, faults, formula_value, python_value

import regenpoint

SERIES = """
param n = 3
param lambda[1..n] = 0.01, 0.02, 0.04 "a unit's rate"
for i in 1..n: let doubled[i] = 2 * lambda[i]
var failed : 0..n
down when failed > 0
for i in 1..n: when failed == 0 -> failed = i rate doubled[i] / 2
when failed > 0 -> failed = 0 rate 1
"""
LOADED = """
param lambda[0..2] = 0.1, 0.3, 0.9
var k : 0..3
down when k == 3
when k < 3 -> k = k + 1 rate lambda[k]
when k > 0 -> k = k - 1 rate 2
"""


def test_a_member_is_a_parameter_like_any_other():
    model = regenpoint.loads(SERIES)
    assert model.warnings == ()
    assert model.solve()["mtsf"] == close(1 / 0.07)
    assert model.solve({"lambda[2]": 0.05})["mtsf"] == close(10)
    assert model.solve({"λ": 0.1, "lambda[ 3 ]": 0.3})["mtsf"] == close(2)
    assert model.replace({"lambda[1]": 0.04}).solve({"n": 2})["mtsf"] == close(1 / 0.06)
    assert model.sweep({"lambda[3]": [0.07, 0.17], "n": [1, 3]}, "mtsf")["mtsf"] == close([100, 10, 100, 5])
    with pytest.warns(regenpoint.RelWarning, match="`n` takes whole numbers"):
        derivatives = model.sensitivity("mtsf").derivatives
    assert derivatives == close({f"lambda[{i}]": -1 / 0.07**2 for i in (1, 2, 3)}, 1e-6)


def test_an_index_may_depend_on_the_state():
    rates = {(0, 1): 0.1, (1, 2): 0.3, (2, 3): 0.9, (1, 0): 2, (2, 1): 2, (3, 2): 2}
    model = regenpoint.loads(LOADED)
    expected = chain_measures(rates, [3])
    assert dict(model.solve(measures=list(expected))) == close(expected)
    values = {"lambda[0]": 0.1, "lambda[1]": 0.3, "lambda[2]": 0.9}
    assert formula_value(model.formula("mtsf"), values) == close(expected["mtsf"])
    text = model.formula("mtsf", substituted=True).python()
    assert python_value(text, {"lambda": [0.1, 0.3, 0.9]}) == close(expected["mtsf"])


def test_members_may_follow_one_another_and_be_conditions():
    model = regenpoint.loads(f"""
        {LOADED}
        let y[0] = 1
        for i in 1..5: let y[i] = i * y[i - 1]
        for i in 1..2: let at[i] = k >= i
        measure m = y[5] + busy(at[2]) - busy(k >= 2)
    """)
    assert model.solve()["m"] == close(120)


@pytest.mark.filterwarnings("ignore::regenpoint.RelWarning")
def test_each_members_data_estimate_that_member(estimate):
    model = regenpoint.loads(f"""
        param m[1..2] = 1
        prior m[2] ~ gamma(2, 1)
        for i in 1..2: clock life[i] ~ exponential(1 / m[i])
        {TWO_STATES}
        U -> D on life[1]
        D -> U on life[2]
    """)
    assert estimate("life[1],m[2]\n10,1\n30,5", model, "mtsf").estimates == close({"m[1]": 20, "m[2]": 3}, 1e-6)


def test_a_rate_with_a_probability():
    model = regenpoint.loads("param c = 0.9\n" + TWO_STATES + "U -> D rate 1 + 1 prob 1 - c\nD -> U rate 1")
    assert model.sweep({"c": [0.9, 0.5]}, "mtsf")["mtsf"] == close(np.array([5, 1]))


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("param x[1..3] = 1, 2", "3 indices but 2 values"),
        ("param x[1..2] = 0,5, 0,7", "a decimal mark is a point"),
        ("param x[1..2] = 1\nparam x[2] = 3", "`x[2]` is declared twice"),
        ("param x = 1\nparam x[1..2] = 1", "declared twice"),
        ("param x[1..2] = 1\nU -> D rate x", "a value for each index"),
        ("param x[1..2] = 1\nU -> D rate x[3]", "there is no `x[3]`"),
        ("param x[1..2] = 1\nU -> D rate x[1.5]", "whole number"),
        ("param x[1..2] = 1\nparam y[1..x[1]] = 1", "cannot depend on a member"),
        ("param x[1..m] = 1", "unknown name `m`"),
        ("param x[1..1e9] = 1", "more than the limit"),
        ("for i in 1..2: let y = i", "needs an index"),
        ("for i in 1..2: let y[i] = y[3 - i]", "circular"),
        ("U -> D rate 2 prob 1.5", "the probability of U -> D is 1.5"),
        ("U -> D rate -2 prob -0.5", "between 0 and 1"),
    ],
)
def test_misuse(lines, cause):
    error = faults(TWO_STATES + lines)
    assert cause in str(error)
    assert error.diagnostics[0].line > 2


def test_a_member_that_a_state_lacks():
    assert "no `lambda[3]`, which the state k=3 needs" in str(faults(LOADED.replace("rate 2", "rate lambda[k]")))


@pytest.mark.parametrize("name", ["lambda[4]", "doubled[1]", "lambda[x]"])
def test_setting_what_is_no_member(name):
    with pytest.raises(regenpoint.RelError, match="parameter"):
        regenpoint.loads(SERIES, {name: 1})
