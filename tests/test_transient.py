"""Measures over time to 1e-6, against series and matrix exponentials."""

import math

import mpmath as mp
import numpy as np
import pytest
from helpers import TWO_STATES, example, generator
from scipy.linalg import expm
from scipy.special import gammainc

import regenpoint


def check(model, times, measure, expected):
    """Assert that the exact curve agrees with a function of the time."""
    curve = model.transient(times, measure, method="exact")[measure]
    assert curve == pytest.approx([float(expected(t)) for t in times], abs=1e-6, rel=1e-6)


def alternating(up, down):
    """Return one unit with these laws for its times up and down. It counts its failures as `f`."""
    return regenpoint.loads(f"clock a ~ {up}\nclock b ~ {down}\n{TWO_STATES}U -> D on a count f\nD -> U on b")


@pytest.mark.parametrize(
    ("rate", "times"),
    [(0.4, np.linspace(0, 12, 161)), (1000, [1e-4, 1.5, 1.501, 1.51, 3, 3.002]), (20, [50.3, 300.1, 1000.7])],
    ids=["kinks", "stiff", "lasting oscillation"],
)
def test_one_unit_with_a_fixed_repair(rate, times):
    def availability(t):
        """The unit is up after k repairs if it has failed exactly k times in the time that they leave."""
        most_repairs = int(t / 1.5 + 1e-12)
        means = [rate * (t - k * mp.mpf(1.5)) for k in range(most_repairs + 1)]
        return sum(mp.exp(-mean) * mean**k / mp.factorial(k) for k, mean in enumerate(means))

    check(example("one_unit", {"lambda": rate}), times, "availability(t)", availability)


