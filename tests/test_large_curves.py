"""Curves of large chains by each method, against closed forms."""

import mpmath as mp
import numpy as np
import pytest
from helpers import close
from scipy import stats

import regenpoint
from regenpoint.numerics.progress import listener

FAST_QUEUE = """
var q : 0..60 = 0
when q < 60 -> q = q + 1 rate 30
when q > 0 -> q = q - 1 rate 70
"""
"""Beside this, uniformisation takes 1e7 steps or more."""


def solved(text, times, measures):
    """Return the table of curves, and the first word of each activity that was reported on the way."""
    activities = set()
    token = listener.set(lambda activity, _: activities.add(activity.split()[0]))
    try:
        return regenpoint.loads(text).transient(times, measures, method="exact"), activities
    finally:
        listener.reset(token)


def units(count, failure, repair, down):
    """Return the text of independent units. Their rates may depend on their number `i`."""
    return f"""
var x[1..{count}] : 0..1 = 0
down when {down}
for i in 1..{count}: when x[i] == 0 -> x[i] = 1 rate {failure}
for i in 1..{count}: when x[i] == 1 -> x[i] = 0 rate {repair}
"""


@pytest.mark.parametrize("level", [30, 75, 105])
def test_the_region_grows_as_far_as_the_value_needs(level):
    """A Poisson count beside two others, in 250,000 states of which few hold probability. The last risk is 1e-24."""
    text = f"""
var n : 0..150 = 0
var x[1..2] : 0..40 = 0
down when n >= {level}
when n < 150 -> n = n + 1 rate 1
for i in 1..2: when x[i] < 40 -> x[i] = x[i] + 1 rate 0.01
"""
    curves, _ = solved(text, [0, 32], "unavailability(t)")
    assert curves["unavailability(t)"] == close([0, stats.poisson.sf(level - 1, 32)], 1e-8)


def test_a_total_over_many_steps():
    """The first unit fails slowly, and is never repaired."""
    text = units(12, failure="(if i > 1 then 1 else 1e-3)", repair="(i > 1)", down="x[1] == 1")
    curves, _ = solved(text, [100], "uptime(t)")
    assert curves["uptime(t)"] == close([-1e3 * np.expm1(-0.1)])


@pytest.mark.parametrize(
    ("end", "needs_long_run"), [(1e4, False), (1e11, True)], ids=["by its own steps", "by the long run"]
)
def test_a_chain_that_settles(end, needs_long_run):
    times = np.array([0.5, 5, 40, 300, end])
    text = units(14, failure=0.1, repair=1, down="x[1] == 1")
    curves, activities = solved(text, times, ["unavailability(t)", "uptime(t)"])

    rise = -np.expm1(-1.1 * times)
    downtime = (times - rise / 1.1) / 11
    assert curves["unavailability(t)"] == close(rise / 11, 1e-7)
    assert curves["uptime(t)"] == close(times - downtime, 1e-7)
    assert ("solving" in activities) == needs_long_run


def parallel_pair(failure, repair, times):
    """Return R(t) and 1 − R(t) for two units in parallel, from the two roots of the characteristic equation."""
    with mp.workdps(60):
        failure = mp.mpf(failure)
        coefficients = [1, -(3 * failure + repair), 2 * failure**2]
        slow, fast = sorted(mp.polyroots(coefficients, maxsteps=200, extraprec=200))
        reliability = [(fast * mp.exp(-slow * t) - slow * mp.exp(-fast * t)) / (fast - slow) for t in times]
        return [float(chance) for chance in reliability], [float(1 - chance) for chance in reliability]


@pytest.mark.parametrize(("failure", "end"), [(1e-9, 1e6), (0.01, 2e5)])
def test_a_decay_that_settles(failure, end):
    times = [1, 50, 2000, end]
    text = units(14, failure=f"(if i < 3 then {failure} else 0.3)", repair=1, down="x[1] + x[2] == 2")
    curves, activities = solved(text, times, ["reliability(t)", "unreliability(t)"])

    reliability, unreliability = parallel_pair(failure, 1, times)
    assert curves["reliability(t)"] == close(reliability, 1e-7)
    assert curves["unreliability(t)"] == close(unreliability, 1e-7)
    assert activities.isdisjoint({"solving", "striding"})


def test_a_stiff_horizon_with_many_slow_modes():
    text = "var n : 0..50 = 0\ndown when n >= 40\nwhen n < 50 -> n = n + 1 rate 1e-4"
    times = np.array([5e4, 1.3e5, 4e5, 9e5])
    curves, activities = solved(text + FAST_QUEUE, times, ["unavailability(t)", "uptime(t)"])

    # The mean time spent at a count is the chance of having left it, over the rate.
    has_left = stats.poisson.sf(np.arange(40)[:, None], 1e-4 * times)
    assert "striding" in activities
    assert curves["unavailability(t)"] == close(has_left[39], 1e-7)
    assert curves["uptime(t)"] == close(has_left.sum(axis=0) / 1e-4, 1e-7)


def test_strides_do_not_step_over_a_rhythm():
    text = "var n : 0..99 = 0\ndown when n < 50\nwhen true -> n = mod(n + 1, 100) rate 1e-2"
    times = np.linspace(1e5, 1.1e5, 5)
    curves, activities = solved(text + FAST_QUEUE, times, "unavailability(t)")

    counts = np.arange(3000)
    chances = stats.poisson.pmf(counts, times[:, None] / 100)
    assert "striding" in activities
    assert curves["unavailability(t)"] == close(chances[:, counts % 100 < 50].sum(axis=1), 1e-7)
