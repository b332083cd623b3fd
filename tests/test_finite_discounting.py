"""`discounted(M, delta, T)` for each kind of model, against closed forms and against the endless total."""

import math

import pytest
from helpers import TWO_STATES, close, example
from scipy.integrate import quad

import regenpoint


def exact(model, *measures):
    """Return the values of some measures, which must all be found without simulation."""
    return list(model.solve(measures=list(measures), method="exact").values())


def discounted(function, end, points=None):
    return quad(lambda t: math.exp(-0.1 * t) * function(t), 0, end, points=points, epsabs=0)[0]


@pytest.mark.parametrize("rate", [0.3, 1e-15])
def test_one_unit(rate):
    model = regenpoint.loads(f"{TWO_STATES}U -> D rate {rate}\nD -> U rate 2 count repair")
    down = discounted(lambda t: -rate / (rate + 2) * math.expm1(-(rate + 2) * t), 7)
    measures = ["discounted(downtime(t), 0.1, 7)", "discounted(events(repair, t), 0.1, 7)"]
    assert exact(model, *measures) == close([down, 2 * down])


def test_a_calendar_counts_the_tick_at_the_end():
    text = "clock test ~ deterministic(5)\nU -> D rate 0.2\nU -> U on test count test\nD -> U on test count test"
    model = regenpoint.loads(TWO_STATES + text)
    expected = [discounted(lambda t: math.exp(-0.2 * (t % 5)), 12, [5, 10]), math.exp(-0.5) + math.exp(-1)]
    assert exact(model, "discounted(uptime(t), 0.1, 12)", "discounted(events(test, t), 0.1, 10)") == close(expected)


def test_minimal_repair():
    model = regenpoint.loads("clock life ~ weibull(2, 10)\nstate U up\nU -> U on life keep life count failure")
    assert exact(model, "discounted(events(failure, t), 0.1, 30)") == close([discounted(lambda t: t / 50, 30)], 1e-6)


def test_kernels():
    model = regenpoint.loads(TWO_STATES + "U -> D kernel t * exp(-t)")
    expected = discounted(lambda t: (1 + t) * math.exp(-t), 3)
    assert exact(model, "discounted(uptime(t), 0.1, 3)") == close([expected], 1e-6)


@pytest.mark.parametrize("name", ["two_repairmen", "priority_resume"])
def test_a_long_life_gives_the_endless_total(name):
    finite, endless = exact(example(name), "discounted(downtime(t), 0.5, 60)", "discounted(downtime(t), 0.5)")
    assert finite == close(endless, 1e-6)


def test_a_life_that_starts_at_random_beside_a_calendar():
    text = """
    clock test ~ deterministic(10)
    clock life ~ weibull(2, 30)
    state Ready up
    state Hidden down
    state Repair down
    Ready -> Hidden on life
    Ready -> Ready on test
    Hidden -> Repair on test
    Repair -> Ready rate 0.5
    Repair -> Repair on test
    """
    measures = ["discounted(downtime(t), 0.1, 10)", "discounted(downtime(t), 0.1, 400)", "discounted(downtime(t), 0.1)"]
    first_period, long_life, endless = exact(regenpoint.loads(text), *measures)
    assert first_period == close(discounted(lambda t: -math.expm1(-((t / 30) ** 2)), 10), 1e-6)
    assert long_life == close(endless, 1e-6)
