"""A user's own expression keeps the digits of a tiny risk, or says that it has lost them. mpmath is the reference."""

import decimal
import pickle
import random
import warnings
from fractions import Fraction

import mpmath as mp
import pytest
from helpers import TWO_STATES, UNIT, close

import regenpoint
from regenpoint.compiler.values import arithmetic

FUNCTIONS = {"exp": mp.exp, "log": mp.log, "sqrt": mp.sqrt, "gamma": mp.gamma, "min": min, "max": max, "abs": abs}

# In each, A is a chance near 1 and U is its complement.
EXPRESSIONS = [
    "1 - A^1000",
    "1 - A^2e7",
    "1 - A^2.5",
    "A^(-1000) - 1",
    "1 - sqrt(A)",
    "-log(A)",
    "1 - (1 - U)^1000",
    "1 - exp(1000 * log(A))",
    "1 - exp(-3 * U)",
    "log(1 + U)",
    "1 / A - 1",
    "A^1000 - A^1001",
    "1 - 3 * A^200 + 2 * A^300 + U",
    "2^U - 1",
    "1 - A^A",
    "gamma(A) - 1",
    "1 - gamma(1 + A)",
    "1 - min(A^500, sqrt(A))",
    "1 - max(A^500, sqrt(A))",
    "abs(A^77.5 - 1)",
    "1 - " + " * ".join(["A"] * 60),
    "(1 - A^1000) / U",
    "log(1 - A^1000)",
    "1 + (-A)^1001",
]


def reference(expression, **values):
    """Work out an expression of the language with 400 digits."""
    with mp.workdps(400):
        return float(eval(expression.replace("^", "**"), {**FUNCTIONS, "pi": mp.pi}, values))


def of_risk(expression, risk):
    """Work out an expression in A and U, where U is a function that gives the risk with many digits."""
    with mp.workdps(400):
        return reference(expression, U=risk(), A=1 - risk())


def long_run_risk(rate):
    """Return the unavailability of UNIT as a function."""
    return lambda: mp.mpf(rate) / (1 + mp.mpf(rate))


def risk_by(time, rate):
    """Return the unreliability of UNIT as a function."""
    return lambda: -mp.expm1(-mp.mpf(rate) * time)


def written_with(expression, chance, risk):
    """Return an expression in A and U with measures in their place."""
    return expression.replace("A", chance).replace("U", risk)


LONG_RUN = [written_with(expression, "availability", "unavailability") for expression in EXPRESSIONS]
CURVES = [written_with(expression, "reliability(t)", "unreliability(t)") for expression in EXPRESSIONS]


@pytest.mark.parametrize("rate", [1e-3, 1e-9, 1e-17, 1e-40, 1e-200])
def test_a_solution_keeps_the_digits_of_a_risk(rate):
    solution = UNIT.solve({"lambda": rate}, LONG_RUN)
    for expression, measure in zip(EXPRESSIONS, LONG_RUN, strict=True):
        truth = of_risk(expression, long_run_risk(rate))
        assert solution[measure] == close(truth, 1e-11), expression
        assert abs(solution[measure] - truth) <= solution.errors[measure] + 4e-16 * abs(truth), expression


def test_a_sweep_keeps_them():
    rates = [1e-30, 1e-18, 1e-14, 1e-11, 1e-8, 1e-5, 1e-2]
    for expression, measure in zip(EXPRESSIONS, LONG_RUN, strict=True):
        expected = [of_risk(expression, long_run_risk(rate)) for rate in rates]
        assert UNIT.sweep({"lambda": rates}, measure)[measure] == close(expected), expression


def test_a_curve_keeps_them():
    times = [1e-3, 1, 1e4, 1e8, 1e12]
    curves = UNIT.transient(times, CURVES, values={"lambda": 1e-18})
    for expression, measure in zip(EXPRESSIONS, CURVES, strict=True):
        expected = [of_risk(expression, risk_by(time, 1e-18)) for time in times]
        assert curves[measure] == close(expected, 1e-6), expression


def test_derivatives_and_searches_keep_them():
    slopes = ["derivative(1 - availability^1000, lambda)", "derivative(pi * sqrt(availability), lambda)"]
    assert list(UNIT.solve({"lambda": 1e-20}, slopes).values()) == close([1000, -float(mp.pi) / 2], 1e-6)
    roots = UNIT.breakeven("1 - (1 - unavailability)^1000 - 1e-16", {"lambda": (1e-21, 1e-17)}).roots
    assert roots == close([1e-19], 1e-8)


def test_a_time_and_its_part_that_is_lost():
    measures = ["10 - uptime(10)", "1 - (uptime(10) / 10)^1000", "sqrt(10) - sqrt(uptime(10))"]
    lost = 1e-20 * float(9 + mp.exp(-10))
    expected = [lost, 100 * lost, lost / 2 / 10**0.5]
    assert list(UNIT.solve({"lambda": 1e-20}, measures).values()) == close(expected, 1e-6)


def test_an_availability_from_the_mean_times_up_and_down():
    measure = "1 - (mut / (mut + mdt))^1000"
    assert UNIT.solve({"lambda": 1e-20}, measure)[measure] == close(1e-17)
    assert UNIT.sweep({"lambda": [1e-20, 1e-15]}, measure)[measure] == close([1e-17, 1e-12])


