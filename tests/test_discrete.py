"""Numbers in discrete time, against closed forms in many digits and against an enumeration."""

import math

import mpmath
import numpy as np
import pytest
from helpers import TWO_STATES, close, covers
from scipy import stats
from step_models import StepModel

import regenpoint
from regenpoint.stdlib.laws import LAWS

UNIT = "param p = 0.1\nparam r = 0.4\n" + TWO_STATES + "U -> D step p count failure\nD -> U step r"
WEARING = TWO_STATES + "U -> D on life\nD -> U step 0.5\nclock life ~ "
STANDBY = """
state S0 up
state S1 up
state S2 down
S0 -> S1 on life
S1 -> S0 on repair
S1 -> S2 on life
S2 -> S1 on repair
"""
REPAIR = "clock repair ~ geometric(0.4)\n"
LIFE = "clock life ~ geometric(0.1)\n"


def exact(text, *measures, **values):
    solution = regenpoint.loads(text, values).solve(measures=list(measures), method="exact")
    return [solution[measure] for measure in measures]


@pytest.mark.parametrize(
    ("name", "values", "reference"),
    [
        ("geometric", (0.3,), stats.geom(0.3)),
        ("negative_binomial", (3, 0.4), stats.nbinom(3, 0.4, loc=3)),
        (
            "discrete_weibull",
            (0.9, 1.5),
            stats.rv_discrete(values=(range(1, 80), -np.diff(0.9 ** (np.arange(80) ** 1.5)))),
        ),
    ],
)
def test_laws(name, values, reference):
    law = LAWS[name](*values)
    steps = np.arange(1.0, 12)
    assert law.pdf(steps) == close(reference.pmf(steps))
    assert law.sf(steps + 0.5) == close(reference.sf(steps))
    assert law.cdf(steps) == close(reference.cdf(steps))
    assert law.hazard(steps) == close(reference.pmf(steps) / reference.sf(steps - 1))
    assert law.expectation() == close(reference.mean())
    sample = law.sample(np.random.default_rng(1), 20_000)
    assert (sample[:, None] == steps).mean(axis=0) == pytest.approx(reference.pmf(steps), abs=0.012)


def test_the_mean_of_a_long_tail():
    assert LAWS["discrete_weibull"](0.9, 0.5).expectation() == close((0.9 ** np.sqrt(np.arange(400_000))).sum())


@pytest.mark.parametrize(
    ("law", "survival", "x"),
    [
        ("discrete_weibull(0.9, 2)", lambda k: 0.9 ** (k**2), 0.1),
        ("discrete_weibull(0.97, 0.45)", lambda k: 0.97 ** (k**0.45), 1e-5),
        ("geometric(0.3, shift = 2)", lambda k: 0.7 ** np.maximum(k - 2, 0), 0.1),
        ("negative_binomial(2, 0.5)", lambda k: (1 + k) * 0.5**k, 0.1),
    ],
)
def test_the_transform_of_a_clock(law, survival, x):
    steps = np.arange(30 / x)
    complement = -math.expm1(-x) * (survival(steps) @ np.exp(-x * steps))
    assert exact(WEARING + law, f"lst(life, {x})", f"1 - lst(life, {x})") == close([1 - complement, complement])


@pytest.mark.parametrize("seed", range(25))
def test_random_models_agree_with_an_enumeration(seed):
    model = StepModel(seed)
    expected = model.measures()
    assert exact(model.text, *expected) == pytest.approx(list(expected.values()), rel=1e-9, abs=1e-13)


def test_the_simulator_agrees():
    model = StepModel(26)
    expected = model.measures()
    measures = ["unavailability", "reliability(9)", "events(x, 8)"]
    solution = regenpoint.loads(model.text).solve(measures=measures, method="simulate", precision=0.02)
    assert all(covers(solution, measure, expected[measure]) for measure in measures)


