"""Rates and chances in `t`, against closed forms and against scipy's integration of the forward equations."""

import math
from itertools import pairwise

import numpy as np
import pytest
from helpers import close
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import regenpoint

PAIR = """
state both up initial
state one up
state none down
both -> one rate 2 * lambda count first
one -> none rate lambda
"""
AT_A_RATE = "one -> both rate 0.25\nnone -> one rate 0.25"
ON_A_CLOCK = "one -> both on repair\nnone -> one on repair"
SEASONS = "0.02 * (1 + 0.8 * sin(2 * pi * t / 365))"


def pair(rate, repair=None):
    """Return two units in parallel with one repairman, who works at the rate 0.25 or by a law."""
    repairs = f"clock repair ~ {repair}\n{ON_A_CLOCK}" if repair else AT_A_RATE
    return regenpoint.loads(f"let lambda = {rate}\n{PAIR}{repairs}")


def unit(rate, more=""):
    """Return one unit that fails at this rate."""
    return regenpoint.loads(f"state U up initial\nstate D down\nU -> D rate {rate} count failure\n{more}")


def exact(model, *measures):
    """Return the values of some measures, which must all be found without simulation."""
    return list(model.solve(measures=list(measures), method="exact").values())


def pair_generator(rate, is_repaired=True):
    """Return the pair's generator, with a last column that sums the time down."""
    back = 0.25 * is_repaired
    return np.array([[-2 * rate, 2 * rate, 0, 0], [0.25, -0.25 - rate, rate, 0], [0, back, -back, 1], [0, 0, 0, 0]])


def integrated(rate, edges, start=(1, 0, 0, 0), is_repaired=True):
    """Return the pair's chances and its time down at the last edge, by scipy, piece by piece."""
    chances = np.array(start, float)
    for piece in pairwise(edges):
        solution = solve_ivp(
            lambda t, x: x @ pair_generator(rate(t), is_repaired), piece, chances, "DOP853", rtol=1e-12, atol=1e-16
        )
        chances = solution.y[:, -1]
    return chances


def seasons(t):
    return 0.02 * (1 + 0.8 * math.sin(2 * math.pi * t / 365))


def test_seasons():
    measures = ["unavailability(100)", "downtime(365)", "unreliability(200)", "mtsf", "unavailability"]
    expected = [0.0310656571851, 4.79988941144, 0.645337548813, 262.140886228, 0.013360793776]
    assert exact(pair(SEASONS), *measures) == close(expected, 1e-10)


def test_a_curve_after_many_periods_repeats_an_early_one():
    [late] = exact(pair(SEASONS), "unavailability(365e6 + 100)")
    assert late == close(integrated(seasons, [0, 465])[2])


def test_tiny_rates_beside_quick_repairs_keep_their_digits():
    # To first order in λ, the chance of one failure is 2λ filtered by the repair, and failures come at λ times that.
    wave = 2 * math.pi / 8760
    mean_square = 1 + 0.8**2 / 2 / (1 + (wave / 0.25) ** 2)
    frequency = 2 * 1e-12**2 / 0.25 * mean_square
    model = pair("1e-12 * (1 + 0.8 * sin(2 * pi * t / 8760))")
    assert exact(model, "mtsf", "unavailability") == close([1 / frequency, frequency / 0.25])
    assert exact(model, "unreliability(30 * 8760) - unreliability(8760)") == close([29 * 8760 * frequency])


@pytest.mark.parametrize("shape", [0.7, 4])
def test_a_weibull_hazard_as_a_rate(shape):
    model = unit(f"{shape} / 100 * (t / 100)^({shape} - 1)")
    mean = 100 * math.gamma(1 + 1 / shape)
    expected = [mean, 1e4 * math.gamma(1 + 2 / shape) - mean**2, math.exp(-(2.5**shape)), -math.expm1(-(1e-5**shape))]
    assert exact(model, "mtsf", "variance(tsf)", "reliability(250)", "unreliability(0.001)") == close(expected, 1e-8)
    assert exact(model, "quantile(tsf, 0.1)") == close([100 * (-math.log(0.9)) ** (1 / shape)], 1e-6)


@pytest.mark.parametrize(("power", "mean"), [(3, 0.5), (1.25, 4), (1, math.inf), (0.5, math.inf)])
def test_a_rate_that_dies_away_slowly(power, mean):
    assert exact(unit(f"{power} / (1 + t)"), "mtsf") == close([mean], 1e-7)