def test_three_copies_in_a_thousand_places():
    model = regenpoint.loads(
        "var bad : 0..3\ndown when bad == 3\n"
        "when bad < 3 -> bad = bad + 1 rate (3 - bad) * 1e-6\nwhen bad > 0 -> bad = bad - 1 rate 0.5\n"
        "measure loss = 1 - availability^1000"
    )
    assert model.solve()["loss"] == close(4.7999712e-14, 1e-8)


def test_twenty_million_blocks_that_are_scrubbed():
    model = regenpoint.loads(
        "clock scrub ~ deterministic(4320)\nvar bad : 0..3\ndown when bad == 3\n"
        "when bad < 3 -> bad = bad + 1 rate (3 - bad) * 1e-9\nwhen bad < 3 -> bad = 0 on scrub\n"
        "measure loss = 1 - reliability(175200)^2e7"
    )
    assert model.solve(measures="loss")["loss"] == close(6.477331337e-08, 1e-8)


@pytest.mark.parametrize(
    "rate",
    [
        "1 - (1 - p)^n",
        "1 - exp(-p * n)",
        "-log(1 - p * n)",
        "1 / (1 - p)^n - 1",
        "1 - sqrt(1 - p * n)",
        "2 - 2 * (1 - p)^n * exp(-p)",
    ],
)
def test_a_rate_keeps_its_digits_over_states_and_in_a_sweep(rate):
    model = regenpoint.loads(f"param p = 1e-18\nvar n : 1..4\ndown when n == 4\nwhen n < 4 -> n = n + 1 rate {rate}")
    chances = [1e-18, 1e-12, 1e-7, 0.01]
    expected = [sum(1 / reference(rate, p=mp.mpf(p), n=n) for n in (1, 2, 3)) for p in chances]
    assert model.solve(measures="mtsf")["mtsf"] == close(expected[0])
    assert model.sweep({"p": chances}, "mtsf")["mtsf"] == close(expected)


def test_a_parameter_keeps_its_digits_also_in_another_process():
    model = regenpoint.loads(f"param kept = (1 - 1e-30)^1e6\n{TWO_STATES}U -> D rate 1 - kept")
    assert model.solve(measures="mtsf")["mtsf"] == close(1e24)
    root = arithmetic.FUNCTIONS["sqrt"](1 - Fraction(1, 10**30))
    assert arithmetic.add([1, -pickle.loads(pickle.dumps(root))]) == close(5e-31)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("sqrt(2)^2 == 2", 1),
        ("floor(log(1000) / log(10))", 3),
        ("ceil(log(8) / log(2))", 3),
        ("8^(1/3)", 2),
        ("mod(sqrt(18), sqrt(2))", 0),
        ("gamma(0.5) - sqrt(pi)", 0),
        ("exp(-1e-30) < 1", 1),
        ("if (1 - 1e-30)^1000 < 1 then 5 else 6", 5),
        ("0^0 + 0^2.5 + exp(-1e9)", 1),
    ],
)
def test_rounding_tips_no_comparison(expression, expected):
    assert UNIT.solve(measures=expression)[expression] == expected


def test_what_rounding_takes_is_warned_of_and_not_shown():
    measure = "1e70 * (sqrt(2 + unavailability) - sqrt(2))"
    with pytest.warns(regenpoint.RelWarning, match="not reached"):
        solution = UNIT.solve({"lambda": 1e-70}, measure)
    assert "0 ± " in str(solution)
    assert solution.errors[measure] > 8**-0.5


def test_the_callers_decimal_settings_do_not_matter():
    with decimal.localcontext(prec=3, traps=[decimal.Inexact]):
        assert UNIT.solve(measures="log(7.123)")["log(7.123)"] == close(float(mp.log(7.123)), 1e-15)


def random_expression(draw, depth):
    """Return an expression in A and U that stays positive inside each function."""
    if depth == 0:
        return draw.choice(["A", "A", "(1 - U)", "exp(-U)"])
    left = random_expression(draw, depth - 1)
    right = random_expression(draw, draw.randrange(depth))
    return draw.choice(
        [
            f"({left})^{draw.choice([2, 37, 1000, 0.25])}",
            f"sqrt({left})",
            f"exp(5 * log({left}))",
            f"({left} * {right})",
            f"({left} / {right}^0.5)",
            f"(({left} + 3 * {right}) / 4)",
            f"min({left}, {right})",
        ]
    )


@pytest.mark.parametrize("seed", range(3))
def test_random_expressions_are_within_their_stated_errors(seed):
    draw = random.Random(seed)
    rates = [1e-25, 1e-16, 1e-12, 1e-9]
    for _ in range(10):
        expression = "1 - " + random_expression(draw, 3)
        measure = written_with(expression, "availability", "unavailability")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", regenpoint.RelWarning)  # The terms may happen to cancel exactly.
            table = UNIT.sweep({"lambda": rates}, measure)
        for rate, value, error in zip(rates, table[measure], table.errors[measure], strict=True):
            truth = of_risk(expression, long_run_risk(rate))
            assert abs(value - truth) <= 2 * error + 1e-300, expression
            assert error <= 1e-9 * max(abs(truth), rate), expression
