"""Ageing units beside a rare common cause: a simulation must neither wait for the cause nor leave it out."""

import math
import warnings

import pytest
from helpers import covers
from scipy import integrate, stats

import regenpoint

MEAN_LIFE = 1000 * math.gamma(1.5)
MEAN_REPAIR = math.exp(2 + 0.5**2 / 2)
UNIT_DOWN = MEAN_REPAIR / (MEAN_LIFE + MEAN_REPAIR)


def ageing_units(units, fatal, cause, mending=0.01, one_crew=False, declarations=""):
    """Return a system that is down if `fatal` of its units are, or from a common cause until that is mended."""
    has_crew = "all(b[j] == 0 for j in 1..i-1)" if one_crew else "true"
    return regenpoint.loads(f"""
        var b[1..{units}] : 0..1
        var common : 0..1
        for i in 1..{units}: clock life[i] ~ weibull(2, 1000)
        for i in 1..{units}: clock repair[i] ~ lognormal(2, 0.5)
        {declarations}
        down when sum(b[i] for i in 1..{units}) >= {fatal} or common == 1
        for i in 1..{units}: when b[i] == 0 -> b[i] = 1 on life[i]
        for i in 1..{units}: when b[i] == 1 and {has_crew} -> b[i] = 0 on repair[i]
        when common == 0 -> common = 1 {cause}
        when common == 1 -> common = 0 rate {mending}
    """)


def long_run_of_independent_units(units, fatal, rate, mending=0.01):
    """Return the closed forms for units with a crew each, whose number down is binomial whatever their laws."""
    units_down = stats.binom.sf(fatal - 1, units, UNIT_DOWN)
    unit_is_critical = stats.binom.pmf(fatal - 1, units - 1, UNIT_DOWN)
    units_frequency = units * unit_is_critical / (MEAN_LIFE + MEAN_REPAIR)
    cause_down = rate / (rate + mending)
    return {
        "unavailability": units_down + (1 - units_down) * cause_down,
        "failure_frequency": (1 - cause_down) * (units_frequency + (1 - units_down) * rate),
    }


def assert_right(solution, truths, precision):
    for measure, truth in truths.items():
        low, high = solution.intervals[measure]
        assert covers(solution, measure, truth, widths=2), measure
        assert (high - low) / 2 <= precision * solution[measure], measure


@pytest.mark.parametrize(("units", "fatal", "rate"), [(5, 3, 1e-7), (4, 4, 1e-9)])
def test_the_long_run_has_the_cause_in_it(units, fatal, rate):
    truths = long_run_of_independent_units(units, fatal, rate)
    model = ageing_units(units, fatal, f"rate {rate}")
    assert_right(model.solve(measures=list(truths), method="simulate", precision=0.05), truths, 0.05)


def test_the_cause_may_be_an_exponential_clock():
    truths = long_run_of_independent_units(3, 3, 1e-8)
    model = ageing_units(3, 3, "on shock", declarations="clock shock ~ exponential(1e-8)")
    assert_right(model.solve(measures=list(truths), method="simulate", precision=0.05), truths, 0.05)


def test_the_mtsf_with_one_crew_agrees_with_the_densities_of_the_ages():
    model = ageing_units(2, 2, "rate 1e-7", one_crew=True)
    exact = model.solve(measures="mtsf", method="exact")
    assert_right(model.solve(measures="mtsf", method="simulate", precision=0.02), exact, 0.02)


def test_five_units_with_one_crew_are_answered_unasked():
    model = ageing_units(5, 5, "rate 1e-7", one_crew=True)
    solution = model.solve(measures="unavailability", precision=0.02)
    # All five units are down for less than 5!·UNIT_DOWN⁵ = 1e-8 of the time, which is a thousandth of the cause's.
    assert solution.method == "simulation"
    assert solution["unavailability"] == pytest.approx(1e-5, rel=0.02)