def test_a_rate_that_dies_away_quickly_spares_some_units_for_ever():
    assert exact(unit("0.01 * exp(-t / 300)"), "availability", "mtsf") == close([math.exp(-3), math.inf])


def test_a_narrow_window_counts_each_time():
    model = pair("if mod(t, 730) < 0.01 then 1 else 0")
    period = expm(0.01 * pair_generator(1)) @ expm(729.99 * pair_generator(0))
    expected = [np.linalg.matrix_power(period, 360)[0, 3], period[0, 3] / 730]
    assert exact(model, "downtime(360 * 730)", "unavailability") == close(expected, 1e-8)


def test_a_window_that_opens_once_long_after_the_seasons_seem_to_repeat():
    model = unit("1e-7 * (1 + sin(2 * pi * t / 100)) + (if t > 1e5 and t < 1e5 + 0.001 then 500 else 0)")
    assert exact(model, "reliability(2e5)") == close([math.exp(-0.02 - 0.5)], 1e-7)


def test_a_season_written_with_floor_and_a_table():
    model = unit("monthly[floor(t / 30) - 3 * floor(t / 90)]", "param monthly[0..2] = 0.001\nD -> U rate 1")
    assert exact(model, "unavailability") == close([0.001 / 1.001])


@pytest.mark.parametrize("second_period", ["7", "2.25", "sqrt(2)"])
def test_several_periods(second_period):
    # The two rates sum to 1, so the chance of being down is the failure rate through a linear filter.
    rate = f"(0.3 + 0.1 * sin(2 * pi * t) + 0.2 * cos(2 * pi * t / {second_period}))"
    second_wave = 2 * math.pi / {"7": 7, "2.25": 2.25, "sqrt(2)": 2**0.5}[second_period]
    in_step = 0.1**2 / 2 / (1 + (2 * math.pi) ** 2) + 0.2**2 / 2 / (1 + second_wave**2)
    model = unit(rate, f"D -> U rate 1 - {rate}")
    assert exact(model, "unavailability", "frequency(failure)") == close([0.3, 0.3 - 0.3**2 - in_step], 1e-7)


def test_a_trend_that_settles_leaves_the_long_run_of_its_limit():
    assert exact(pair(f"{SEASONS} * t / (t + 500)"), "unavailability") == close([0.013360793776])
    assert exact(unit("0.1 + exp(-t / 50)", "D -> U rate 0.9"), "unavailability") == close([0.1])


def test_a_rate_that_grows_for_ever_is_warned_of():
    with pytest.warns(regenpoint.RelWarning, match="U -> D grows for ever"):
        assert exact(unit("t / 100", "D -> U rate 0.5"), "availability", "frequency(failure)") == close([0, 0.5])


def test_no_long_run_is_given_for_a_rate_that_neither_repeats_nor_settles():
    with pytest.raises(regenpoint.RelError, match="U -> D is not found to repeat or to settle"):
        exact(unit("2 + sin(log(1 + t))", "D -> U rate 1"), "availability")


def test_a_rate_that_turns_negative_is_refused_at_its_line():
    with pytest.raises(regenpoint.RelError, match=r"(?s):3:.*the rate of U -> D is -"):
        exact(unit("0.01 - 1e-6 * t"), "mtsf")


def test_restated_measures():
    def survival(t):
        return math.exp(-0.01 * t - 0.08 * (1 - math.cos(t / 10)))

    model = unit("0.01 + 0.008 * sin(t / 10)")
    discounted = [quad(lambda t: math.exp(-0.05 * t) * survival(t), 0, end, limit=200)[0] for end in (30, 700)]
    assert exact(model, "discounted(uptime(t), 0.05, 30)", "discounted(uptime(t), 0.05)") == close(discounted, 1e-8)
    assert exact(model, "quantile(tsf, 0.5)") == close([brentq(lambda t: survival(t) - 0.5, 0, 200)], 1e-6)


def test_interval_reliability():
    both, one, _, _ = integrated(seasons, [0, 100])
    kept = integrated(seasons, [100, 150], (both, one, 0, 0), is_repaired=False)[:2].sum()
    assert exact(pair(SEASONS), "reliability(100, 50)") == close([kept])