def test_the_conventions_of_one_unit():
    measures = ["mtsf", "uptime(1)", "uptime(2.5)", "availability(1.9)", "events(failure, 1)", "variance(tsf)"]
    assert exact(UNIT, *measures) == close([10, 1, 1.9 + 0.85 / 2, 0.9, 0.1, 90])
    assert exact(UNIT, "sojourn(D)", "p(U, D)", "derivative(mtsf, p)") == close([2.5, 1, -100], 1e-7)


def test_a_quantile_at_a_tie_and_beyond_reach():
    assert exact(UNIT, "quantile(tsf, 0.19)", "quantile(tsf, 0.1900001)") == [2, 3]
    two_fates = TWO_STATES + "state Safe up\nU -> D step 0.1\nU -> Safe step 0.1"
    assert exact(two_fates, "quantile(tsf, 0.18)", "quantile(tsf, 0.5)", "quantile(tsf, 0.6)") == [
        2,
        math.inf,
        math.inf,
    ]


@pytest.mark.parametrize("steps", [10, 10**9, 10**11])
def test_tiny_chances_over_far_horizons(steps):
    with mpmath.workdps(60):
        p, r = mpmath.mpf("1e-9"), mpmath.mpf("3e-9")
        settled = 1 - (1 - p - r) ** steps
        expected = {
            f"reliability({steps})": (1 - p) ** steps,
            f"unreliability({steps})": 1 - (1 - p) ** steps,
            f"unavailability({steps})": p / (p + r) * settled,
            f"downtime({steps})": p / (p + r) * (steps - settled / (p + r)),
            f"reliability({steps}, {steps})": (1 - p / (p + r) * settled) * (1 - p) ** steps,
            "quantile(tsf, 0.5)": mpmath.ceil(mpmath.log(0.5) / mpmath.log(1 - p)),
        }
    assert exact(UNIT, *expected, p=1e-9, r=3e-9) == close([float(value) for value in expected.values()], 1e-11)


def test_a_discrete_weibull_keeps_the_digits_of_its_q():
    assert exact(WEARING + "discrete_weibull(1 - 1e-13, 2)", "unreliability(3)") == close([9e-13], 1e-10)


def test_a_periodic_chain():
    ring = "state A up\nstate B up\nstate C down\nA -> B step 1\nB -> C step 1\nC -> A step 1"
    measures = ["unavailability", "unavailability(1e9 + 1)", "unavailability(1e9)", "downtime(3e9)", "variance(tsf)"]
    assert exact(ring, *measures) == close([1 / 3, 1, 0, 1e9, 0])


def test_a_long_calendar_over_a_far_horizon():
    tested = "clock test ~ deterministic(5000)\n" + TWO_STATES + "U -> D step 1e-9\nU -> U on test\nD -> U on test"
    lost = -np.expm1(np.arange(5000) * math.log1p(-1e-9))
    measures = ["unavailability", "unavailability(1e9 + 70)", "downtime(1e9)"]
    assert exact(tested, *measures) == close([lost.mean(), lost[70], lost.mean() * 1e9])


def test_a_large_chain_is_carried_on_once_it_has_settled():
    """A life ends fatally with the chance 1e-9, so the time to failure is very nearly exponential."""
    text = "clock life ~ discrete_weibull(0.3, 0.5)\n" + TWO_STATES
    text += "U -> U on life prob 1 - 1e-9 count x\nU -> D on life prob 1e-9"
    mean = (0.3 ** np.sqrt(np.arange(100_000))).sum()
    failed = -math.expm1(-1 / mean)
    measures = ["unreliability(1e9)", "downtime(1e9)", "events(x, 1e9)"]
    assert exact(text, *measures) == close([failed, 1e9 * (1 - mean * failed), 1e9 * failed], 1e-6)


