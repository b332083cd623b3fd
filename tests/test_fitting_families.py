"""Fits to models of parts, and the families whose durations no fit may take as independent draws."""

import pytest
from helpers import TWO_STATES, close

import regenpoint

DURATIONS = "3 12 20 45 8 31 1 17 26 37".replace(" ", "\n")
MEAN = 20
ON_CLOCKS = TWO_STATES + "U -> D on life\nD -> U on repair\n"


@pytest.mark.parametrize(
    ("text", "heading", "cause"),
    [
        (
            "clock life ~ exponential(a)\nclock repair ~ exponential(1)\ncorrelate life, repair by 0.5\n" + ON_CLOCKS,
            "life",
            "correlated",
        ),
        (
            "clock life ~ exponential(a)\nclock repair ~ exponential(1)\ncorrelate life, repair by 0.5\n" + ON_CLOCKS,
            "a",
            "correlated",
        ),
        ("clock life ~ geometric(a)\nclock repair ~ geometric(0.5)\n" + ON_CLOCKS, "life", "whole steps"),
        (TWO_STATES + "U -> D step a\nD -> U step 0.5", "a", "discrete time"),
        (TWO_STATES + "U -> D rate a * (2 + sin(t))\nD -> U rate 1", "a", "changes with `t`"),
        (TWO_STATES + "U -> D rate 2 + sin(t) count trip\nD -> U rate 1", "trip", "changes with `t`"),
        (
            "clock life ~ weibull(2, 9)\nstate U up\nU -> U on life keep life by a",
            "life",
            "virtual age",
        ),
        (
            "var k : 0..1 = 0\nclock life ~ weibull(2, 9 + k)\ndown when k == 1\nwhen k >= 0 -> k = 1 - k on life",
            "life",
            "depends on the state",
        ),
    ],
)
def test_durations_that_are_not_independent_draws_are_refused(estimate, text, heading, cause):
    model = regenpoint.loads("param a = 0.1\n" + text)
    with pytest.raises(regenpoint.RelError, match=f"cannot be fitted: .*{cause}"):
        estimate(f"{heading}\n{DURATIONS}", model)
    with pytest.raises(regenpoint.RelError, match=cause):
        model.study([10], 2, observe=heading)


def test_a_parts_law_is_fitted_for_all_its_units(estimate):
    model = regenpoint.loads("part pump ~ exponential(0.5) units 2 repair exponential(1)")
    fit = estimate(f"pump_life\n{DURATIONS}", model, "unavailability")
    assert fit.estimates == close({"pump_life.rate": 1 / MEAN})
    assert fit["unavailability"] == close((1 / (MEAN + 1)) ** 2)


def test_units_with_a_clock_each_share_the_fitted_law(estimate):
    model = regenpoint.loads("part pump ~ exponential(1) units 2 repair gamma(2, 1)")
    fit = estimate(f"pump_repair\n{DURATIONS}", model, "availability")
    # A fitted gamma law has the mean of its data.
    assert fit["availability"] == close(1 - (MEAN / (MEAN + 1)) ** 2, 1e-6)


@pytest.mark.parametrize("heading", ["lambda", "fan_life"])
def test_a_plant_that_is_too_large_to_list_is_fitted(estimate, heading):
    model = regenpoint.loads("param lambda = 1\npart fan[1..40] ~ exponential(lambda) repair exponential(10)")
    fit = estimate(f"{heading}\n{DURATIONS}", model)
    assert fit["availability"] == close((MEAN / (MEAN + 0.1)) ** 40)


def test_a_part_itself_heads_no_column(estimate):
    with pytest.raises(regenpoint.RelError, match="no column is headed") as caught:
        estimate(f"pump\n{DURATIONS}", regenpoint.loads("part pump ~ exponential(1) repair exponential(2)"))
    assert "`pump_life`" in caught.value.diagnostics[0].hint