def test_a_derivative():
    model = unit("a * (1 + sin(t))", "param a = 0.1")
    hazard = 6 - math.cos(5)
    assert exact(model, "derivative(reliability(5), a)") == close([-hazard * math.exp(-0.1 * hazard)], 1e-7)


def test_a_fixed_repair_time():
    # With repairs of the length d, the chance of being down at t < 2d is that of a failure since t − d.
    def hazard(t):
        return 0.1 * (t + 1 - math.cos(t))

    def failure_density(t):
        first = 0.1 * (1 + math.sin(t)) * math.exp(-hazard(t))
        if t < 3:
            return first
        again = quad(lambda s: failure_density(s) * math.exp(hazard(s + 3) - hazard(t)), 0, t - 3)[0]
        return first + 0.1 * (1 + math.sin(t)) * again

    model = unit("0.1 * (1 + sin(t))", "clock repair ~ deterministic(3)\nD -> U on repair")
    expected = quad(failure_density, 0, 5, points=[3])[0]
    assert exact(model, "events(failure, 5)") == close([expected], 1e-6)


def test_the_mesh_of_ages_agrees_with_phases():
    measures = ["unavailability(30)", "unavailability"]
    by_phases = exact(pair(SEASONS, "erlang(3, 0.75)"), *measures)
    assert exact(pair(SEASONS, "gamma(3 + 1e-9, 0.75)"), *measures) == close(by_phases, 1e-6)


def test_proof_tests_whose_coverage_falls_while_the_rate_grows():
    tested = """
    clock test ~ deterministic(0.1)
    let coverage = 1 / (1 + t)
    U -> U on test
    D -> U on test prob coverage count found
    D -> D on test prob 1 - coverage
    """
    down = 0.0
    found = 0.0
    for tick in range(1, 31):
        down = 1 - (1 - down) * math.exp(-(tick**2 - (tick - 1) ** 2) / 200)
        found += down / (1 + tick / 10)
        down *= 1 - 1 / (1 + tick / 10)
    assert exact(unit("t", tested), "unavailability(3)", "events(found, 3)") == close([down, found])


def test_proof_tests_in_step_with_a_season():
    model = unit("0.1 * (1 + sin(pi * t))", "clock test ~ deterministic(1)\nU -> U on test\nD -> U on test")

    def working(t):
        return math.exp(-0.1 * (t % 1 + (math.cos(math.pi * math.floor(t)) - math.cos(math.pi * t)) / math.pi))

    assert exact(model, "availability") == close([quad(working, 0, 2, points=[1])[0] / 2])


def test_a_rhythm_that_starts_at_random_is_not_blurred():
    text = """
    clock test ~ deterministic(1)
    state New up initial
    state U up
    state D down
    New -> U rate 50
    U -> D rate 0.1 * (1 + sin(2 * pi * t))
    U -> U on test
    D -> U on test
    """
    with pytest.raises(regenpoint.RelError, match="keeps its offset"):
        exact(regenpoint.loads(text), "availability")


def test_a_fixed_repair_after_each_test():
    text = """
    clock test ~ deterministic(1)
    clock repair ~ deterministic(0.25)
    state Mending down
    U -> U on test
    D -> Mending on test
    Mending -> Mending on test
    Mending -> U on repair
    """

    def failing(start):
        return -math.expm1(-quad(lambda t: 0.5 * (1 + math.sin(2 * math.pi * t)), start, 1)[0])

    frequency = failing(0) / (1 + failing(0) - failing(0.25))
    assert exact(unit("0.5 * (1 + sin(2 * pi * t))", text), "frequency(failure)") == close([frequency], 1e-6)


def test_many_states_against_the_product_of_their_units():
    text = """
    var x[1..9] : 0..1
    down when sum(x[i] for i in 1..9) == 9
    for i in 1..9: when x[i] == 0 -> x[i] = 1 rate 0.1 + 0.05 * sin(t)
    for i in 1..9: when x[i] == 1 -> x[i] = 0 rate 1.9 - 0.05 * sin(t)
    """

    def lasting(t):
        return 0.05 + 0.01 * (2 * math.sin(t) - math.cos(t))

    at_three = (lasting(3) - lasting(0) * math.exp(-6)) ** 9
    average = quad(lambda t: lasting(t) ** 9, 0, 2 * math.pi, epsabs=0)[0] / (2 * math.pi)
    assert exact(regenpoint.loads(text), "unavailability(3)", "unavailability") == close([at_three, average], 1e-8)
