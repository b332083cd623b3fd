"""Correlated clocks, and laws that depend on the state: exact and simulated, against closed forms.

In Downton's law both durations have N phases, with P(N = n) = (1 − R)·Rⁿ⁻¹, and so their covariance is R/(λμ).
"""

import math

import numpy as np
import pytest
from helpers import CASES, close, covers

import regenpoint

LAMBDA, MU, R = 0.5, 2.0, 0.4
CLOCKS = f"param r = {R}\nclock x ~ exponential({LAMBDA})\nclock y ~ exponential({MU})\ncorrelate x, y by r\n"
STATES = CLOCKS + "state A up\nstate B up\nstate D down\n"
IN_TURN = STATES + "A -> B on x\nB -> D on y\n"
VARIANCE_OF_SUM = 1 / LAMBDA**2 + 1 / MU**2 + 2 * R / (LAMBDA * MU)

pytestmark = pytest.mark.filterwarnings("ignore:.*dead end")


def survival_of_sum(time, correlation=R):
    """X + Y has the transform 1/((1 + s/λ)(1 + s/μ) − R·s²/(λμ)), which is that of two exponential stages."""
    fast, slow = np.sort(np.roots([(1 - correlation) / (LAMBDA * MU), 1 / LAMBDA + 1 / MU, 1]))
    return (fast * math.exp(slow * time) - slow * math.exp(fast * time)) / (fast - slow)


def mean_with_restarts_of_y(rate):
    """With n phases, a duration that is restarted at this rate takes (zⁿ − 1)/rate on average."""
    z = 1 + rate * (1 - R) / MU
    return 1 / LAMBDA + ((1 - R) * z / (1 - R * z) - 1) / rate


def mean_with_restarts_of_x(rate):
    """A duration with n phases is completed with the chance wⁿ, so the completed ones have fewer."""
    w = 1 / (1 + rate * (1 - R) / LAMBDA)
    return 1 / LAMBDA + (1 - R) / MU / (1 - R * w)


WEATHER = "var stage : 0..2\nvar wet : 0..1\ndown when stage == 2\nwhen true -> wet = 1 - wet rate 0.5\n"
WET_AT_FIRST_STAGE = 0.25
"""The chance of `wet` after an exponential time with the mean 1."""

MODELS = {
    "variance": (IN_TURN, "variance(tsf)", VARIANCE_OF_SUM),
    "curve": (IN_TURN, "reliability(3)", survival_of_sum(3)),
    "no earlier first clock": (STATES + "A -> B on y\nB -> D on x", "variance(tsf)", 1 / LAMBDA**2 + 1 / MU**2),
    "a general clock between": (
        STATES + "clock g ~ uniform(0, 3)\nstate W up\nA -> W on x\nW -> B on g\nB -> D on y",
        "variance(tsf)",
        VARIANCE_OF_SUM + 0.75,
    ),
    "kept and held": (
        IN_TURN + "A -> A rate 3\nstate H up holds y\nB -> H rate 2\nH -> Skip rate 1\nstate Skip up\n"
        "Skip -> B instantly",
        "variance(tsf)",
        # Each unit of Y brings a Poisson number of pauses, with the mean 2 and the second moment 4 in all.
        1 / LAMBDA**2 + 9 / MU**2 + 6 * R / (LAMBDA * MU) + 4 / MU,
    ),
    "second restarted": (IN_TURN + "B -> B rate 1 restart y", "mtsf", mean_with_restarts_of_y(1)),
    "first restarted": (IN_TURN + "A -> A rate 1 restart x", "mtsf", mean_with_restarts_of_x(1)),
    "first minimally repaired": (
        STATES + "state W up\nA -> W on x keep x\nW -> B on x\nB -> D on y",
        "mtsf",
        2 / LAMBDA + (1 + R) / MU,
    ),
    "two followers": (
        STATES + f"clock z ~ exponential({MU})\ncorrelate x, z by r\nstate W up\nA -> W on x\nW -> B on z\nB -> D on y",
        "variance(tsf)",
        VARIANCE_OF_SUM + (1 + 2 * R) / MU**2 + 2 * R / (LAMBDA * MU),
    ),
    "a law stays while its variable changes": (
        WEATHER + "clock c ~ uniform(0, 2 + 4 * wet)\nwhen stage == 0 -> stage = 1 rate 1\n"
        "when stage == 1 -> stage = 2 on c",
        "mtsf",
        2 + 2 * WET_AT_FIRST_STAGE,
    ),
    "a clock that is held while new has not started": (
        WEATHER + "clock c ~ uniform(0, 2 + 4 * wet)\nwhen stage == 0 -> stage = 1 rate 1\nhold c when stage == 0\n"
        "when stage == 1 -> stage = 2 on c\nwhen stage == 1 -> stage = 0 rate 1e-12",
        "mtsf",
        2 + 2 * WET_AT_FIRST_STAGE,
    ),
    "ties go by the order of the clocks": (
        "var k : 0..3\nclock a ~ deterministic(1 + k)\nclock b ~ deterministic(2)\nwhen k == 0 -> k = 1 rate 1\n"
        "when k == 1 -> k = 2 on a\nwhen k == 1 -> k = 3 on b\ndown when k == 3\nwhen k == 2 -> k = 3 rate 1",
        "mtsf",
        4,
    ),
    "a hazard with a variable": (
        "var k : 0..2\nclock c ~ hazard(2 * t * (1 + 3 * k))\nwhen k < 2 -> k = k + 1 on c\ndown when k == 2",
        "mtsf",
        0.75 * math.sqrt(math.pi),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_exact_and_simulated(name):
    text, measure, expected = MODELS[name]
    model = regenpoint.loads(text)
    exact = model.solve(measures=measure, method="exact")
    assert exact[measure] == close(expected, 1e-7)
    assert abs(exact[measure] - expected) <= exact.errors[measure] + 1e-12
    assert covers(model.solve(measures=measure, method="simulate", precision=0.015), measure, expected)


def test_a_sweep_over_the_correlation():
    correlations = [0, 0.3, 0.8]
    table = regenpoint.loads(IN_TURN).sweep({"r": correlations}, ["reliability(9)", "mtsf"])
    assert list(table["reliability(9)"]) == close([survival_of_sum(9, r) for r in correlations], 1e-6)
    assert list(table["mtsf"]) == close([1 / LAMBDA + 1 / MU] * 3)


def test_a_rare_failure_that_needs_a_long_correlated_repair():
    """A spare fails at the rate ε during the repair that follows a life that was itself cut short at the rate 5."""
    text = STATES + "A -> B on x\nA -> A rate 5 restart x\nB -> A on y\nB -> D rate 1e-15"
    mean_repair = mean_with_restarts_of_x(5) - 1 / LAMBDA
    expected = (1 / LAMBDA + mean_repair) / (1e-15 * mean_repair)
    assert regenpoint.loads(text).solve(measures="mtsf")["mtsf"] == close(expected)


def test_a_correlation_too_strong_to_count_is_simulated_with_the_reason():
    model = regenpoint.load(CASES / "families" / "correlated.rel", {"r": 0.9995})
    with pytest.raises(regenpoint.RelError, match="counting the phases"):
        model.solve(measures="availability", method="exact")
