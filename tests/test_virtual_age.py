"""Imperfect repair in both of Kijima's models, against series, recursions and quadrature."""

import math

import numpy as np
import pytest
from helpers import close
from scipy.integrate import quad

import regenpoint

REPAIRED = """
param q = 0.5
clock life ~ {law}
state working up initial
state mending down holds life
working -> mending on life {at_failure} count failure
mending -> working rate 0.2 {after_repair}
"""
OVERHAULED = """
param q = 0.5
clock life ~ weibull(2.5, 100)
clock overhaul ~ deterministic(40)
state working up initial
working -> working on overhaul keep life by q {model}
"""
FATAL = "state broken down\nworking -> broken on life"
PATCHED = "working -> working on life keep life count failure"
THREE_LIVES = """
param q = 0.4
var failures : 0..3 = 0
clock life ~ weibull(2, 1)
when failures < 3 -> failures = failures + 1 on life keep life by q since last
down when failures == 3
"""


def repaired(law="weibull(2.5, 100)", at_failure="keep life by q", after_repair="", q=0.5):
    return regenpoint.loads(REPAIRED.format(law=law, at_failure=at_failure, after_repair=after_repair), {"q": q})


def exact(model, *measures):
    """Return the values of some measures, which must all be found without simulation."""
    return list(model.solve(measures=list(measures), method="exact").values())


def failure_frequency(shape, q):
    """Return the frequency from the transform of the cumulative hazard at failure, which is Σ q^(k·shape) Eₖ.

    With the power p = 1/shape below 1, E[Z^p] = p/Γ(1 − p) ∫ (1 − E[exp(−sZ)]) s^(−1−p) ds.
    """
    weights = q ** (shape * np.arange(5000))
    power = 1 / shape

    def integrand(log_s):
        return -math.expm1(-np.log1p(math.exp(log_s) * weights).sum()) * math.exp(-power * log_s)

    age_at_failure = 100 * power / math.gamma(1 - power) * quad(integrand, -100, 300, points=[-5, 0, 5], limit=200)[0]
    return 1 / ((1 - q) * age_at_failure + 5)


def hazard_under_overhauls(time, model, q=0.5):
    """Return the cumulative hazard up to a time, of a unit that is overhauled every 40."""
    age = 0.0
    hazard = 0.0
    for start in np.arange(0, time, 40):
        length = min(40, time - start)
        hazard += ((age + length) / 100) ** 2.5 - (age / 100) ** 2.5
        age = age + q * length if model else q * (age + length)
    return hazard


@pytest.mark.parametrize(("shape", "q"), [(2.5, 0.001), (2.5, 0.5), (2.5, 0.99), (1.3, 0.8), (8, 0.5)])
def test_the_long_run(shape, q):
    model = repaired(f"weibull({shape}, 100)", q=q)
    assert exact(model, "frequency(failure)") == close([failure_frequency(shape, q)], 1e-7)


def test_a_held_clock_may_be_made_younger_later():
    model = repaired(at_failure="keep life", after_repair="keep life by q")
    assert exact(model, "frequency(failure)") == close([failure_frequency(2.5, 0.5)], 1e-6)


@pytest.mark.parametrize("model", ["", "since last"])
@pytest.mark.parametrize(("q", "plain"), [(0, ""), (1, "keep life")])
def test_the_extreme_factors_are_renewal_and_minimal_repair(model, q, plain):
    expected = exact(repaired(at_failure=plain), "events(failure, 40)")
    assert exact(repaired(at_failure=f"keep life by q {model}", q=q), "events(failure, 40)") == close(expected)


@pytest.mark.parametrize(("q", "plain"), [(1e-9, ""), (1 - 1e-9, "keep life")])
def test_curves_near_the_extreme_factors(q, plain):
    measures = ["events(failure, 60)", "unavailability(60)"]
    assert exact(repaired(q=q), *measures) == close(exact(repaired(at_failure=plain), *measures), 1e-6)


def test_a_nearly_fixed_life_keeps_its_rhythm():
    # The unit fails near the age 100 and goes back to 50, where its hazard is still nothing.
    text = "clock life ~ weibull(20, 100)\nstate U up\nU -> U on life keep life by 0.5 count failure"
    hazards = np.random.default_rng(1).exponential(size=(40_000, 40))
    ages = 100 * hazards ** (1 / 20)
    times = np.cumsum(ages / 2, axis=1) + ages / 2
    expected = (times <= 1520).sum(axis=1).mean()
    assert exact(regenpoint.loads(text), "events(failure, 1520)") == pytest.approx([expected], abs=0.008)


@pytest.mark.parametrize("model", ["", "since last"])
def test_overhauls_on_a_calendar(model):
    def survival(time):
        return math.exp(-hazard_under_overhauls(time, model))

    fatal = regenpoint.loads(OVERHAULED.format(model=model) + FATAL)
    assert exact(fatal, "reliability(120)", "reliability(333)") == close([survival(120), survival(333)])
    mtsf = sum(quad(survival, start, start + 40)[0] for start in range(0, 2000, 40))
    assert exact(fatal, "mtsf") == close([mtsf], 1e-6)


def test_overhauls_with_minimal_repair_between():
    model = regenpoint.loads(OVERHAULED.format(model="") + PATCHED)
    expected = [(0.8**2.5 - 0.4**2.5) / 40, hazard_under_overhauls(333, model="")]
    assert exact(model, "frequency(failure)", "events(failure, 333)") == close(expected, 1e-6)


def test_the_first_model_over_three_lives():
    def mean_life(age):
        return quad(lambda x: math.exp(-x * (2 * age + x)), 0, math.inf)[0]

    def expected(function, age):
        """Average a function of the next virtual age over one life."""
        return quad(lambda x: 2 * (age + x) * math.exp(-x * (2 * age + x)) * function(age + 0.4 * x), 0, 7)[0]

    mtsf = mean_life(0) + expected(lambda age: mean_life(age) + expected(mean_life, age), 0)
    assert exact(regenpoint.loads(THREE_LIVES), "mtsf") == close([mtsf], 1e-6)


@pytest.mark.parametrize(
    ("law", "repair", "fate"),
    [
        ("weibull(2.5, 100)", "keep life by q since last", "grows for ever"),
        ("hazard(1.2 / (1 + t))", "keep life by q", "dies away"),
    ],
)
def test_a_clock_without_a_long_run_is_named(law, repair, fate):
    with pytest.raises(regenpoint.RelError, match=f"nothing renews `life`, and its hazard {fate}"):
        exact(repaired(law, repair), "availability")


def test_a_fixed_clock_that_is_made_younger_is_left_to_simulation():
    with pytest.raises(regenpoint.RelError, match="the age of `life`, a deterministic clock"):
        exact(repaired("deterministic(100)"), "availability")