def test_clocks_that_are_due_together_fire_in_the_order_declared():
    """From S1 the system fails with the chance 0.1 in a step, or 0.06 if a repair in that step is in time."""
    assert exact(LIFE + REPAIR + STANDBY, "mtsf") == close([10 + (1 + 0.36 * 10) / 0.1])
    assert exact(REPAIR + LIFE + STANDBY, "mtsf") == close([10 + (1 + 0.36 * 10) / 0.06])


def test_the_cut_of_a_long_tail_is_within_the_stated_error():
    solution = regenpoint.loads(WEARING + "discrete_weibull(0.7, 0.5)").solve(measures=["mtsf"], method="exact")
    mean = (0.7 ** np.sqrt(np.arange(100_000))).sum()
    assert solution["mtsf"] == close(mean)
    assert abs(solution["mtsf"] - mean) <= solution.errors["mtsf"] < 1e-8 * mean


def test_a_failure_that_needs_the_far_tail():
    text = "clock job ~ discrete_weibull(0.5, 2)\nclock limit ~ deterministic(12)\n" + TWO_STATES
    text += "U -> U on job restart limit\nU -> D on limit"
    assert exact(text, "mtsf") == close([sum(0.5 ** (k * k) for k in range(12)) * 2.0**144])


def test_minimal_repair_follows_the_hazard():
    text = "clock life ~ discrete_weibull(0.99, 1.5)\nstate U up\nU -> U on life keep life count patch"
    hazards = 1 - 0.99 ** np.diff(np.arange(2001) ** 1.5)
    assert exact(text, "events(patch, 2000)") == close([hazards.sum()])


def test_instant_choices_and_an_initial_distribution():
    text = """
    state Start up initial
    state U up
    state Choice up
    state D down
    Start -> U instantly prob 0.75
    Start -> D instantly prob 0.25 count x
    U -> Choice on life
    Choice -> D instantly prob 0.5 count x
    Choice -> U instantly prob 0.5
    clock life ~ negative_binomial(2, 0.5)
    """
    measures = ["mtsf", "variance(tsf)", "unavailability(2)", "events(x, 2)", "events(x, tsf)", "uptime(1)"]
    second_moment = 2 * 4 + 2 * 16 + 8**2  # Of a geometric number of lives, each with the mean and the variance 4.
    assert exact(text, *measures) == close([6, 0.75 * second_moment - 36, 0.34375, 0.34375, 1, 0.75])


def test_rules_and_a_sweep():
    text = """
    param p = 0.1
    var failed : 0..3 = 0
    down when failed == 3
    when failed < 3 -> failed = failed + 1 step p
    when failed > 0 -> failed = failed - 1 step 0.5
    """
    for repair in ["", "clock idle ~ deterministic(2)\nwhen true -> failed = failed on idle"]:
        table = regenpoint.loads(text + repair).sweep({"p": [0.1, 0.25]}, measures=["unavailability"])
        assert table["unavailability"] == close([0.2**3 / 1.248, 0.5**3 / 1.875])


def test_chances_that_depend_on_the_time():
    text = TWO_STATES + "U -> D step 1 / (t + 2) count failure"
    measures = ["reliability(9)", "uptime(3.5)", "events(failure, 999)", "availability(0)"]
    assert exact(text, *measures) == close([0.1, 1 + 1 / 2 + 1 / 3 + 0.5 / 4, 0.999, 1])
    with pytest.raises(regenpoint.RelError, match="depend on `t`"):
        exact(text, "mtsf")


def test_whole_steps_beside_a_rate_are_not_taken_for_a_fixed_time():
    model = regenpoint.loads("clock life ~ geometric(0.5)\n" + TWO_STATES + "U -> D on life\nU -> D rate 1")
    with pytest.raises(regenpoint.RelError, match="mixed with constant rates"):
        model.solve(measures=["mtsf"], method="exact")
    with pytest.raises(regenpoint.RelError, match="mixed with constant rates"):
        model.formula("mtsf")
    mean = -math.expm1(-1) / (1 - 0.5 / math.e)
    assert covers(model.solve(measures=["mtsf"], precision=0.02), "mtsf", mean)
