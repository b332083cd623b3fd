"""Long tails, plateaus and jumps: each answer is right, or comes with a warning and an error that covers the truth."""

import math
import warnings

import mpmath as mp
import numpy as np
import pytest
from helpers import TWO_STATES, close

import regenpoint

VARIANCE = "variance(tsf)"

MONTHLY = regenpoint.loads(
    f"param T = 730\nclock test ~ deterministic(T)\n{TWO_STATES}"
    "U -> D rate 2e-5\nU -> U on test count tests\nD -> U on test count tests"
)


def life(law, more=""):
    """Return a unit that fails when a clock of this law fires."""
    return regenpoint.loads(f"clock c ~ {law}\n{TWO_STATES}U -> D on c\n{more}")


def solved(model, measure, values=None):
    """Solve one measure exactly. Its warnings are left in the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", regenpoint.RelWarning)
        return model.solve(values, measure, method="exact")


def lognormal_variance(sigma):
    return math.expm1(sigma**2) * math.exp(sigma**2)


def lomax_variance(shape):
    return shape / (shape - 1) ** 2 / (shape - 2)


@pytest.mark.parametrize(
    ("law", "more", "expected"),
    [
        ("lognormal(0, 4.5)", "", lognormal_variance(4.5)),
        ("lognormal(0, 6)", "", lognormal_variance(6)),
        ("lomax(2.01, 1)", "", lomax_variance(2.01)),
        ("hazard(2.2 / (1 + t))", "", lomax_variance(2.2)),
        ("density(2.5 / (1 + t)^3.5, 0, inf)", "", lomax_variance(2.5)),
        # Each of these laws alone has an infinite variance.
        ("lomax(1.01, 1)", "clock b ~ lomax(1.01, 1)\nU -> D on b", lomax_variance(2.02)),
        ("lomax(1.5, 1)", "U -> D rate 1e-30", 2 * math.sqrt(math.pi) * 1e15),
    ],
)
def test_a_finite_variance_with_a_long_tail(law, more, expected):
    assert life(law, more).solve(measures=VARIANCE)[VARIANCE] == close(expected, 1e-6)


def test_a_variance_that_comes_from_one_rare_path():
    """One life in 1e30 goes on for a time of the mean 1e25, and so adds 2e20 to the second moment."""
    model = regenpoint.loads(
        f"clock c ~ weibull(2, 1)\n{TWO_STATES}state Idle up\n"
        "U -> D on c prob 1 - 1e-30\nU -> Idle on c prob 1e-30\nIdle -> D rate 1e-25"
    )
    assert model.solve(measures=VARIANCE)[VARIANCE] == close(2e20, 1e-6)


@pytest.mark.parametrize("law", ["lomax(1.01, 1)", "lomax(2, 1)", "loglogistic(2, 1e3)", "hazard(2 / (1 + t))"])
def test_an_infinite_variance(law):
    assert life(law).solve(measures=VARIANCE)[VARIANCE] == math.inf


@pytest.mark.parametrize(
    ("law", "truth"),
    [
        ("lognormal(0, 7)", lognormal_variance(7)),
        ("lognormal(0, 9)", lognormal_variance(9)),
        ("uniform(1e6, 1e6 + 0.001)", 1e-6 / 12),
    ],
)
def test_a_variance_out_of_reach_is_finite_and_warned_of(law, truth):
    solution = solved(life(law), VARIANCE)
    assert math.isfinite(solution[VARIANCE])
    assert abs(solution[VARIANCE] - truth) <= solution.errors[VARIANCE]
    assert "variance" in solution.warnings[0]


def mixture(weak_law, good_law, weak_share):
    """Return a unit that is drawn from a weak and a good population."""
    return regenpoint.loads(
        f"clock early ~ {weak_law}\nclock wear ~ {good_law}\n"
        "state New up initial\nstate Weak up\nstate Good up\nstate Dead down\n"
        f"New -> Weak instantly prob {weak_share}\nNew -> Good instantly prob 1 - {weak_share}\n"
        "Weak -> Dead on early\nGood -> Dead on wear"
    )


def exponential_and_weibull(t):
    return -(mp.expm1(-t / 10) + 9 * mp.expm1(-((t / 20_000) ** 8))) / 10


def weibull_and_lognormal(t):
    return (-mp.expm1(-((t / 20) ** mp.mpf("0.8"))) + 9 * mp.ncdf((mp.log(t) - 10) / mp.mpf("0.4"))) / 10


@pytest.mark.parametrize(
    ("share", "is_near_plateau"),
    [("0.1", True), ("0.10000000001", True), ("0.099999999999", True), ("0.09999", False), ("0.10001", False)],
)
@pytest.mark.parametrize(
    ("weak_law", "good_law", "unreliability"),
    [
        ("exponential(0.1)", "weibull(8, 20000)", exponential_and_weibull),
        ("weibull(0.8, 20)", "lognormal(10, 0.4)", weibull_and_lognormal),
    ],
)
def test_a_quantile_where_the_weak_tenth_has_failed(weak_law, good_law, unreliability, share, is_near_plateau):
    with mp.workdps(40):
        truth = float(mp.findroot(lambda t: unreliability(t) - mp.mpf(share), (1, 1e5), "bisect", verify=False))
    measure = f"quantile(tsf, {share})"
    solution = solved(mixture(weak_law, good_law, 0.1), measure)
    assert abs(solution[measure] - truth) <= solution.errors[measure]
    assert any(measure in warning for warning in solution.warnings) == is_near_plateau
    assert is_near_plateau or solution[measure] == close(truth, 1e-6)


@pytest.mark.parametrize(
    ("weak_law", "good_law", "share", "expected"),
    [("deterministic(5)", "deterministic(1000)", 0.3, 5), ("uniform(1, 2)", "uniform(5, 6)", 0.7, 2)],
)
def test_a_quantile_is_the_start_of_a_flat_stretch(weak_law, good_law, share, expected):
    measure = f"quantile(tsf, {share})"
    with pytest.warns(regenpoint.RelWarning, match=f"between t = {expected} and"):
        assert mixture(weak_law, good_law, share).solve(measures=measure)[measure] == close(expected, 1e-6)


def test_a_quantile_at_the_chance_of_ever_failing():
    model = regenpoint.loads(f"{TWO_STATES}state Safe up\nU -> D rate 1\nU -> Safe rate 3")
    with pytest.warns(regenpoint.RelWarning, match="within its error after t = "):
        assert model.solve(measures="quantile(tsf, 0.25)")["quantile(tsf, 0.25)"] == math.inf


def test_a_quantile_at_the_chance_of_being_dead_on_arrival():
    model = regenpoint.loads(
        f"state New up\n{TWO_STATES}New -> D instantly prob 0.3\nNew -> U instantly prob 0.7\nU -> D rate 1"
    )
    assert model.solve(measures="quantile(tsf, 0.3)")["quantile(tsf, 0.3)"] == 0


@pytest.mark.parametrize(
    "measure",
    ["unavailability(8760)", "events(tests, 730)", "floor(T)", "T + (T == 730)", "T + (T > 730) / 1000"],
)
def test_a_derivative_at_a_jump_is_undefined(measure):
    slope = f"derivative({measure}, T)"
    solution = solved(MONTHLY, slope)
    assert math.isnan(solution[slope])
    assert "jump" in solution.warnings[0]


def test_a_jump_at_zero():
    """At any rate but 0 the unit fails for good."""
    model = regenpoint.loads(f"param x = 0\n{TWO_STATES}U -> D rate x")
    solution = solved(model, "derivative(availability, x)")
    assert math.isnan(solution["derivative(availability, x)"])
    assert "jump" in solution.warnings[0]


def slope_between_tests(time, interval):
    """Return the derivative by T of 1 − exp(−λ·(t − nT)), after n tests."""
    tests = time // interval
    return -tests * 2e-5 * np.exp(-2e-5 * (time - tests * interval))


@pytest.mark.parametrize("interval", [729.999, 730.001])
def test_a_derivative_beside_a_jump(interval):
    slope = "derivative(unavailability(8760), T)"
    assert MONTHLY.solve({"T": interval}, slope)[slope] == close(slope_between_tests(8760, interval), 1e-6)


def test_a_jump_at_one_time_spares_the_rest_of_a_curve():
    slope = "derivative(unavailability(t), T)"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", regenpoint.RelWarning)
        curve = MONTHLY.transient([1000, 1460, 1461], slope)
    before, at_jump, after = curve[slope]
    assert [before, after] == close(slope_between_tests(np.array([1000, 1461]), 730), 1e-6)
    assert math.isnan(at_jump)
    assert "jump" in curve.warnings[0]


def test_a_sensitivity_leaves_out_a_parameter_at_a_jump():
    with pytest.warns(regenpoint.RelWarning, match="jumps at this value of `T`"):
        assert MONTHLY.sensitivity("unavailability(8760)").derivatives == {}
