"""Formulas of the measures that take a weight or an expression of the state, in every format."""

import math

import pytest
from helpers import close, formula_value, python_value

import regenpoint

VALUES = {"a": 0.3, "c": 2.5, "p": 0.4}
STATES = """
param a = 0.3
param c = 2.5
param p = 0.4
state U up
state V up
state A down
state B down
"""
TWO_FAILURES = "U -> A rate a\nU -> B rate 0.2\nA -> V rate 1\nB -> V rate 1\nV -> U rate 1"
FAILURE_IS_UNCERTAIN = "U -> V rate a\nU -> A rate 0.2\nU -> B rate 0.1"
TRANSITIONS = {
    "clock": """
        clock repair ~ deterministic(2)
        U -> V rate a
        U -> B rate 0.03
        V -> U on repair
        V -> A rate 0.2
        A -> V on repair
        B -> U rate 2""",
    "kernels": """
        U -> V kernel p * a * exp(-a * t)
        U -> B kernel (1 - p) * exp(-t)
        V -> U rate 1
        V -> A rate 0.2
        A -> U kernel t * exp(-t)
        B -> U rate 2""",
    "instant choices": """
        state Start up initial
        state Switch up
        Start -> U instantly prob p
        Start -> A instantly prob 1 - p
        U -> Switch rate a
        Switch -> V instantly prob p
        Switch -> B instantly prob 1 - p
        V -> A rate 1
        A -> U rate 1
        B -> U rate 2""",
}


def assert_formula_gives(model, measure, expected):
    """Check the readable and the Python form, and that the readable one prints."""
    readable = model.formula(measure)
    assert formula_value(readable, VALUES) == close(expected)
    assert " = " in repr(readable)
    assert r"\end{document}" in readable.latex()
    assert python_value(model.formula(measure, substituted=True).python(), VALUES) == close(expected)


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        # The first failure is into A with the chance 0.3 / 0.5, after a mean time of 2.
        ("average(0.5 * A + B, tsf)", 0.5 * 0.6 + 0.4),
        ("average(c^2 * A - B + 7 * U, tsf)", 6.25 * 0.6 - 0.4),
        ("average(if c > 1 then 2 * A else B, tsf)", 2 * 0.6),
        ("accumulated(c * U + A, tsf)", 2.5 * 2),
        ("derivative(average(c^2 * A + B, tsf), c)", 5 * 0.6),
    ],
)
def test_a_weighted_first_failure(measure, expected):
    assert_formula_gives(regenpoint.loads(STATES + TWO_FAILURES), measure, expected)


@pytest.mark.parametrize("name", TRANSITIONS)
@pytest.mark.parametrize(
    "measure", ["average({}, tsf)", "accumulated({}, tsf)", "average({})", "discounted(accumulated({}, t), a)"]
)
def test_a_reward_has_the_solvers_value(name, measure):
    model = regenpoint.loads(STATES + TRANSITIONS[name])
    measure = measure.format("c * A - 0.5 * B + 3 * V")
    assert_formula_gives(model, measure, model.solve(measures=measure)[measure])


def test_a_system_that_starts_down_has_the_weight_of_that_state():
    model = regenpoint.loads(STATES.replace("A down", "A down initial") + TWO_FAILURES)
    assert_formula_gives(model, "average(c^2 * A + B, tsf)", 6.25)
    assert_formula_gives(model, "derivative(average(c^2 * A + B, tsf), c)", 5)


@pytest.mark.parametrize(
    ("reward", "expected"),
    [("V", math.inf), ("U - c * V", -math.inf), ("-V", -math.inf), ("if c > 1 then A else V", 0)],
)
def test_an_endless_total_has_the_sign_of_its_reward(reward, expected):
    model = regenpoint.loads(STATES + FAILURE_IS_UNCERTAIN)
    formula = model.formula(f"accumulated({reward}, tsf)", substituted=True)
    assert python_value(formula.python(), VALUES) == expected


def test_a_discount_rate_must_be_positive():
    with pytest.raises(regenpoint.RelError, match="must be more than 0"):
        regenpoint.loads(STATES + TWO_FAILURES).formula("discounted(uptime(t), -0.1)")