def test_both_sides_of_a_jump_and_the_jump_itself():
    model = alternating("deterministic(2)", "deterministic(1)")
    times = [0, 1, 1.999999, 2, 2.000001, 3, 299, 300]
    check(model, times, "availability(t)", lambda t: t % 3 < 2)
    check(model, times, "reliability(t)", lambda t: t < 2)
    check(model, times, "events(f, t)", lambda t: (t + 1) // 3)
    check(model, times, "uptime(t)", lambda t: 2 * (t // 3) + min(t % 3, 2))


def test_durations_with_no_common_unit():
    model = alternating("deterministic(2)", "deterministic(sqrt(2))")
    period = 2 + math.sqrt(2)
    check(model, [1, 2, 3.4, 3.42, 20], "availability(t)", lambda t: t % period < 2)


@pytest.mark.parametrize(
    ("up", "down", "rate", "times"),
    [(0.3, 0.5, 1, [1e-12, 1e-3, 0.1, 1, 100]), (400, 200, 200, [2, 2.01, 30, 301])],
    ids=["unbounded", "narrow"],
)
def test_gamma_laws(up, down, rate, times):
    """The time of each failure and of each repair has a gamma law too, whose shape is the sum of those before it."""
    cycles = np.arange(1000) * (up + down)

    def failures(t):
        return gammainc(cycles + up, rate * t).sum()

    def repairs(t):
        return gammainc(cycles + up + down, rate * t).sum()

    model = alternating(f"gamma({up}, {rate})", f"gamma({down}, {rate})")
    check(model, times, "events(f, t)", failures)
    check(model, times, "unavailability(t)", lambda t: failures(t) - repairs(t))


def test_an_unbounded_density_that_starts_late():
    model = regenpoint.loads(
        f"clock a ~ deterministic(1)\nclock b ~ weibull(0.7, 1)\n{TWO_STATES}state E up\nU -> D on a\nD -> E on b"
    )

    def availability(t):
        if t < 1:
            return 1
        return 1 - math.exp(-((t - 1) ** 0.7))

    check(model, [0.5, 1, 1.001, 1.1, 5], "availability(t)", availability)


@pytest.mark.parametrize(
    ("model", "time"),
    [(alternating("deterministic(2)", "deterministic(1)"), 3e6 + 1), (example("one_unit", {"lambda": 1e7}), 1.5000001)],
    ids=["a million sharp periods", "a thin layer after a break"],
)
def test_what_cannot_be_resolved_is_warned_of(model, time):
    with pytest.warns(regenpoint.RelWarning, match="1e-6 was not reached"):
        model.transient([time], "availability(t)")


@pytest.mark.parametrize(
    "name",
    [
        "two_repairmen",
        "general_standby",
        "age_replacement",
        "semi_up_kernels",
        "spares",
        "two_fates",
        "priority_resume",
    ],
)
def test_far_out_the_curve_meets_the_long_run(name):
    model = example(name)
    long_run = model.solve()["availability"]
    check(model, [1e5, 1e12], "availability(t)", lambda t: long_run)
    check(model, [1e12], "uptime(t) / t", lambda t: long_run)


@pytest.mark.parametrize("repair", ["deterministic(2)", "exponential(0.5)"])
def test_the_reliability_of_a_system_that_fails_once_in_a_million_million(repair):
    model = example("cold_standby", {"lambda": 1e-7}, repair=repair)
    mtsf = model.solve()["mtsf"]
    check(model, [mtsf / 10, mtsf, 3 * mtsf], "reliability(t)", lambda t: math.exp(-t / mtsf))


def test_an_erlang_repair_against_the_matrix_exponential_of_its_phases():
    """In the state 0 both units work. In 1 and 2, the phases of a repair, one has failed; in 3 and 4 both have."""
    matrix = generator({(0, 1): 0.1, (1, 2): 1, (2, 0): 1, (1, 3): 0.1, (2, 4): 0.1, (3, 4): 1, (4, 1): 1})
    model = example("cold_standby", repair="erlang(2, 1)")
    times = [0, 0.3, 4, 50]

    def summed(reward, t):
        """The integral of a reward, which a last column of the generator gathers."""
        bordered = np.block([[matrix, np.array(reward)[:, None]], [np.zeros(6)]])
        return expm(bordered * t)[0, 5]

    check(model, times, "busy(repairman, t)", lambda t: expm(matrix * t)[0, 1:].sum())
    check(model, times, "reliability(t)", lambda t: expm(matrix[:3, :3] * t)[0].sum())
    check(model, times, "downtime(t)", lambda t: summed([0, 0, 0, 1, 1], t))
    check(model, times, "busy_time(S1, t)", lambda t: summed([0, 1, 1, 0, 0], t))
    check(model, times, "events(visit, t)", lambda t: summed([0.1, 0, 0, 0, 0], t))


@pytest.mark.parametrize("units", [3, 9])
def test_independent_units_with_constant_rates(units):
    model = regenpoint.loads(
        f"var x[1..{units}] : 0..1 = 0\ndown when x[1] == 1\n"
        f"for i in 1..{units}: when x[i] == 0 -> x[i] = 1 rate i count f[i]\n"
        f"for i in 1..{units}: when x[i] == 1 -> x[i] = 0 rate 2"
    )
    times = [0, 0.1, 1, 30, 1e7]
    check(model, times, "unavailability(t)", lambda t: (1 - math.exp(-3 * t)) / 3)
    check(model, times, "events(f[1], t)", lambda t: 2 * t / 3 + (1 - math.exp(-3 * t)) / 9)


def test_kernels_give_the_curves_of_the_same_model_with_clocks():
    times = [0, 1, 5, 50]
    by_clocks = example("semi_up").transient(times)
    by_kernels = example("semi_up_kernels").transient(times)
    for name in ("reliability(t)", "availability(t)"):
        assert by_kernels[name] == pytest.approx(by_clocks[name], abs=1e-6)


def test_a_kernel_with_an_atom():
    model = regenpoint.loads(
        "clock r ~ deterministic(1.5)\n"
        f"{TWO_STATES}U -> D kernel 0.4 * exp(-0.4 * t) count failure\n"
        "D -> U kernel pdf(r)"
    )
    # Up after no repair, or after one: e^(−0.4t) + 0.4(t − 1.5)·e^(−0.4(t − 1.5)).
    availability = {1.49: 0.55101127899134, 3: 0.63048119356862}
    check(model, list(availability), "availability(t)", availability.get)


def test_solve_leaves_curves_to_transient():
    model = example("two_phase_repair")
    assert "earned" not in model.solve()
    assert list(model.transient([1])) == ["t", "reliability(t)", "availability(t)", "earned"]
    with pytest.raises(regenpoint.RelError, match="is a curve"):
        model.solve(measures="earned")