def test_a_cause_with_a_long_repair_is_not_lost_among_the_short_ones():
    truths = long_run_of_independent_units(3, 3, 1e-9, mending=1e-3)
    model = ageing_units(3, 3, "rate 1e-9", mending=1e-3)
    assert_right(model.solve(measures=list(truths), method="simulate", precision=0.05), truths, 0.05)


def test_a_cause_that_plain_runs_never_saw_is_forced():
    model = regenpoint.loads("""
        var b[1..2] : 0..1
        var common : 0..1
        for i in 1..2: clock life[i] ~ uniform(0, 2)
        for i in 1..2: clock repair[i] ~ uniform(0, 2e-7)
        down when b[1] + b[2] >= 1 or common == 1
        for i in 1..2: when b[i] == 0 -> b[i] = 1 on life[i]
        for i in 1..2: when b[i] == 1 -> b[i] = 0 on repair[i]
        when common == 0 -> common = 1 rate 2e-8
        when common == 1 -> common = 0 rate 0.5
    """)
    # The cause brings a sixth of the time down, and occurs once in fifty batches of plain runs.
    truth = 1 - (1 / (1 + 1e-7)) ** 2 * (0.5 / (0.5 + 2e-8))
    solution = model.solve(measures="unavailability", method="simulate", precision=0.02)
    assert_right(solution, {"unavailability": truth}, 0.02)


def test_a_rare_cause_that_ages_is_named_when_the_time_is_up():
    model = ageing_units(2, 2, "on shock", declarations="clock shock ~ weibull(2, 1e9)")
    with pytest.raises(regenpoint.RelError, match="outlast the ageing of `shock`"):
        model.solve(measures="unavailability", method="simulate", budget=0.5)


def test_a_cause_that_cannot_be_forced_is_named():
    model = regenpoint.loads("""
        state U up
        state Short down
        state Long down
        U -> Short rate 1
        Short -> U rate 1000
        U -> Long rate 1e-9
        Long -> U rate 1e-6
    """)
    with pytest.warns(regenpoint.RelWarning) as caught:
        model.solve(measures="unavailability", method="simulate")
    expected = "rare transitions such as U -> Long, which matter to `unavailability`"
    assert any(expected in str(warning.message) for warning in caught)


def test_a_cause_that_only_keeps_the_crew_away_is_forced_too():
    model = regenpoint.loads("""
        var b[1..2] : 0..1
        var away : 0..1
        for i in 1..2: clock life[i] ~ weibull(2, 1)
        for i in 1..2: clock repair[i] ~ uniform(0, 2e-7)
        down when b[1] == 1 or b[2] == 1
        for i in 1..2: when b[i] == 0 -> b[i] = 1 on life[i]
        for i in 1..2: when b[i] == 1 and away == 0 -> b[i] = 0 on repair[i]
        when away == 0 -> away = 1 rate 1e-7
        when away == 1 -> away = 0 rate 1
    """)
    # An absence X finds each unit with a residual life of the survival erfc(t), and costs ∫ P(X > t)·(1 − erfc²(t)) dt.
    cost, _ = integrate.quad(lambda t: math.exp(-t) * (1 - math.erfc(t) ** 2), 0, math.inf)
    truth = 2 * 1e-7 / math.gamma(1.5) + 1e-7 * cost
    solution = model.solve(measures="unavailability", method="simulate", precision=0.02)
    assert_right(solution, {"unavailability": truth}, 0.02)


def test_a_variance_that_lies_in_rare_lives_is_not_simulated_as_zero():
    """A life ends at 4, or sooner at a small rate r. To first order, its variance is r·4³/3."""
    model = regenpoint.loads("clock end ~ deterministic(4)\nstate U up\nstate D down\nU -> D on end\nU -> D rate 1e-5")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", regenpoint.RelWarning)
        solution = model.solve(measures="variance(tsf)", method="simulate", precision=0.3, budget=2)
    low, high = solution.intervals["variance(tsf)"]
    assert low <= 1e-5 * 4**3 / 3 <= high
